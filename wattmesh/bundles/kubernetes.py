"""Kubernetes manifests, one file a process, so that each site can be given only its own."""

from base64 import b64encode
from collections.abc import Mapping
from posixpath import normpath
from typing import Any

from wattmesh.bundles import containers
from wattmesh.bundles.connector_needs import Needs
from wattmesh.bundles.containers import BUNDLE_PATH, PORT, STATE_PATH, USER_ID, yaml_text
from wattmesh.bundles.key_files import SECRET_FILE
from wattmesh.hosts.process import PID_FILE
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config
from wattmesh.protocol.network import listens

MAX_SECRET_BYTES = 2**20  # Kubernetes' own limit
_LOOP_TURNS = f"find {STATE_PATH}/{PID_FILE} -mmin -1 | grep -q ."

Manifest = dict[str, Any]


def object_name(name: str) -> str:
    return f"wattmesh-{file_stem(name)}"


def manifests_text(config: Config, files: Mapping[str, bytes], image: str, needs: Needs) -> str:
    """`files` are the bundle's, by name."""
    name = object_name(config.name)
    data = {_key(file): b64encode(content).decode() for file, content in files.items()}
    comment = "Start with: kubectl apply --server-side -f THIS_FOLDER\n"
    manifests = []
    if key := data.pop(SECRET_FILE, None):
        comment += "This file holds a secret key."
        manifests.append(_manifest(config, "v1", "Secret", ".key", data={SECRET_FILE: key}))
    else:
        comment += f"First: kubectl create secret generic {name}.key --from-file={SECRET_FILE}"
    if needs.variables:
        options = " ".join(f"--from-literal={variable}=..." for variable in needs.variables)
        comment += f"\nFor its variables: kubectl create secret generic {name}.env {options}"
    if needs.files:
        comment += (
            f"\nIts connectors' files come from the Secret {name}.files, under the keys that the "
            "volume `bundle` lists."
        )
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "5Gi"}}}
    manifests += [
        _manifest(config, "v1", "Secret", ".bundle", data=data),
        _manifest(config, "v1", "PersistentVolumeClaim", spec=claim),
        _workload(config, image, [file for file in files if file != SECRET_FILE], needs),
    ]
    if listens(config.role):
        service = {"selector": _labels(config), "ports": [{"name": "mesh", "port": PORT}]}
        manifests.append(_manifest(config, "v1", "Service", spec=service))
    return yaml_text(comment, *manifests)


def _key(file: str) -> str:
    return file.replace("/", ".")


def _labels(config: Config) -> dict[str, str]:
    stem = file_stem(config.name)
    return {"app.kubernetes.io/name": "wattmesh", "app.kubernetes.io/component": stem}


def _manifest(config: Config, api: str, kind: str, suffix: str = "", **body: Any) -> Manifest:
    metadata = {"name": object_name(config.name) + suffix, "labels": _labels(config)}
    return {"apiVersion": api, "kind": kind, "metadata": metadata, **body}


def _workload(config: Config, image: str, files: list[str], needs: Needs) -> Manifest:
    """A run with an end is a Job. One without is a Deployment that never has two pods."""
    template = {"metadata": {"labels": _labels(config)}, "spec": _pod(config, image, files, needs)}
    if config.run.timeline.slots is not None:
        template["spec"]["restartPolicy"] = "OnFailure"
        spec = {"backoffLimit": 100, "template": template}
        return _manifest(config, "batch/v1", "Job", spec=spec)
    spec = {
        "replicas": 1,
        "strategy": {"type": "Recreate"},
        "selector": {"matchLabels": _labels(config)},
        "template": template,
    }
    return _manifest(config, "apps/v1", "Deployment", spec=spec)


def _pod(config: Config, image: str, files: list[str], needs: Needs) -> dict[str, Any]:
    name = object_name(config.name)
    container = {
        "name": "wattmesh",
        "image": image,
        "command": containers.container_command(config, object_name),
        "volumeMounts": [
            {"name": "bundle", "mountPath": BUNDLE_PATH, "readOnly": True},
            {"name": "state", "mountPath": STATE_PATH},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
        "livenessProbe": {
            "exec": {"command": ["sh", "-c", _LOOP_TURNS]},
            "initialDelaySeconds": 60,
            "timeoutSeconds": 5,
        },
        "resources": {
            "requests": {"cpu": "100m", "memory": "128Mi"},
            "limits": {"memory": f"{containers.memory_limit_mib(config)}Mi"},
        },
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }
    secrets: list[Any] = [{"secret": {"name": f"{name}.{part}"}} for part in ("bundle", "key")]
    if any("/" in file for file in files):
        secrets[0]["secret"]["items"] = [{"key": _key(file), "path": file} for file in files]
    if needs.variables:
        container["envFrom"] = [{"secretRef": {"name": f"{name}.env", "optional": True}}]
    if paths := [path for path in map(normpath, needs.files) if not path.startswith("..")]:
        # Any of them may be a program.
        items = [{"key": file_stem(path), "path": path, "mode": 0o550} for path in paths]
        secrets.append({"secret": {"name": f"{name}.files", "items": items}})
    return {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": USER_ID,
            "runAsGroup": USER_ID,
            "fsGroup": USER_ID,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container],
        "volumes": [
            {"name": "bundle", "projected": {"defaultMode": 0o440, "sources": secrets}},
            {"name": "state", "persistentVolumeClaim": {"claimName": name}},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
