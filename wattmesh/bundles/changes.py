"""A live run's next epoch: its plan from an edited scenario, and its processes' files."""

import math
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from wattmesh.bundles import deployment
from wattmesh.bundles.bundle import EPOCH_FILES, read_network, write_network
from wattmesh.bundles.deployment import BUNDLES_FOLDER, bundle_folder
from wattmesh.bundles.key_files import (
    PUBLIC_FILE,
    make_key_files,
    read_public_key,
    write_public_key,
)
from wattmesh.bundles.named_options import named_addresses, named_public_keys
from wattmesh.inputs.epoch_plans import as_epoch
from wattmesh.inputs.plan import Plan, ProcessSpec
from wattmesh.inputs.scenario import Scenario
from wattmesh.live.wall_plan import check_fallbacks, check_repetition, plan_with
from wattmesh.model.errors import InputError
from wattmesh.model.sites import COORDINATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.network import Network, listens, network_of
from wattmesh.storage.epoch_files import (
    EPOCHS_FOLDER,
    SPEC_FILES,
    earlier_folder,
    epoch_folder,
    set_aside,
)
from wattmesh.storage.run_folder import process_folder, read_run_file
from wattmesh.storage.spec_files import CONFIG_FILE, read_config, read_spec, write_spec

_REPLACED_FILE = "replaced"  # among the coordinator's files of an epoch that never began


class Deployed(NamedTuple):
    """The latest epoch in a folder that `deploy` or `run` wrote."""

    folder: Path
    has_bundles: bool
    specs: tuple[ProcessSpec, ...] = ()  # the coordinator's first
    is_scheduled: bool = False  # whether it has yet to begin, so that the next one replaces it

    def folder_of(self, name: str) -> Path:
        return (bundle_folder if self.has_bundles else process_folder)(self.folder, name)

    def options(self) -> dict[str, object]:
        """The scenario's values that `run`'s command line replaced."""
        given = {} if self.has_bundles else read_run_file(self.folder).overrides
        return {key: value for key, value in given.items() if key != "time.slots"}


def read_deployment(folder: Path) -> Deployed:
    deployed = Deployed(folder, has_bundles=(folder / BUNDLES_FOLDER).exists())
    if not (deployed.folder_of(COORDINATOR) / CONFIG_FILE).exists():
        raise InputError(
            f"{folder} holds no run that can be changed. Name the folder that `wattmesh deploy` "
            "or `wattmesh run` wrote."
        )
    first = read_spec(deployed.folder_of(COORDINATOR))
    assert isinstance(first.config, CoordinatorConfig)
    if first.live is None:
        raise InputError(f"{folder} is on the simulated clock. Start the scenario as a new run.")
    # A change that was interrupted has left some agents an epoch ahead.
    folders = (
        epoch_folder(deployed.folder_of(n), first.config.run.epoch) for n in first.config.agents
    )
    return deployed._replace(specs=(first, *map(read_spec, folders)))


def due_epoch(deployed: Deployed, seconds: float) -> Deployed:
    """The latest that may have begun by that Unix time, or just after. Any later is scheduled."""
    first, home = deployed.specs[0], deployed.folder_of(COORDINATOR)
    slot, epoch = _slot_from(first, seconds), first.config.run.epoch
    while epoch and (first.config.run.epoch_slot > slot or _was_replaced(deployed, epoch)):
        epoch -= 1
        first = read_spec(epoch_folder(home, epoch))
    if first is deployed.specs[0]:
        return deployed
    folders = (epoch_folder(deployed.folder_of(name), epoch) for name in first.config.peers())
    return deployed._replace(specs=(first, *map(read_spec, folders)))


def replacing(deployed: Deployed, due: Deployed) -> Deployed:
    """What the next epoch follows on from: the latest files of those that are in the run now."""
    latest = {spec.config.name: spec for spec in deployed.specs}
    specs = (
        latest.get(name := spec.config.name) or read_spec(deployed.folder_of(name))
        for spec in due.specs
    )
    return deployed._replace(specs=tuple(specs), is_scheduled=due is not deployed)


def _was_replaced(deployed: Deployed, epoch: int) -> bool:
    return (earlier_folder(deployed.folder_of(COORDINATOR), epoch) / _REPLACED_FILE).exists()


def _slot_from(spec: ProcessSpec, seconds: float) -> int:
    assert spec.live is not None
    schedule = spec.live.schedule
    return max(0, math.ceil((seconds - schedule.epoch_seconds) / schedule.slot_seconds))


def next_plan(deployed: Deployed, scenario: Scenario, seconds: float) -> Plan:
    """It begins no sooner than that Unix time. Each site keeps whether it actuates."""
    first = deployed.specs[0]
    assert first.live is not None
    run, schedule = first.config.run, first.live.schedule
    for key in ("slot_minutes", "timezone"):
        if (was := getattr(run.timeline, key)) != (now := getattr(scenario.timeline, key)):
            raise _needs_a_new_run(f"time.{key} was {was}, and is now {now}")
    if scenario.currency != run.currency:
        raise _needs_a_new_run(f"currency was {run.currency}, and is now {scenario.currency}")
    check_fallbacks(scenario)
    slot = _slot_from(first, seconds)
    if slot >= (run.timeline.slots or math.inf):
        raise InputError(f"the run ends after {run.timeline.slots:,} slots. Start a new one.")
    row = (run.timeline.start - scenario.timeline.start).total_seconds() / 60
    row /= run.timeline.slot_minutes
    if abs(row - round(row)) > 1e-6 or round(row) + slot < 0:
        raise InputError(
            f"time.start is {scenario.timeline.start.isoformat()}. Give the start of one of the "
            f"run's slots, up to {run.timeline.local_time(slot).isoformat()}."
        )
    schedule = schedule.model_copy(update={"first_row": round(row)})
    plan = plan_with(scenario, run.timeline, schedule, False, run.id, run.method)
    plan = as_epoch(plan, [spec.config for spec in deployed.specs], slot)
    old, specs = {spec.config.name: spec for spec in deployed.specs}, []
    for spec in plan.specs:
        name, live = spec.config.name, spec.live or plan.specs[0].live
        assert live is not None
        if (before := old.get(name)) and before.live:
            if before.config.role != spec.config.role:
                raise InputError(f"{name!r} was a {before.config.role}. Give it a new name.")
            live = live.model_copy(update=before.live.model_dump(include={"actuate", "http"}))
        elif _was_retired(deployed, name):
            raise InputError(f"{name!r} was retired, and its accounts closed. Give it a new name.")
        specs.append(replace(spec, live=live))
    check_repetition(spec for spec in specs if spec.live and spec.live.actuate)
    return replace(plan, specs=tuple(specs))


