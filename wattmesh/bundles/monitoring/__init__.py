"""Prometheus and Grafana for a deployment: the compose profile `monitoring`, and its files."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from wattmesh.bundles.containers import CONFINED, HTTP_PORT, yaml_text
from wattmesh.storage.files import write_text

FOLDER = "monitoring"
_FIXED_FILES = ("alerts.yml", "dashboard.json", "dashboards.yml", "datasource.yml")
FILES = (*_FIXED_FILES, "prometheus.yml")
VOLUME = "monitor--data"


def write_monitoring(parent: Path, hosts: Iterable[str]) -> None:
    folder = parent / FOLDER
    folder.mkdir(exist_ok=True)
    for name in _FIXED_FILES:
        write_text(folder / name, (files(__name__) / name).read_text("utf-8"))
    write_text(folder / "prometheus.yml", prometheus_text(hosts))
    for name in FILES:
        (folder / name).chmod(0o644)  # each image reads them as a user of its own


def prometheus_text(hosts: Iterable[str]) -> str:
    targets = [f"{host}:{HTTP_PORT}" for host in hosts]
    document = {
        "global": {"scrape_interval": "5s", "evaluation_interval": "15s"},
        "rule_files": ["alerts.yml"],
        "scrape_configs": [{"job_name": "wattmesh", "static_configs": [{"targets": targets}]}],
    }
    return yaml_text("To be told of alerts, add an Alertmanager under `alerting`.", document)


def services() -> dict[str, Any]:
    """A site's service has two hyphens in a row only before a hash, so these names are free."""

    def mounted(*places: str) -> list[str]:
        return [f"./{FOLDER}/{Path(place).name}:{place}:ro" for place in places]

    shared = {"profiles": ["monitoring"], "restart": "unless-stopped", **CONFINED}
    prometheus = {
        "image": "prom/prometheus:v2.53.0",
        "ports": ["127.0.0.1:9090:9090"],
        "volumes": [
            *mounted("/etc/prometheus/prometheus.yml", "/etc/prometheus/alerts.yml"),
            f"{VOLUME}:/prometheus",
        ],
    }
    grafana = {
        "image": "grafana/grafana:11.1.0",
        "ports": ["127.0.0.1:3000:3000"],
        "environment": {
            "GF_AUTH_ANONYMOUS_ENABLED": "true",
            "GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION": "true",
            "GF_ANALYTICS_REPORTING_ENABLED": "false",
            "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": "/etc/grafana/dashboards/dashboard.json",
        },
        "volumes": mounted(
            "/etc/grafana/dashboards/dashboard.json",
            "/etc/grafana/provisioning/dashboards/dashboards.yml",
            "/etc/grafana/provisioning/datasources/datasource.yml",
        ),
    }
    return {"monitor--prometheus": shared | prometheus, "monitor--grafana": shared | grafana}
