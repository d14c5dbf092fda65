"""What feeds and the webhook assume of servers, proxies and certificates."""

import json
import os
import socket
import ssl
import subprocess
import sys
import time
from base64 import b64encode
from contextlib import ExitStack
from email.utils import formatdate
from types import SimpleNamespace

import pytest
import urllib3.connection

from tests.live.polling import polled, poller_of
from tests.processes import wait_for
from tests.servers import mock_server, raw, server, tool, tunnel_to  # noqa: F401
from wattmesh.hosts.logs import make_logger
from wattmesh.inputs.live_schema import Webhook
from wattmesh.live.webhook import Poster

# ruff: noqa: F811
LOGIN = f"Basic {b64encode(b'me:s3cr3t/@').decode()}"


@pytest.fixture(autouse=True)
def no_proxy_variables(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def with_login(url):
    return url.replace("//", "//me:s3cr3t%2F%40@")


def busy(retry_after):
    return raw(f"HTTP/1.0 429 Busy\r\nRetry-After: {retry_after}\r\n\r\n")


def certified(folder, *extensions):
    """A server's context, whose certificate `ca.pem` has signed."""
    start = [tool("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-config", os.devnull]
    for words, added in (
        (
            "-keyout ca.key -out ca.pem -subj /CN=ca",
            ("basicConstraints=critical,CA:TRUE", *extensions),
        ),
        (
            "-keyout key.pem -out own.pem -subj /CN=own -CA ca.pem -CAkey ca.key",
            ("subjectAltName=IP:127.0.0.1", "authorityKeyIdentifier=keyid"),
        ),
    ):
        options = [w for text in ("subjectKeyIdentifier=hash", *added) for w in ("-addext", text)]
        subprocess.run(
            [*start, *words.split(), *options], cwd=folder, check=True, capture_output=True
        )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "own.pem", folder / "key.pem")
    return tls


@pytest.fixture
def tls(tmp_path):
    return certified(tmp_path, "keyUsage=critical,keyCertSign")


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("600", 600), (600, 600), ("9" * 400, 900), (-600, 15), ("0", 15), ("-5", 15), ("soon", 15)],
    ids=lambda value: repr(value)[:9],
)
def test_a_feed_pauses_as_asked_within_a_bound(tmp_path, server, header, seconds):
    dated = isinstance(header, int)
    answers = iter(
        [busy(formatdate(time.time() + header, usegmt=True) if dated else header), raw("")]
    )
    server.answer = lambda handler: next(answers)(handler)
    poller, pauses = poller_of(tmp_path, url=server.url), []
    poller._stopped = SimpleNamespace(is_set=lambda: len(pauses) == 2, wait=pauses.append)
    poller._run(15)
    assert seconds - 60 < pauses[0] <= seconds and pauses[1] <= 15


def test_the_webhook_pauses_as_asked_but_not_beyond_the_set_point(tmp_path, server):
    server.answer = busy(30)
    poster = Poster(Webhook(url=server.url), tmp_path, lambda _: 60, make_logger("site"))
    pauses, wait = [], poster._changed.wait_for

    def skip(condition, seconds=None):
        if seconds is None:
            return wait(condition)
        pauses.append(seconds)
        server.answer = busy(3600)

    poster._changed.wait_for = skip
    poster.post({"id": "a", "slot": 0})
    wait_for(lambda: poster.counts["undelivered"])
    server.answer = 204
    poster.post({"id": "b", "slot": 1})
    poster.close(60)
    assert pauses == [30] and poster.counts == {"delivered": 1, "retried": 1, "undelivered": 1}


@pytest.mark.parametrize(("form", "key"), [(None, "a-1"), ("bare", "a-1"), ("quoted", '"a-1"')])
def test_the_idempotency_key_is_quoted_only_on_request(tmp_path, server, form, key):
    hook = Webhook(url=server.url, idempotency_key=form)
    poster = Poster(hook, tmp_path, lambda _: 60, make_logger("site"))
    poster.post({"id": "a-1", "slot": 1})
    poster.close(60)
    (request,) = server.requests
    assert (request.headers["Idempotency-Key"], json.loads(request.body)["id"]) == (key, "a-1")


@pytest.mark.skipif(sys.platform != "linux", reason="a full backlog is silent only on Linux")
def test_a_silent_address_leaves_time_for_the_next(tmp_path, server, monkeypatch):
    server.answer, port, resolve = 41.5, int(server.url.rpartition(":")[2]), socket.getaddrinfo
    hosts = {"two.test": ["127.0.0.2", "127.0.0.1", "127.0.0.2"]}
    monkeypatch.setattr(
        socket,
        "getaddrinfo",
        lambda name, *rest: [a for host in hosts.get(name, [name]) for a in resolve(host, *rest)],
    )
    with ExitStack() as stack:
        stack.enter_context(socket.create_server(("127.0.0.2", port), backlog=0))
        stack.enter_context(socket.create_connection(("127.0.0.2", port)))
        silent = polled(tmp_path, url=f"http://127.0.0.2:{port}", timeout_seconds=0.1)
        poll = polled(tmp_path, url=f"http://two.test:{port}", timeout_seconds=3)
    assert silent.fault == "cannot connect to the server" and poll.readings[0].value == 41.5
    assert server.requests[0].headers["Host"] == f"two.test:{port}"


