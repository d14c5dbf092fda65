"""The trace files of a run: finding them, and listing their messages in order of time."""

import heapq
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from wattmesh.model.errors import InputError
from wattmesh.protocol.configs import Config
from wattmesh.protocol.frames import DamageError
from wattmesh.protocol.messages import ROUTES, Message
from wattmesh.protocol.trace import SUFFIX
from wattmesh.protocol.trace_reader import Entry, FormatError, Header, TraceReader
from wattmesh.storage.files import find_files


class Passage(NamedTuple):
    """A message, at the Unix time at which one of its ends handled it."""

    seconds: float
    sender: str
    receiver: str
    message: Message


@dataclass
class Traces:
    """A run's traces, and what was noticed while reading them."""

    whole: bool  # whether every process's is expected
    files: dict[str, list[Path]] = field(default_factory=dict)  # by process, oldest first
    configs: dict[str, Config] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)

    @property
    def parties(self) -> set[str]:
        """Every name that the traces know of, with or without a trace of its own."""
        return {*self.configs, *(peer for c in self.configs.values() for peer in c.peers())}

    def read(self, path: Path) -> Iterator[Header | Entry]:
        """A file up to its end, its cut or its damage."""
        try:
            with path.open("rb") as file:
                reader = TraceReader(file)
                yield from reader
        except DamageError as error:
            self.damaged(path, error)
        except FormatError as error:
            raise InputError(f"{path}: {error}. Use the wattmesh that wrote it.") from None
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Make the file readable.") from None
        else:
            if reader.cut_at is not None:
                note = f"{path} is cut short at byte {reader.cut_at}; it was read up to the cut"
                _add_once(self.notes, note)

    def damaged(self, path: Path, error: DamageError) -> None:
        _add_once(self.damage, f"{path}: {error}")

    def passages(
        self, agent: str | None = None, slot: int | None = None, kinds: Collection[str] = ()
    ) -> Iterator[Passage]:
        """Each message as its sender traced it, or its receiver where the sender has no trace
        here. With `agent`: what that process sent and received."""
        if unknown := sorted(set(kinds) - set(ROUTES)):
            raise InputError(f"no message is of kind {unknown[0]!r}. Use {', '.join(ROUTES)}.")
        if agent is not None and agent not in self.parties:
            raise InputError(_no_such(agent, self.parties))
        names = [agent] if agent is not None and agent in self.files else list(self.files)
        streams = [self._passages_of(name, set(names), slot, kinds) for name in names]
        merged = heapq.merge(*streams, key=lambda passage: passage.seconds)
        return (p for p in merged if agent in (None, p.sender, p.receiver))

    def _passages_of(
        self, name: str, listed: set[str], slot: int | None, kinds: Collection[str]
    ) -> Iterator[Passage]:
        for path in self.files[name]:
            try:
                for entry in self.read(path):
                    if isinstance(entry, Header):
                        continue
                    for sent, peer, fields in entry.messages():
                        if (sent or peer not in listed) and slot in (None, fields.get("slot")):
                            message = entry.parsed_message(fields)
                            if not kinds or message.kind in kinds:
                                ends = (name, peer) if sent else (peer, name)
                                yield Passage(entry.seconds, *ends, message)
            except DamageError as error:
                self.damaged(path, error)


def find_traces(place: Path, agent: str | None = None) -> Traces:
    """The traces anywhere under a folder, or one file; with `agent`, only that process's."""
    if not place.exists():
        raise InputError(f"{place}: no such folder or file. Name the folder of a run, or a trace.")
    paths = find_files(place, f"*{SUFFIX}") if place.is_dir() else [place]
    if not paths:
        raise InputError(f"{place} holds no {SUFFIX} file. Name the folder of a run, or a trace.")
    traces, found = Traces(whole=agent is None and place.is_dir()), []
    for path in paths:
        with closing(traces.read(path)) as items:  # type: ignore[type-var]
            header, first, *_ = *islice(items, 2), None, None
        if isinstance(header, Header):
            found.append((first.seconds if isinstance(first, Entry) else 0.0, path, header.config))
    if not found and paths == [place] and SUFFIX not in place.suffixes:
        raise InputError(f"{place} is not a trace. Name the folder of a run, or a {SUFFIX} file.")
    for _, path, config in sorted(found, key=lambda item: item[:2]):
        if config.run.id != found[0][2].run.id:
            raise InputError(
                f"{place} holds more than one run: see {found[0][1]} and {path}. Name the "
                "folder of one run."
            )
        if agent in (None, config.name):
            traces.files.setdefault(config.name, []).append(path)
            traces.configs[config.name] = config
    if agent is not None:
        _keep_own_findings(traces, agent, {config.name for *_, config in found})
    for path in find_files(place, f"*{SUFFIX}.damaged-*"):
        traces.notes.append(f"{path} was found damaged and set aside; it was not read")
    return traces


def _keep_own_findings(traces: Traces, agent: str, names: set[str]) -> None:
    if traces.files:
        # What concerns its own files is found again when they are read.
        traces.notes.clear()
        traces.damage.clear()
    elif not traces.damage:
        raise InputError(_no_such(agent, names))


def _no_such(agent: str, names: set[str]) -> str:
    choices = get_close_matches(agent, names, n=5) or sorted(names)[:20]
    return f"no trace here is of {agent!r}. Choose from: {', '.join(map(repr, choices))}."


def _add_once(lines: list[str], line: str) -> None:
    if line not in lines:
        lines.append(line)
