"""One HTTP request, with a limit on its whole time and on the size of the answer.

A redirect is never followed, since it could carry a secret elsewhere. A library's own error may
quote the address, so only its kind is passed on.
"""

import re
import socket
import ssl
import threading
import time
from base64 import b64encode
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from urllib3.connection import HTTPConnection, HTTPSConnection, ProxyConfig
from urllib3.exceptions import InvalidHeader, SSLError
from urllib3.util import Retry, Url, parse_url
from urllib3.util.connection import allowed_gai_family, create_connection

from wattmesh.inputs.credentials import FeedError, filled, masked, private_file
from wattmesh.inputs.live_schema import Certificate, Client

_PORTS = {"http": 80, "https": 443}
# OpenSSL's codes, from x509_vfy.h.
_WRONG_NAME = (62, 64)
_STRICT_CHECKS = range(78, 95)


class Request(NamedTuple):
    url: str  # with its placeholders
    client: Client
    folder: Path  # that paths are relative to
    path: str = ""  # and query, added to the address's own
    query: str = ""
    body: bytes | None = None
    headers: Mapping[str, str] = {}


class StatusError(FeedError):
    def __init__(self, status: int, retry_after: str | None = None) -> None:
        advice = ": redirects are not followed, so give the final address" * (300 <= status < 400)
        advice += ": check the user and password in the proxy variable" * (status == 407)
        with suppress(InvalidHeader, ValueError, OverflowError):
            self.retry_seconds = Retry().parse_retry_after(retry_after or "0")
        advice += ", and asks for a pause" * (self.retry_seconds > 0)
        super().__init__(f"the server answered with status {status}{advice}")
        self.status = status


class _Plain(HTTPConnection):
    """urllib3 gives the whole time-out to each address of a name, and again to each byte."""

    give_up_at: float
    cleanup: ExitStack

    def _new_conn(self) -> socket.socket:
        whom = "proxy" if self.proxy else "server"
        try:
            found = socket.getaddrinfo(
                self._dns_host, self.port, allowed_gai_family(), socket.SOCK_STREAM
            )
        except (OSError, UnicodeError):
            raise FeedError(f"the {whom}'s name is not known") from None
        for index, (*_, address) in enumerate(found):
            # At least a third of what is left, or a name with many addresses would get no answer.
            seconds = (self.give_up_at - time.monotonic()) / min(len(found) - index, 3)
            try:
                host = socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0]
                sock = create_connection(
                    (host, int(address[1])), max(seconds, 1e-3), None, self.socket_options
                )
            except OSError:
                continue
            sock.settimeout(self.timeout)
            line = self.cleanup.enter_context(sock.dup())
            cutter = threading.Timer(self.give_up_at - time.monotonic(), _cut, (line,))
            cutter.daemon = True
            cutter.start()
            self.cleanup.callback(cutter.join)
            self.cleanup.callback(cutter.cancel)
            return sock
        raise FeedError(f"cannot connect to the {whom}")


class _Secure(_Plain, HTTPSConnection):
    pass


def send(request: Request, max_bytes: int, seconds: float | None = None) -> bytes:
    """The answer's body. With `max_bytes` of 0 it is not read."""
    seconds = seconds or request.client.timeout_seconds
    give_up_at = time.monotonic() + seconds
    try:
        body = _exchange(request, max_bytes, give_up_at)
    except FeedError:
        raise
    except Exception as error:
        if time.monotonic() < give_up_at:
            raise FeedError(failure_cause(error)) from None
        body = b""
    if time.monotonic() >= give_up_at:
        raise FeedError(f"no whole answer within {seconds:.3g} s")
    if len(body) > max_bytes:
        raise FeedError(f"the answer is larger than max_bytes ({max_bytes:,})")
    return body


def _exchange(request: Request, max_bytes: int, give_up_at: float) -> bytes:
    url = _address(request)
    path = (url.path or "").rstrip("/") + request.path if request.path else url.path or "/"
    query = "&".join(filter(None, (url.query, request.query)))
    target, headers = f"{path}?{query}" if query else path, _headers(request, url)
    proxy = _proxy(url) if request.client.proxy else None
    with ExitStack() as cleanup:
        connection = cleanup.enter_context(closing(_connection(url, proxy, request, give_up_at)))
        connection.give_up_at, connection.cleanup = give_up_at, cleanup
        login = {"Proxy-Authorization": _basic(proxy.auth)} if proxy and proxy.auth else {}
        if proxy and url.scheme == "https":
            connection.set_tunnel(*_end(url), login, proxy.scheme or "http")
        elif proxy:
            target, headers = f"http://{url.netloc}{target}", headers | login
        connection.connect()
        method = "GET" if request.body is None else "POST"
        connection.request(method, target, request.body, headers, preload_content=False)
        with closing(connection.getresponse()) as answer:
            if not 200 <= answer.status < 300:
                raise StatusError(answer.status, answer.headers.get("Retry-After"))
            # The second read raises an error if the answer was cut short.
            body = answer.read(max_bytes) if max_bytes else b""
            return body + answer.read(1) if max_bytes else body


