"""Writing a deployment's folder: the bundles, and the files that launch them."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import yaml

from wattmesh.bundles import kubernetes, monitoring, systemd
from wattmesh.bundles.bundle import FILES, NETWORK_FILE, STATE_FOLDER, write_network
from wattmesh.bundles.compose import COMPOSE_FILE, RESULTS_FOLDER, compose_text, service_name
from wattmesh.bundles.connector_needs import needs_of, reminders
from wattmesh.bundles.containers import PORT, USER_ID
from wattmesh.bundles.key_files import make_key_files, write_private, write_public_key
from wattmesh.bundles.named_options import named_addresses, named_public_keys
from wattmesh.inputs.plan import Plan
from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR
from wattmesh.model.text import file_stem
from wattmesh.protocol.network import listens, network_of, split_address
from wattmesh.storage.epoch_files import EPOCHS_FOLDER
from wattmesh.storage.files import versions, write_text
from wattmesh.storage.run_folder import RUN_FILE, SUMMARY_FILE
from wattmesh.storage.spec_files import write_spec

BUNDLES_FOLDER = "bundles"
_LAUNCH_FILES = (
    "kubernetes/wattmesh-*.yaml",
    "systemd/wattmesh-*.service",
    *(f"{monitoring.FOLDER}/{file}" for file in monitoring.FILES),
    COMPOSE_FILE,
)
_WRITTEN = (
    *(f"{BUNDLES_FOLDER}/*/{file}" for file in FILES),
    f"{BUNDLES_FOLDER}/*/{EPOCHS_FOLDER}/*/*",
    *_LAUNCH_FILES,
)
_IGNORED = f"# Secret keys, sites' data and results\n/{BUNDLES_FOLDER}/\n/kubernetes/\n/results/\n"


class Placement(NamedTuple):
    """Where each listener is, and the public keys of the sites that made their own."""

    addresses: Mapping[str, str]
    listen: Mapping[str, str]
    public_keys: Mapping[str, str]


def place(
    plan: Plan,
    addresses: Sequence[str] = (),
    listen: Sequence[str] = (),
    public_keys: Sequence[str] = (),
    first_port: int = PORT,
) -> Placement:
    """From options of the form NAME=VALUE. A listener with no address gets one on loopback."""
    listeners = [spec.config.name for spec in plan.specs if listens(spec.config.role)]
    if not 0 < first_port <= 2**16 - len(listeners):
        raise InputError(f"--first-port: give a port from 1 to {2**16 - len(listeners)}.")
    found = {name: f"127.0.0.1:{port}" for port, name in enumerate(listeners, first_port)}
    found |= named_addresses("--address", addresses, listeners)
    keys = named_public_keys("--public-key", public_keys, [p.config.name for p in plan.specs])
    placement = Placement(found, found | named_addresses("--listen", listen, listeners), keys)
    check_placement(placement)
    return placement


def check_placement(placement: Placement) -> None:
    for name, address in placement.addresses.items():
        if split_address(address)[0] in ("0.0.0.0", "::"):
            raise InputError(
                f"--address: nobody can dial {name} at {address}. Give the address that its peers "
                "reach it by, and this one with --listen."
            )
    _check_distinct("--address", "address", placement.addresses)
    _check_distinct("--public-key", "key", placement.public_keys)


def bundle_folder(folder: Path, name: str) -> Path:
    return folder / BUNDLES_FOLDER / file_stem(name)


def is_deployed(folder: Path, plan: Plan) -> bool:
    """Whether each of the plan's processes has a whole bundle here."""
    return all((bundle_folder(folder, p.config.name) / NETWORK_FILE).exists() for p in plan.specs)


def write_deployment(
    folder: Path, plan: Plan, placement: Placement, image: str | None = None, replace: bool = False
) -> list[str]:
    """Returns warnings."""
    image = image or f"wattmesh:{versions()['wattmesh']}"
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:/@-]*", image):
        raise InputError(f"--image {image!r}: not an image's name, such as wattmesh:1.0.")
    try:
        _clear(folder, replace)
        folder.mkdir(parents=True, exist_ok=True)
        for private in (BUNDLES_FOLDER, "kubernetes"):
            (folder / private).mkdir(mode=0o700, exist_ok=True)
        _write_bundles(folder, plan, placement)
        return _write_launch_files(folder, plan, image) + _loopback_warnings(placement)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: {error.strerror}. Choose another folder with --out."
        ) from None


def rewrite_launch_files(folder: Path, plan: Plan, epoch: int) -> list[str]:
    """For the epoch after this one. They may have been edited, so each that changes is kept."""
    paths = [path for pattern in _LAUNCH_FILES for path in folder.glob(pattern)]
    image = f"wattmesh:{versions()['wattmesh']}"
    with suppress(OSError, yaml.YAMLError, KeyError, TypeError):
        image = yaml.safe_load((folder / COMPOSE_FILE).read_bytes())["services"][COORDINATOR][
            "image"
        ]
    kept = {path: path.with_name(f"{path.name}.epoch-{epoch}") for path in paths}
    for path, old in kept.items():
        if not old.exists():
            path.rename(old)
    (folder / "kubernetes").mkdir(mode=0o700, exist_ok=True)
    warnings = _write_launch_files(folder, plan, image)
    for path, old in kept.items():
        if path.exists() and path.read_bytes() == old.read_bytes():
            old.unlink()
    return warnings


