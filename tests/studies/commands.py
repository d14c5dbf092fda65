"""The command line, run inside the test's process, which saves a second of imports each time."""

import io
import signal
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

import pytest

from wattmesh.cli.app import main


class Done(NamedTuple):
    status: int
    out: str
    err: str


def wattmesh(*arguments):
    with (
        mock.patch("sys.argv", ["wattmesh", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as stop,
    ):
        main()
    return Done(stop.value.code or 0, out.getvalue(), err.getvalue())