def _address(request: Request) -> Url:
    """A secret is escaped, unless it is the whole address."""
    whole = masked(request.url) == "0"
    escape = str if whole else lambda secret: quote(secret, safe="")
    url = parse_url(filled(request.url, request.folder, escape))
    if url.scheme not in ("http", "https") or not url.host:
        raise FeedError("the address does not start with http:// or https://")
    return url


def _proxy(url: Url) -> Url | None:
    """urllib3 leaves the variables to its caller."""
    from urllib import request as standard

    proxies, (host, port) = standard.getproxies_environment(), _end(url)
    given = proxies.get(url.scheme or "", "").strip()
    if not given or standard.proxy_bypass_environment(f"{url.host}:{port}", proxies):  # type: ignore[attr-defined]
        return None
    for entry in proxies.get("no", "").split(","):
        with suppress(ValueError):
            if ip_address(host) in ip_network(entry.strip(), strict=False):
                return None
    with suppress(ValueError):
        proxy = parse_url(given if "://" in given else f"http://{given}")
        # An @ further on means that a part of the password would be taken for the host.
        if proxy.scheme in _PORTS and proxy.host and "@" not in "".join(filter(None, proxy[4:])):
            return proxy
    raise FeedError(
        f"{url.scheme}_proxy is not like http://USER:PASSWORD@HOST:PORT, with signs in the "
        "password written as %2F"
    )


def _end(url: Url) -> tuple[str, int]:
    return (url.host or "").strip("[]"), url.port or _PORTS[url.scheme or ""]


def _connection(url: Url, proxy: Url | None, request: Request, give_up_at: float) -> _Plain:
    options: dict[str, Any] = {"timeout": give_up_at - time.monotonic(), "proxy": proxy}
    if "https" not in (url.scheme, proxy and proxy.scheme):
        return _Plain(*_end(proxy or url), **options)
    if proxy and url.scheme == "https":
        options["proxy_config"] = ProxyConfig(None, False, None, None)
    if isinstance(client := request.client, Certificate):
        options["ssl_context"] = tls_context(client.ca_file, client, request.folder)
    ca_file = client.ca_file and str(request.folder / client.ca_file)
    return _Secure(*_end(proxy or url), ca_certs=ca_file, **options)


def tls_context(ca_file: str | None, own: Certificate, folder: Path) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file and folder / ca_file)
    except OSError:
        raise FeedError("ca_file cannot be read as certificates in PEM form") from None
    if own.cert_file:
        key, password = own.key_file and private_file(folder, own.key_file), own.key_password or ""
        try:
            # Never None, with which OpenSSL would ask at the terminal.
            context.load_cert_chain(folder / own.cert_file, key, filled(password, folder))
        except OSError:
            raise FeedError(
                "cert_file and its key are not in PEM form, do not match, or need key_password"
            ) from None
    return context


def _basic(auth: str) -> str:
    return f"Basic {b64encode(unquote(auth).encode()).decode()}"


def _headers(request: Request, url: Url) -> dict[str, str]:
    headers = {"user-agent": "wattmesh", "accept": "application/json", "connection": "close"}
    if url.auth:
        headers["authorization"] = _basic(url.auth)
    for name, template in request.client.headers.items():
        headers[name.lower()] = filled(template, request.folder)
    return {name.title(): text for name, text in headers.items()} | dict(request.headers)


def _cut(line: socket.socket) -> None:
    with suppress(OSError):
        line.shutdown(socket.SHUT_RDWR)


def failure_cause(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        if error.verify_code in _WRONG_NAME:  # Python's words for this quote the address
            return "the server's certificate is for another name: use that name in the address"
        fix = "see ca_file"
        if error.verify_code in _STRICT_CHECKS:
            fix = (
                "Python 3.13 and later hold certificates to RFC 5280. Issue them again, and give "
                "the authority keyUsage=critical,keyCertSign and basicConstraints=critical,CA:TRUE"
            )
        return f"the server's certificate is not trusted: {error.verify_message} ({fix})"
    if isinstance(error, SSLError) and isinstance(error.__cause__, OSError):
        return "ca_file cannot be read as certificates in PEM form"
    if isinstance(error, ssl.SSLError) and error.reason:
        return f"TLS failed ({error.reason}): check that the server speaks HTTPS on this port"
    if refusal := re.match(r"Tunnel connection failed: (\d{3})\b", str(error)):
        advice = ": check the user and password in https_proxy" * (refusal[1] == "407")
        return f"the proxy refused the tunnel with status {refusal[1]}{advice}"
    return f"the request failed ({type(error).__name__})"
