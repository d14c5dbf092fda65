"""What a site's connectors need of the machine that runs its bundle."""

from pathlib import PurePosixPath
from typing import NamedTuple

from wattmesh.inputs.credentials import secret_files, variables
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.inputs.problems import listed
from wattmesh.live.connectors.registry import make_connectors
from wattmesh.model.text import file_stem


class Needs(NamedTuple):
    variables: tuple[str, ...] = ()  # those of its feeds and webhook too
    files: tuple[str, ...] = ()  # with paths that are relative, and so may be in the bundle
    private_files: tuple[str, ...] = ()  # those of them that only the service may read
    extras: tuple[str, ...] = ()
    service: tuple[str, ...] = ()  # lines for its systemd unit
    notes: tuple[str, ...] = ()


def needs_of(spec: ProcessSpec) -> Needs:
    if (live := spec.live) is None:
        return Needs()
    public, private = [], []
    for settings in (table.settings for table in live.connectors):
        private += [*secret_files(settings), settings.get("key_file")]
        public += [settings.get("ca_file"), settings.get("cert_file")]
        commands = (settings.get(key) for key in ("command", "safe_command"))
        public += [words[0] for words in commands if words and "/" in str(words[0])]
    made = make_connectors(spec).values()
    return Needs(
        tuple(variables(live.model_dump_json(include={"feeds", "webhook", "connectors"}))),
        _relative([*public, *private]),
        _relative(private),
        tuple(sorted({extra for connector in made for extra in connector.needs.values()})),
        tuple(dict.fromkeys(line for connector in made for line in connector.service)),
        tuple(dict.fromkeys(filter(None, (connector.deployment_note for connector in made)))),
    )


def reminders(spec: ProcessSpec) -> list[str]:
    """What `deploy` cannot do for a site with connectors."""
    if not (spec.live and spec.live.connectors):
        return []
    needs, stem, found = needs_of(spec), file_stem(spec.config.name), []
    if extras := ",".join(needs.extras):
        found.append(
            f"run pip install '.[{extras}]' in wattmesh's checkout, "
            f"or build the image with --build-arg EXTRAS={extras}."
        )
    if needs.files:
        found.append(f"copy {listed(needs.files)} into bundles/{stem}, under the same paths.")
    if needs.variables:
        found.append(f"set {listed(needs.variables)} where it runs; its launch files say how.")
    return [f"for the connectors of {spec.config.name}: {text}" for text in (*found, *needs.notes)]


def _relative(paths: list[object]) -> tuple[str, ...]:
    texts = (path for path in paths if isinstance(path, str))
    return tuple(dict.fromkeys(path for path in texts if not PurePosixPath(path).is_absolute()))
