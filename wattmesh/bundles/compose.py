"""A compose file for a deployment: one container a process, on a network of their own."""

from typing import Any

from wattmesh.bundles import containers, monitoring
from wattmesh.bundles.connector_needs import needs_of
from wattmesh.bundles.containers import BUNDLE_PATH, CONFINED, HTTP_PORT, STATE_PATH
from wattmesh.inputs.plan import Plan, ProcessSpec
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config

COMPOSE_FILE = "docker-compose.yml"
RESULTS_FOLDER = "results"
_LOCAL_NAMES = ("localhost", "ip6-localhost", "ip6-loopback")  # in every container's /etc/hosts
# Whether slots settle. The image has no curl, and Python costs too much to start so often.
_HEALTH_CHECK = (
    f"exec 3<>/dev/tcp/127.0.0.1/{HTTP_PORT} && printf 'HEAD /healthz HTTP/1.0\\r\\n\\r\\n' >&3"
    " && grep -q '^HTTP/1.. 200' <&3"
)


def service_name(name: str) -> str:
    """No site's stem has an underscore, so names with one are free for other uses."""
    stem = file_stem(name)
    return f"site_{stem}" if stem in _LOCAL_NAMES else stem


def compose_text(plan: Plan, image: str, owner: tuple[int, int]) -> str:
    """`owner` is the user and the group that can read the secret keys."""
    user = f"${{WATTMESH_USER:-{owner[0]}:{owner[1]}}}"
    shared = {"image": image, "user": user, "read_only": True, "tmpfs": ["/tmp"], **CONFINED}
    configs = [spec.config for spec in plan.specs]
    services = {service_name(s.config.name): shared | _process(s) for s in plan.specs}
    if plan.run.timeline.slots is not None:
        services["gather_results"] = shared | _gatherer(configs)
    document = {
        "name": f"wattmesh-{plan.run.id}",
        "services": services | monitoring.services(),
        "volumes": {_volume(config): {} for config in configs} | {monitoring.VOLUME: {}},
    }
    comment = (
        "Start with: docker compose up\n"
        "With Prometheus (port 9090) and Grafana (3000): docker compose --profile monitoring up\n"
        "Containers run as the secret keys' owner. If that changes, set WATTMESH_USER=UID:GID."
    )
    return containers.yaml_text(comment, document)


def _volume(config: Config) -> str:
    return f"{file_stem(config.name)}-state"


def _process(spec: ProcessSpec) -> dict[str, Any]:
    config, command = spec.config, containers.container_command(spec.config, service_name)
    return {
        "command": [*command, f"--http=0.0.0.0:{HTTP_PORT}"],
        "init": True,
        "mem_limit": f"{containers.memory_limit_mib(config)}m",
        "restart": "unless-stopped" if config.run.timeline.slots is None else "on-failure",
        "volumes": [
            f"./bundles/{file_stem(config.name)}:{BUNDLE_PATH}:ro",
            f"{_volume(config)}:{STATE_PATH}",
        ],
        "healthcheck": {
            "test": ["CMD", "bash", "-c", _HEALTH_CHECK],
            "interval": "10s",
            "timeout": "5s",
            "start_period": "60s",
        },
        **(_live(spec) if spec.live else {}),
    }


def _live(spec: ProcessSpec) -> dict[str, Any]:
    """A container is passed only the variables that its own feeds, webhook and connectors name."""
    if spec.config.role == "coordinator":
        return {"ports": [f"127.0.0.1:{HTTP_PORT}:{HTTP_PORT}"]}
    names = list(needs_of(spec).variables)
    return {"environment": names} if names else {}


def _gatherer(configs: list[Config]) -> dict[str, Any]:
    finished = {"condition": "service_completed_successfully"}
    states = [f"{_volume(config)}:/states/{file_stem(config.name)}:ro" for config in configs]
    return {
        "command": ["wattmesh", "gather", "/states", "--into=/results"],
        "network_mode": "none",
        "restart": "no",
        "depends_on": {service_name(config.name): finished for config in configs},
        "volumes": [*states, f"./{RESULTS_FOLDER}:/results"],
    }
