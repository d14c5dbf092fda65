"""Giving, listing and cancelling a site's overrides, from the machine on which it runs."""

import getpass
import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from datetime import time as time_of_day
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from wattmesh.bundles.bundle import NETWORK_FILE, STATE_FOLDER, read_bundle
from wattmesh.inputs.clocks import localize
from wattmesh.inputs.known.news import FOR_EVER
from wattmesh.inputs.limits import MAX_SIZE
from wattmesh.inputs.problems import quoted, suggest_key
from wattmesh.model.errors import InputError
from wattmesh.model.overrides import Override, OverrideKey
from wattmesh.model.text import file_stem
from wattmesh.protocol.configs import BackEndConfig
from wattmesh.protocol.schedule import iso_time
from wattmesh.status.status_client import URL_FILE, ask_at, named_states
from wattmesh.storage.files import find_files
from wattmesh.storage.journal import JOURNAL_FILE, Journal
from wattmesh.storage.override_file import locked, read_overrides, write_overrides
from wattmesh.storage.spec_files import CONFIG_FILE, read_spec

_KEYS: dict[str, OverrideKey] = {key: key for key in get_args(OverrideKey)}
_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3_600, "d": 86_400}


class Site:
    """A bundle's, or that of a process's folder in a run that `wattmesh run` started."""

    def __init__(self, folder: Path, state: Path | None, key: Path | None) -> None:
        if (folder / NETWORK_FILE).exists():
            spec = read_bundle(folder, key).spec
        elif (folder / CONFIG_FILE).exists():
            spec = read_spec(folder)
        else:
            below = [str(path.parent) for path in find_files(folder, "series.npy")[:5]]
            raise InputError(
                f"{folder} is not a bundle that this user can read. Name one back end's bundle, or "
                f"its folder under a run's processes/{': ' * bool(below)}{', '.join(below)}."
            )
        config = spec.config
        if not isinstance(config, BackEndConfig):
            raise InputError(f"{config.name} has no limit, capacity or battery. Name a back end.")
        if spec.live is None:
            raise InputError(
                f"{config.name} is on the simulated clock, which takes no overrides. Put the limit "
                "in the scenario, or run it with --clock wall."
            )
        self.config, self._schedule = config, spec.live.schedule
        self.state, status = self._find(folder, state)
        self.is_running = status is not None
        self.is_shadow = bool(status and status["shadow"])
        if status and "overrides" not in status:
            raise InputError(f"{config.name} runs wattmesh {status['version']}. Upgrade it first.")
        # The process keeps the cluster's time, which may not be this machine's.
        self._skew_seconds = status["skew_seconds"] if status else 0.0

    @property
    def slot(self) -> int:
        return self._schedule.position(time.time() - self._skew_seconds)[0]

    def overrides(self) -> list[Override]:
        """Without the file, the agent goes by its journal."""
        if (given := read_overrides(self.state, self.config.run.id)) is not None:
            return given
        with closing(Journal.read(self.state / JOURNAL_FILE)) as journal:
            last = [r.observation for r in journal.recover() if r.kind == "seen"][-1:]
        return [override for seen in last for override in getattr(seen, "overrides", ())]

    def give(self, settings: Sequence[str], start: str | None, end: str | None) -> list[Override]:
        """It covers every slot that its time touches, from the next one on."""
        wanted = [self._setting(text) for text in settings]
        with self._editing() as overrides:
            first = max(self.slot + 1, math.floor(self._slots("--from", start)) if start else 0)
            last = math.ceil(self._slots("--until", end, first if start else None)) if end else None
            if last is not None and last <= first:
                begins = self.config.run.timeline.local_time(first).isoformat(" ", "seconds")
                raise InputError(
                    f"--until {end!r}: the override could first hold from {begins}. Give a later "
                    "time, or leave the option out."
                )
            if first >= (self.config.run.timeline.slots or math.inf):
                raise InputError("the run ends before the override would begin. Check --from.")
            number = max((override.id for override in overrides), default=0) + 1
            new = [
                Override(
                    id=id_, key=key, value=value, first_slot=first, end_slot=last, given=_signed()
                )
                for id_, (key, value) in enumerate(wanted, number)
            ]
            overrides += new
        return new

    def cancel(self, which: str) -> list[Override]:
        """`which` is a number, a key or "all"."""
        which, cancelled = which.removeprefix("battery.").partition("=")[0], []
        with self._editing() as overrides:
            slot = self.slot + 1
            for index, old in enumerate(overrides):
                if which in ("all", old.key, str(old.id)) and not old.is_over(slot):
                    changes = {"end_slot": slot, "cancelled": _signed()}
                    overrides[index] = old.model_copy(update=changes)
                    cancelled.append(overrides[index])
            if not cancelled and which != "all":
                raise InputError(
                    f"--cancel: no override {quoted(which)} is in force or to come. Give a number "
                    "or a key that --list shows, or all."
                )
        return cancelled

    @contextmanager
    def _editing(self) -> Iterator[list[Override]]:
        try:
            with locked(self.state):
                yield (overrides := self.overrides())
                write_overrides(self.state, self.config.run.id, overrides)
        except OSError as error:
            raise InputError(
                f"{self.state}: cannot write: {error.strerror}. Nothing has changed. Give the "
                "command as the agent's user, or with sudo."
            ) from None

    def _find(self, folder: Path, state: Path | None) -> tuple[Path, dict[str, Any] | None]:
        """Its state folder, and its status if it runs. A running process's comes first, since a
        bundle may still hold the state of an earlier start."""
        stem = file_stem(self.config.name)
        usual = [folder, folder / STATE_FOLDER, Path("/var/lib/wattmesh", stem)]
        places = [state] if state else [*named_states(), *usual]
        own = list(dict.fromkeys(place.resolve() for place in places if self._is_own(place)))
        for place in own:
            if status := ask_at(place / URL_FILE).status:
                return place, status
        if len(own) == 1:
            return own[0], None
        raise InputError(
            f"{state or folder}: cannot tell where {self.config.name} keeps its state. It must "
            "have been started, and this user must be able to write there:\n"
            "  started with --state DIR:  wattmesh override BUNDLE --state DIR ...\n"
            f"  under systemd:             sudo wattmesh override /etc/wattmesh/{stem} ...\n"
            f"  under compose:             docker compose exec {stem} wattmesh override /bundle ..."
        )

    def _is_own(self, place: Path) -> bool:
        with suppress(InputError, OSError):
            if (place / JOURNAL_FILE).is_file():
                with closing(Journal.read(place / JOURNAL_FILE)) as journal:
                    found = journal.config
                return (found.run.id, found.name) == (self.config.run.id, self.config.name)
        return False

    def _setting(self, text: str) -> tuple[OverrideKey, float]:
        name, _, given = (part.strip() for part in text.partition("="))
        if (key := _KEYS.get(name.removeprefix("battery."))) is None:
            raise InputError(f"{quoted(name)} cannot be overridden. {suggest_key(name, _KEYS)}")
        battery = self.config.setting.site.battery
        if key in ("battery", "reserve_mwh") and battery is None:
            raise InputError(f"{key}: {self.config.name} has no battery. Check the bundle's name.")
        if key == "battery":
            if given != "hold":
                raise InputError(f"{quoted(text)}: write battery=hold, or --cancel battery.")
            return key, 0.0
        most = battery.max_mwh if battery and key == "reserve_mwh" else MAX_SIZE
        with suppress(ValueError):
            if 0 <= (value := float(given)) <= most:
                return key, value + 0.0
        unit = f"MWh, from 0 to {most:g}" if key == "reserve_mwh" else "MW, 0 or more"
        raise InputError(f"{quoted(text)}: give a number of {unit}, as in {key}=2.5.")

    def _slots(self, option: str, text: str, after_slot: int | None = None) -> float:
        """A time, in slots since the run's start."""
        timeline, schedule, now = self.config.run.timeline, self._schedule, self.slot
        zone = ZoneInfo(timeline.timezone)
        try:
            if delay := re.fullmatch(r"\+(\d+\.?\d*) ?(s|m|min|h|d|)", text):
                seconds = float(delay[1]) * _UNIT_SECONDS[delay[2]] - self._skew_seconds
                found = [(time.time() + seconds - schedule.epoch_seconds) / schedule.slot_seconds]
            else:
                if re.fullmatch(r"\d\d?:\d\d", text):
                    since = timeline.local_time(now if after_slot is None else after_slot)
                    moment = datetime.combine(
                        since.date(), time_of_day.fromisoformat(text.zfill(5))
                    )
                    is_past = moment < since.replace(tzinfo=None)
                    moment = localize(moment + timedelta(days=is_past), zone)
                else:
                    moment = localize(datetime.fromisoformat(text), zone)
                # A rehearsal has two clocks, the real one and the scenario's. The nearer is meant.
                found = [
                    (moment - timeline.utc_time(0)) / timedelta(minutes=timeline.slot_minutes),
                    (moment.timestamp() - schedule.epoch_seconds) / schedule.slot_seconds,
                ]
            slots = round(min(found, key=lambda slot: abs(slot - now)), 6)
            timeline.local_time(math.ceil(min(slots, FOR_EVER)))  # it must have a date
        except (ValueError, OverflowError) as error:
            cause = str(error) if "clocks change" in str(error) else "not a time."
            raise InputError(
                f"{option} {text!r}: {cause} Write it like 2030-01-31T18:00, 18:00 or +90m."
            ) from None
        return slots


def _signed() -> str:
    user = "an unnamed user"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    return f"{iso_time(round(time.time()))} by {user}"
