import base64
import math
import os

import pytest

from tests.live.polling import polled
from tests.servers import mock_server, server, tool  # noqa: F401
from tests.virtual_cluster import EPOCH, live_document
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError

# ruff: noqa: F811
SECRET = "s3cr3t/+&value"
URL = "http://127.0.0.1/"


def test_a_json_value_is_found_scaled_and_dated(tmp_path, server):
    server.answer = {"a/b": [{"p": 1}, {"p": "2.5", "at": "2030-01-01T00:59:00"}]}
    dated = {"time_pointer": "/a~1b/-1/at", "timezone": "Europe/Berlin"}
    poll = polled(tmp_path, url=server.url, pointer="/a~1b/1/p", scale=10, offset=1, **dated)
    assert (poll.readings, poll.fault) == (((EPOCH - 60, 26.0),), None)


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        ({"p": None}, "null"),
        ({"p": math.nan}, "NaN"),
        ({"p": True}, "not a number"),
        ({"p": 10**400}, "not a number"),
        ({"p": -1}, "out of range"),
        ({"q": 1}, 'nothing at "/p"'),
        (b"<html>", "not JSON"),
        (b"[" * 3000, "not JSON"),
        (b" " * 5000 + b'{"p": 1}', "larger than max_bytes"),
        (503, "status 503"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_answer_is_no_value(tmp_path, server, answer, fault):
    server.answer = answer
    poll = polled(tmp_path, "demand_mw", url=server.url, pointer="/p", max_bytes=4000)
    assert not poll.readings and fault in poll.fault


def test_an_answer_that_is_cut_short_is_not_taken_for_a_smaller_number(tmp_path, server):
    half = b"HTTP/1.0 200 OK\r\nContent-Length: 4\r\n\r\n12"
    server.answer = lambda handler: handler.wfile.write(half) and None
    assert not polled(tmp_path, url=server.url).readings


@pytest.mark.parametrize("start", [b"HTTP/1.0 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n1"])
def test_the_time_limit_covers_an_answer_that_drips_for_ever(tmp_path, server, start):
    def drip(handler):
        handler.wfile.write(start)
        while not server.closing.wait(0.02):
            handler.wfile.write(b"1")

    server.answer = drip
    assert "within 0.2 s" in polled(tmp_path, url=server.url, timeout_seconds=0.2).fault


def test_secrets_are_sent_but_never_told_or_redirected(tmp_path, server, monkeypatch):
    monkeypatch.setenv("FEED_KEY", SECRET)
    (tmp_path / "token").write_text("from-a-file\n")
    url = server.url.replace("//", "//me:${FEED_KEY}@") + "/p?key=${FEED_KEY}"
    table = {"url": url, "headers": {"X-Api-Key": "${file:token}"}}
    with mock_server() as elsewhere:
        redirect = f"HTTP/1.0 302 {SECRET}\r\nLocation: {elsewhere.url}/{SECRET}\r\n\r\n".encode()
        for raw in (redirect, SECRET.encode(), f"HTTP/1.0 200 OK\r\n\r\n{SECRET}".encode()):
            server.answer = lambda handler, raw=raw: handler.wfile.write(raw) and None
            fault = polled(tmp_path, **table).fault
            assert fault and "s3cr3t" not in fault
        assert elsewhere.requests == []
    request = server.requests[0]
    assert request.path == "/p?key=s3cr3t%2F%2B%26value"
    assert request.headers["X-Api-Key"] == "from-a-file"
    assert base64.b64decode(request.headers["Authorization"][6:]).decode() == f"me:{SECRET}"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_growing_file_gives_its_present_row_and_those_to_come(tmp_path, encoding):
    old = ["2029-12-31T10:00:00Z;Köln;1,5"] * 500
    rows = ["2029-12-31 23:55;Köln;2,5", "2029-12-31 23:55;Bonn;9", f"{EPOCH + 300:.0f};Köln;3,5"]
    text = "\r\n".join(["Time;Node;Price €", *old, *rows, "2030-01-01T00:10:00Z;Köln;4"])
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    poll = polled(tmp_path, follow="p.csv", column="price €", where={"node": "Köln"}, max_bytes=999)
    assert poll.readings[-2:] == ((EPOCH - 300, 2.5), (EPOCH + 300, 3.5))


def test_a_file_without_times_is_as_old_as_its_last_write(tmp_path):
    (path := tmp_path / "p.csv").write_text("kw\n5\n-0.2\n")
    os.utime(path, (0, path.stat().st_mtime - 3600))
    ((seconds, value),) = polled(tmp_path, "solar_mw", follow="p.csv", column="kw").readings
    assert (seconds, value) == (pytest.approx(EPOCH - 3600, abs=300), 0.0)


def test_a_file_that_cannot_give_a_value_says_why(tmp_path):
    def fault(name):
        return polled(tmp_path, follow=name, column="kw").fault

    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "new.csv").write_text("time,kw\n2030-01")
    (tmp_path / "other.csv").write_text("time,mw\n2030-01-01,1\n")
    assert "No such file" in fault("absent.csv")
    assert "not an ordinary file" in fault("pipe")
    assert "no whole row" in fault("new.csv")
    assert 'no column "kw"' in fault("other.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"buy_price": {"url": "http://me:s3cr3t@127.0.0.1/"}}, "holds a password"),
        ({"buy_price": {"url": URL + "?securityToken=s3cr3t"}}, "holds a password"),
        ({"webhook": {"url": URL, "headers": {"Authorization": "s3cr3t"}}}, "holds a secret"),
        ({"webhook": "file:///s3cr3t"}, "must be an address"),
        ({"webhook": {"url": URL, "header": {}}}, 'Did you mean "headers"'),
        ({"buy_price": {"url": URL, "pointer": "a.b"}}, "JSON pointer"),
        ({"buy_price": {"url": URL, "safe_valeu": 1}}, 'Did you mean "safe_value"'),
        ({"buy_price": {"prometheus": URL}}, '"query" is missing'),
        ({"capacity_mw": {"url": URL}}, "needs its bounds"),
        ({"measured_queue_mwh": 3}, "must be a live source"),
        ({"measured_queue_mwh": {"url": URL, "pionter": ""}}, 'Did you mean "pointer"'),
        ({"solar_mw": {"url": URL, "safe_value": -1}}, "cannot be negative"),
    ],
)
def test_a_bad_table_is_refused_without_repeating_a_secret(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        build_scenario(live_document(back_end=changes), live=True)
    assert "s3cr3t" not in str(caught.value) and '"site"' in str(caught.value)


def test_live_demand_needs_its_bound_and_the_wall_clock():
    document = live_document(front_end={"demand_mw": {"url": URL}})
    with pytest.raises(InputError, match="--clock wall"):
        build_scenario(document)
    del document["front_end"][0]["demand_max_mw"]
    with pytest.raises(InputError, match="needs demand_max_mw"):
        build_scenario(document, live=True)
