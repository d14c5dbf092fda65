"""Running one bundle, as `wattmesh agent` and `wattmesh coordinator` do."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from wattmesh.bundles.bundle import EPOCH_FILES, STATE_FOLDER, Bundle, read_bundle, readdressed
from wattmesh.bundles.epochs import bundle_of, check_nothing_is_undone, dialled_peers
from wattmesh.bundles.key_files import secret_key_path
from wattmesh.bundles.named_options import checked_address
from wattmesh.hosts.epochs import EpochWatch, detached
from wattmesh.hosts.logs import Logger, Readable, log_file, make_logger, printable
from wattmesh.hosts.node import Node
from wattmesh.hosts.process import PID_FILE, Attachment, Process, plain_loop, serve
from wattmesh.inputs.plan import ProcessSpec
from wattmesh.model.errors import InputError, RunError
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import Config
from wattmesh.protocol.events import Event, Output, Persist, Pulse
from wattmesh.protocol.trace import SUFFIX
from wattmesh.protocol.transport import Transport
from wattmesh.status.watched_loop import watched_loop
from wattmesh.storage.epoch_files import adopt_epoch, journal_epoch
from wattmesh.storage.store import closing_kind


def run_bundle(
    folder: Path,
    is_coordinator: bool,
    state_folder: Path | None = None,
    key_path: Path | None = None,
    addresses: Sequence[str] = (),
    listen: str | None = None,
    patience_seconds: float | None = None,
    http: str | None = None,
    actuate: bool = False,
    battery_mwh: float | None = None,
    needs_majority: bool = True,
) -> bool:
    """Say whether the run is over. If not, a signal stopped this process."""
    key_path = secret_key_path(key_path or folder)
    bundle = read_bundle(folder, key_path)
    config = bundle.spec.config
    if (config.role == "coordinator") != is_coordinator:
        command = "agent" if is_coordinator else "coordinator"
        raise InputError(f"{folder} is the bundle of {config.name}. Use `wattmesh {command}`.")
    if battery_mwh is not None:
        _check_level(config, battery_mwh)
    state_folder = state_folder or folder / STATE_FOLDER
    stem = file_stem(config.name)
    http = http and checked_address("--http", http)

    def process_of(latest: Bundle, epoch: int) -> Process:
        own = bundle_of(folder, latest, epoch)
        spec, is_actuating = (
            own.spec,
            actuate or bool(latest.spec.live and latest.spec.live.actuate),
        )
        if spec.live:
            live = spec.live.in_bundle(folder).model_copy(update={"actuate": False})
            spec = detached(replace(spec, live=live))
        return Process(
            spec=_actuating(folder, spec) if is_actuating else spec,
            network=readdressed(own, addresses, listen, dialled_peers(folder)),
            secret_key=own.secret_key,
            state_folder=state_folder,
            trace_path=state_folder / f"{stem}{SUFFIX}",
            survive_power_loss=True,
            patience_seconds=None if spec.live else patience_seconds,
            http=http,
            options={"battery_mwh": battery_mwh, "needs_majority": needs_majority},
        )

    def read_latest() -> Config:
        latest = read_bundle(folder, key_path)
        known = max(spec.config.run.epoch for spec in (bundle.spec, process.spec))
        if latest.spec.config.run.epoch > known:
            check_nothing_is_undone(bundle, latest, actuate)
        return latest.spec.config

    process = process_of(bundle, journal_epoch(state_folder, config))
    try:
        state_folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{state_folder}: {error.strerror}. Name a writable folder with --state."
        ) from None
    with log_file(state_folder / f"{stem}.log") as stream:
        log = make_logger(config.name, stream, Readable(sys.stderr))
        if key_path.stat().st_mode & 0o004:
            log.warning("every user can read the secret key: chmod 600 it", path=str(key_path))
        attachments = [_connections(log), _progress(log), _sign_of_life(state_folder / PID_FILE)]
        loop = watched_loop if process.spec.live or http else plain_loop
        try:
            while True:
                config = process.spec.config
                watch = EpochWatch(folder, EPOCH_FILES, read_latest, config, log)
                ending = serve(replace(process, watch=watch), log, attachments, loop)
                if ending is None or ending.epoch is None:
                    break
                process = process_of(read_bundle(folder, key_path), ending.epoch)
                adopt_epoch(state_folder, config, process.spec.config)
            if ending and ending.failure:
                raise RunError(
                    f"{printable(ending.failure).rstrip('.')}. Once that is mended, start the "
                    "processes again: they carry on from their state."
                )
        except (InputError, RunError) as error:
            make_logger(config.name, stream).error("failed", reason=str(error))
            raise
    if ending:
        print(f"{config.name} has finished. Its results are in {state_folder}")
    return ending is not None


def _check_level(config: Config, battery_mwh: float) -> None:
    battery = config.setting.site.battery if config.role == "back_end" else None
    if battery is None:
        raise InputError(f"--battery-mwh: {config.name} has no battery. Leave the option out.")
    if not 0 <= battery_mwh <= battery.max_mwh:
        raise InputError(
            f"--battery-mwh: {battery_mwh:g} is not a level of this battery. Give the MWh that it "
            f"holds, from 0 to {battery.max_mwh:g}."
        )


def _actuating(folder: Path, spec: ProcessSpec) -> ProcessSpec:
    from wattmesh.live.wall_plan import check_repetition

    if spec.live is None:
        raise InputError(
            f"--actuate: {folder} is on the simulated clock. Deploy with --clock wall."
        )
    check_repetition([spec])
    return replace(spec, live=spec.live.model_copy(update={"actuate": True}))


def _connections(log: Logger) -> Attachment:
    """Say whom the process waits for, whenever that changes."""

    def attach(node: Node, transport: Transport) -> None:
        said: dict[str, str | None] | None = None

        def listen(event: Event, _: list[Output]) -> None:
            nonlocal said
            if type(event) is Pulse and (missing := transport.unconnected()) != said:
                said = missing
                peers = [f"{name} at {at}" if at else name for name, at in missing.items()]
                if peers:
                    log.info("waiting", peers=peers)
                else:
                    log.info("connected to every peer")

        node.listeners.append(listen)

    return attach


def _progress(log: Logger) -> Attachment:
    """A line for each tenth of the run, or for each day of one without end."""

    def attach(node: Node, _: Transport) -> None:
        timeline, kind = node.store.config.run.timeline, closing_kind(node.store.config)
        every = -(-timeline.slots // 10) if timeline.slots else timeline.slots_per_day

        def listen(_: Event, outputs: list[Output]) -> None:
            for output in outputs:
                record = output.record if type(output) is Persist else None
                if record and record.kind == kind and (record.slot + 1) % every == 0:
                    log.info("progress", slots=record.slot + 1)

        node.listeners.append(listen)

    return attach


def _sign_of_life(path: Path) -> Attachment:
    """A health check needs only this file's age to see that the loop turns."""

    def listen(event: Event, _: list[Output]) -> None:
        if type(event) is Pulse:
            with suppress(OSError):
                path.touch()

    return lambda node, _: node.listeners.append(listen)