def _check_distinct(option: str, thing: str, values: Mapping[str, str]) -> None:
    owners: dict[str, str] = {}
    for name, value in values.items():
        if (owner := owners.setdefault(value, name)) != name:
            raise InputError(f"{option}: {owner} and {name} have one {thing}. Give each its own.")


def _clear(folder: Path, replace: bool) -> None:
    present = [path for pattern in _WRITTEN for path in folder.glob(pattern)]
    if states := sorted(folder.glob(f"{BUNDLES_FOLDER}/*/{STATE_FOLDER}")):
        raise InputError(
            f"{states[0]} holds a process's results. Choose another folder, or first move the "
            "state folders away."
        )
    if (folder / RUN_FILE).exists():
        # `audit` and `report` would take them for the new run's.
        raise InputError(
            f"{folder} holds the tables of a run. Choose another folder, or first move away "
            f"{RUN_FILE}, {SUMMARY_FILE} and the tables."
        )
    if present and not replace:
        raise InputError(
            f"{present[0]} already exists. Choose another folder, or replace the deployment and "
            "its keys with --overwrite."
        )
    for path in present:
        path.unlink()
    for bundle in folder.glob(f"{BUNDLES_FOLDER}/*"):
        with suppress(OSError):  # it is a volume's mount point, or holds someone's own files
            bundle.rmdir()


def _write_bundles(folder: Path, plan: Plan, placement: Placement) -> None:
    keys = dict(placement.public_keys)
    for spec in plan.specs:
        name = spec.config.name
        bundle = bundle_folder(folder, name)
        write_spec(spec, bundle)
        if name in keys:
            write_public_key(bundle, keys[name])
        else:
            keys[name] = make_key_files(bundle).public
    # The networks go last: a bundle that has one is whole.
    for spec in plan.specs:
        name = spec.config.name
        network = network_of(spec.config, keys, placement.addresses, placement.listen.get(name))
        write_network(bundle_folder(folder, name), network)


def _write_launch_files(folder: Path, plan: Plan, image: str) -> list[str]:
    warnings = []
    for name in ("systemd", RESULTS_FOLDER):
        (folder / name).mkdir(exist_ok=True)
    mounted = [folder / RESULTS_FOLDER]
    for spec in plan.specs:
        config, bundle = spec.config, bundle_folder(folder, spec.config.name)
        files = {name: (bundle / name).read_bytes() for name in FILES if (bundle / name).exists()}
        earlier = sorted(bundle.glob(f"{EPOCHS_FOLDER}/**/*"))
        mounted += [bundle, *(bundle / name for name in files), *earlier]
        for path in earlier:  # a pod may be started before the latest epoch begins
            if path.parent.name == str(config.run.epoch - 1):
                files[path.relative_to(bundle).as_posix()] = path.read_bytes()
        stem = kubernetes.object_name(config.name)
        needs = needs_of(spec)
        warnings += reminders(spec)
        write_text(folder / "systemd" / f"{stem}.service", systemd.unit_text(config, needs))
        path = folder / "kubernetes" / f"{stem}.yaml"
        write_private(path, kubernetes.manifests_text(config, files, image, needs))
        if sum(map(len, files.values())) > kubernetes.MAX_SECRET_BYTES:
            warnings.append(
                f"{path}: the bundle is too large for a Kubernetes Secret (1 MiB). To use "
                "Kubernetes, deploy fewer slots or mount the bundle from a volume."
            )
    monitoring.write_monitoring(folder, (service_name(spec.config.name) for spec in plan.specs))
    write_text(folder / COMPOSE_FILE, compose_text(plan, image, _container_user(mounted)))
    if not (folder / ".gitignore").exists():
        write_text(folder / ".gitignore", _IGNORED)
    return warnings


def _container_user(mounted: Sequence[Path]) -> tuple[int, int]:
    """The keys' owner, who must not be root. So root gives them to the image's own user."""
    if os.geteuid() != 0:
        return os.geteuid(), os.getegid()
    for path in mounted:
        with suppress(OSError):
            os.chown(path, USER_ID, USER_ID)
    return USER_ID, USER_ID


def _loopback_warnings(placement: Placement) -> list[str]:
    loopback = ("127.", "localhost:", "[::1]:")
    local = [name for name, address in placement.addresses.items() if address.startswith(loopback)]
    if not 0 < len(local) < len(placement.addresses):
        return []
    return [f"no other machine can reach {', '.join(local)}, on loopback. Give each an --address."]
