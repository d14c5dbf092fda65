"""The user's own program, run without a shell, with the set-point on its standard input."""

import json
import math
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from wattmesh.inputs.credentials import templates
from wattmesh.inputs.fields import Table
from wattmesh.inputs.live_schema import Seconds
from wattmesh.inputs.problems import quoted
from wattmesh.live.connectors import watchdog
from wattmesh.live.connectors.base import Connector, ConnectorError, Instruction, Site, Value
from wattmesh.storage.files import StorageError, write_text


def _words(given: Any) -> tuple[str, ...]:
    words = given if isinstance(given, list | tuple) else ()
    if not words or not all(isinstance(word, str) and "\0" not in word for word in words):
        raise ValueError(
            'must list the program and its arguments, like ["./drive.py", "--hall", "2"]. '
            "No shell is used."
        )
    if templates(words):
        raise ValueError("every user can see a program's arguments. Put secrets in `environment`.")
    return tuple(words)


def _variables(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping) or not all(
        name.isidentifier() and isinstance(text, str) and "\0" not in text
        for name, text in given.items()
    ):
        raise ValueError('must give text for each variable, like { TOKEN = "${SITE_TOKEN}" }.')
    return dict(given)


Words = Annotated[tuple[str, ...], BeforeValidator(_words)]


class Settings(Table):
    command: Words
    safe_command: Words = ()
    environment: Annotated[dict[str, str], BeforeValidator(_variables)] = Field(
        default_factory=dict
    )
    timeout_seconds: Seconds = 10.0


class Command(Connector[Settings]):
    Settings = Settings
    reads = {}

    def __init__(self, settings: Settings, site: Site) -> None:
        super().__init__(settings, site)
        self.follows = site.set_points
        self._token = secrets.token_hex(8)
        self._watchdog: subprocess.Popen[bytes] | None = None

    def read(self) -> Mapping[str, Value]:
        """Nothing, but a program that is not there shows before anything depends on it."""
        for program, *_ in filter(None, (self.settings.command, self.settings.safe_command)):
            path = self.site.folder.absolute() / program if "/" in program else program
            if not shutil.which(path, path=self._environment().get("PATH")):
                fix = (
                    "make it executable" if "/" in program else "write ./ before one in the folder"
                )
                raise ConnectorError(
                    f"there is no program {quoted(path)}: check the name, or {fix}"
                )
        return {}

    def describe(self, instruction: Instruction) -> Sequence[str]:
        lines = [
            f"run {shlex.join(self.settings.command)} with {instruction.summary(self.follows)}"
        ]
        if self.settings.safe_command and instruction.lapses:
            lines.append(f"run {shlex.join(self.settings.safe_command)} if that lapses")
        return lines

    def apply(self, instruction: Instruction) -> None:
        # A set-point that the program refuses must not put off the lapse of the one before.
        if self._watchdog is None:
            self._arm(instruction, instruction.lapses_at)
        self._run(self.settings.command, instruction.document())
        self._arm(instruction, instruction.lapses_at)

    def fail_safe(self, last: Instruction) -> None:
        """Once the set-point has lapsed, the watchdog has done this already."""
        is_watched = self._watchdog is not None and self._watchdog.poll() is None
        if self.settings.safe_command and not (is_watched and time.time() >= last.lapses_at):
            now = time.time()
            self._run(self.settings.safe_command, _safe_document(last, now))
            self._arm(last, now, is_begun=True)

    def _environment(self) -> dict[str, str]:
        own = self.settings.environment
        return os.environ | {name: self.site.filled(text) for name, text in own.items()}

    def _run(self, command: Sequence[str], document: Mapping[str, Any]) -> None:
        name, seconds = quoted(command[0]), self.settings.timeout_seconds
        given = json.dumps(document), str(self.site.folder), seconds, self._environment()
        try:
            status, errors = watchdog.run(command, *given)
        except OSError as error:
            raise ConnectorError(f"{name} cannot be run: {error.strerror}") from None
        if status is None:
            raise ConnectorError(f"{name} was killed after {seconds:g} s (see timeout_seconds)")
        if status:
            for secret in self.site.secrets(self.settings.environment):
                errors = errors.replace(secret, "...")
            words = "".join(f": {quoted(line)}" for line in errors.strip().splitlines()[-1:])
            raise ConnectorError(f"{name} ended with status {status}{words}")

    def _arm(self, instruction: Instruction, start: float, is_begun: bool = False) -> None:
        """The safe command is due at `start`, and again whenever a cap begins or ends."""
        if not self.settings.safe_command or (path := self.site.state_file) is None:
            return
        edges = {edge for cap in instruction.caps for edge in (cap.start, cap.end) if edge > start}
        times = sorted((edges if is_begun else {start, *edges}) - {math.inf})
        plan = {
            "token": self._token,
            "command": self.settings.safe_command,
            "folder": str(self.site.folder),
            "seconds": self.settings.timeout_seconds,
            "steps": [{"at": at, "input": _safe_document(instruction, at)} for at in times],
        }
        try:
            write_text(path, json.dumps(plan))
        except StorageError:
            raise ConnectorError(f"{path} cannot be written, for the safe command") from None
        if self._watchdog is None or self._watchdog.poll() is not None:
            self._watchdog = subprocess.Popen(
                [sys.executable, "-I", "-S", watchdog.__file__, path, self._token],
                bufsize=0,
                stdin=subprocess.PIPE,  # whose end tells it that the agent has gone
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=self._environment(),
                start_new_session=True,
            )
        elif self._watchdog.stdin:
            with suppress(OSError):
                os.set_blocking(self._watchdog.stdin.fileno(), False)
                self._watchdog.stdin.write(b"\n")  # so that it looks at the file now


def _safe_document(last: Instruction, seconds: float) -> dict[str, Any]:
    cap = last.cap_at(seconds)
    return {"site": last.point["site"], "last": last.point["id"], "cap": cap and cap.document()}