def _was_retired(deployed: Deployed, name: str) -> bool:
    """Of a name that is not in the run. It may also be of a site whose addition was called off."""
    folder, latest = deployed.folder_of(name), deployed.specs[0].config.run.epoch
    paths = [*folder.glob(CONFIG_FILE), *folder.glob(f"{EPOCHS_FOLDER}/[0-9]*/{CONFIG_FILE}")]
    added_in = min((read_config(path.parent).run.epoch for path in paths), default=latest + 1)
    return added_in <= latest - deployed.is_scheduled and not _was_replaced(deployed, added_in)


def _set_aside(deployed: Deployed, name: str, files: Sequence[str]) -> None:
    """Before a process's next epoch is written."""
    folder = deployed.folder_of(name)
    before = next((spec.config for spec in deployed.specs if spec.config.name == name), None)
    if before is None:
        shutil.rmtree(folder / EPOCHS_FOLDER, ignore_errors=True)  # of an addition that never was
        return
    set_aside(folder, before.run.epoch, files)
    if name == COORDINATOR and deployed.is_scheduled:
        (earlier_folder(folder, before.run.epoch) / _REPLACED_FILE).touch()


def _needs_a_new_run(difference: str) -> InputError:
    return InputError(
        f"{difference}. That cannot change in a run: put it back, or start a new run."
    )


def write_epoch(
    deployed: Deployed,
    plan: Plan,
    addresses: Sequence[str] = (),
    listen: Sequence[str] = (),
    public_keys: Sequence[str] = (),
) -> list[str]:
    """The options are for a deployment's added sites. Returns warnings."""
    try:
        if deployed.has_bundles:
            return _write_bundles(deployed, plan, addresses, listen, public_keys)
        if addresses or listen or public_keys:
            raise InputError(
                "`wattmesh run` chooses its own addresses and keys. Leave out --address, --listen "
                "and --public-key."
            )
        _write_process_folders(deployed, plan)
        return []
    except OSError as error:
        raise InputError(
            f"{error.filename or deployed.folder}: {error.strerror}. Mend that, and give the "
            "command again."
        ) from None


def _write_process_folders(deployed: Deployed, plan: Plan) -> None:
    for spec in reversed(plan.specs):
        _set_aside(deployed, spec.config.name, SPEC_FILES)
        write_spec(spec, deployed.folder_of(spec.config.name))


def _write_bundles(
    deployed: Deployed,
    plan: Plan,
    addresses: Sequence[str],
    listen: Sequence[str],
    public_keys: Sequence[str],
) -> list[str]:
    folder, epoch = deployed.folder, deployed.specs[0].config.run.epoch
    old = {spec.config.name: _network(folder, spec) for spec in deployed.specs}
    added = [spec.config for spec in plan.specs if spec.config.name not in old]
    listeners = [config.name for config in added if listens(config.role)]
    places = named_addresses("--address", addresses, listeners)
    if missing := [name for name in listeners if name not in places]:
        raise InputError(
            f"say where its peers reach {missing[0]!r}, with --address NAME=HOST:PORT."
        )
    listening = places | named_addresses("--listen", listen, listeners)
    keys = named_public_keys("--public-key", public_keys, [config.name for config in added])
    places |= {name: network.address for name, network in old.items() if network.address}
    keys |= {name: read_public_key(bundle_folder(folder, name) / PUBLIC_FILE) for name in old}
    deployment.check_placement(deployment.Placement(places, listening, keys))
    for config in added:
        bundle = bundle_folder(folder, config.name)
        bundle.mkdir(exist_ok=True)
        if config.name in keys:
            write_public_key(bundle, keys[config.name])
        elif (bundle / PUBLIC_FILE).exists():
            keys[config.name] = read_public_key(bundle / PUBLIC_FILE)
        else:
            keys[config.name] = make_key_files(bundle).public
    # The coordinator's goes last, so that the command can be given again if it is interrupted.
    for spec in reversed(plan.specs):
        name, bundle = spec.config.name, bundle_folder(folder, spec.config.name)
        network = network_of(spec.config, keys, places, listening.get(name))
        _set_aside(deployed, name, EPOCH_FILES)
        if before := old.get(name):
            kept = {n: peer for n, peer in before.peers.items() if n in old and n in network.peers}
            network = before.model_copy(update={"peers": network.peers | kept})
        write_network(bundle, network)
        write_spec(spec, bundle)
    return deployment.rewrite_launch_files(folder, plan, epoch)


def _network(folder: Path, spec: ProcessSpec) -> Network:
    bundle = bundle_folder(folder, spec.config.name)
    return read_network(epoch_folder(bundle, spec.config.run.epoch), spec.config)