@pytest.mark.parametrize(
    ("keys", "no_proxy", "is_proxied"),
    [
        ({}, "", False),
        ({"proxy": False}, "", False),
        ({"proxy": True}, "", True),
        ({"proxy": True}, "a.test, 127.0.0.1:1, 127.1.0.0/16", True),
        *(({"proxy": True}, text, False) for text in ("*", "a.test, 127.0.0.1", "127.0.0.0/8")),
    ],
)
def test_a_proxy_is_a_choice(tmp_path, server, monkeypatch, keys, no_proxy, is_proxied):
    with mock_server() as proxy:
        server.answer, proxy.answer = 1.0, 2.0
        monkeypatch.setenv("http_proxy", with_login(proxy.url))
        monkeypatch.setenv("NO_PROXY", no_proxy)
        poll = polled(tmp_path, url=f"{server.url}/p?a=1", **keys)
    assert poll.readings[0].value == (2 if is_proxied else 1)
    (request,) = server.requests + proxy.requests
    assert request.path == server.url * is_proxied + "/p?a=1"
    assert request.headers["Host"] == server.url.removeprefix("http://")
    assert request.headers["Proxy-Authorization"] == (LOGIN if is_proxied else None)


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_https_goes_through_a_tunnel(tmp_path, tls, monkeypatch, scheme):
    with mock_server(tls) as secure, mock_server(tls if scheme == "https" else None) as proxy:
        secure.answer, proxy.answer = 41.5, tunnel_to(secure.url)
        monkeypatch.setenv("HTTPS_PROXY", with_login(proxy.url).removeprefix("http://"))
        assert "not trusted" in polled(tmp_path, url=secure.url, proxy=True).fault
        keys = {"url": secure.url, "proxy": True, "ca_file": "ca.pem", "headers": {"X-A": "b"}}
        assert polled(tmp_path, **keys).readings[0].value == 41.5
        poster = Poster(Webhook(**keys), tmp_path, lambda _: 60, make_logger("site"))
        poster.post({"id": "a", "slot": 0})
        poster.close(60)
    assert poster.counts["delivered"] == 1 and len(proxy.requests) >= len(secure.requests) == 2
    for request in proxy.requests:
        assert request.path == secure.url.removeprefix("https://") and "X-A" not in request.headers
        assert request.headers["Proxy-Authorization"] == LOGIN
    assert not any("Proxy-Authorization" in request.headers for request in secure.requests)


def test_a_proxys_faults_are_told_without_a_secret(tmp_path, server, monkeypatch):
    def fault(proxy, scheme="https", **keys):
        monkeypatch.setenv(f"{scheme}_proxy", proxy)
        url = server.url.replace("http", scheme)
        found = polled(tmp_path, url=url, proxy=True, **keys).fault
        assert "s3cr3t" not in found and "127.0" not in found
        return found

    def drip(handler):
        handler.wfile.write(b"HTTP/1.0 200 OK\r\nX: ")
        while not server.closing.wait(0.02):
            handler.wfile.write(b"1")

    server.answer = raw("HTTP/1.0 407 s3cr3t\r\n\r\n")
    for scheme in ("http", "https"):
        assert "407: check the user" in fault(with_login(server.url), scheme)
    for wrong in (
        "socks5://me:s3cr3t@127.0.0.1",
        "127.0.0.1:s3cr3t",
        "127.0.0.1:1/s3cr3t@127.0.0.1",
    ):
        assert "https_proxy is not like" in fault(wrong)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = with_login(f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert fault(address) == "cannot connect to the proxy"
    server.answer = drip
    assert "within 0.2 s" in fault(server.url, timeout_seconds=0.2)


def test_https_needs_a_trusted_certificate_and_says_what_is_wrong(tmp_path, tls):
    def fault(url, ca_file="ca.pem"):
        return polled(tmp_path, url=url, ca_file=ca_file).fault

    with mock_server(tls) as secure:
        secure.answer = 41.5
        assert fault(secure.url) is None
        assert "not trusted: unable to get local issuer" in fault(secure.url, None)
        assert "ca_file cannot be read" in fault(secure.url, "key.pem")
        wrong_name = fault(secure.url.replace("127.0.0.1", "localhost"))
        assert "another name" in wrong_name and "localhost" not in wrong_name


def test_an_authority_without_key_usage_is_refused_with_the_cause(tmp_path, monkeypatch):
    if sys.version_info < (3, 13):  # from then on, urllib3 sets this flag itself
        create = urllib3.connection.create_urllib3_context

        def strict(**options):
            return create(**options | {"verify_flags": ssl.VERIFY_X509_STRICT})

        monkeypatch.setattr(urllib3.connection, "create_urllib3_context", strict)
    with mock_server(certified(tmp_path)) as secure:
        fault = polled(tmp_path, url=secure.url, ca_file="ca.pem").fault
    assert "does not include key usage" in fault and "keyUsage=critical,keyCertSign" in fault
