"""Output that another program reads a line at a time."""

import io
import json

from typer.testing import CliRunner

from wattmesh.cli import child
from wattmesh.cli.app import app
from wattmesh.status import status_client


def test_another_threads_log_cannot_split_a_line_to_the_launcher():
    class SharedPipe(io.StringIO):
        def write(self, text):
            return super().write(text + '{"event": "from another thread"}\n')

    child._tell(pipe := SharedPipe(), beat=3)
    assert json.loads(pipe.getvalue().splitlines()[0]) == {"beat": 3}


def test_a_watched_status_gives_a_line_of_json_for_each_look(monkeypatch):
    faults = ["second", "first"]

    def ask(place):
        if not faults:
            raise KeyboardInterrupt
        return [status_client.Asked("site", place, None, faults.pop())]

    monkeypatch.setattr(status_client, "ask", ask)
    monkeypatch.setattr("wattmesh.cli.commands.status._WATCH_SECONDS", 0)
    result = CliRunner().invoke(app, ["status", "here", "--watch", "--json"])
    lines = filter(None, result.stdout.splitlines())
    assert [json.loads(line)[0]["fault"] for line in lines] == ["first", "second"]
