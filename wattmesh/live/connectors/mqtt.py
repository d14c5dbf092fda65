"""An MQTT 5 broker: any series from a topic, and set-points that expire by themselves."""

import json
import math
import secrets
import ssl
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator

from wattmesh.inputs.clocks import find_zone
from wattmesh.inputs.credentials import FeedError, masked
from wattmesh.inputs.fields import Text
from wattmesh.inputs.live_schema import Certificate, ConnectorFeed, FilePath, Flag, Seconds
from wattmesh.live.connectors.base import Connector, ConnectorError, Instruction, Site, Value
from wattmesh.live.feeds.http_client import failure_cause, tls_context
from wattmesh.live.feeds.readings import finite
from wattmesh.live.feeds.remote import json_answer
from wattmesh.model.text import file_stem

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_RETAINED = "the broker has only a retained value, whose age is unknown: add time_pointer, or wait"


def _address(url: str) -> tuple[bool, str, int]:
    """Whether it is for TLS, the host and the port."""
    try:
        parts = urlsplit(url)
        if "@" not in url and parts.hostname and parts.path in ("", "/") and not parts.query:
            return parts.scheme == "mqtts", parts.hostname, parts.port or _PORTS[parts.scheme]
    except (ValueError, KeyError):
        pass
    raise ValueError(
        'must be like "mqtt://HOST:1883", or "mqtts://HOST" for TLS. A login goes in `username` '
        "and `password`."
    )


def _url(url: str) -> str:
    if masked(url) != "0":
        _address(masked(url))
    return url


def _topic(topic: str) -> str:
    if not topic or not topic.isprintable() or {"+", "#"} & set(topic) or len(topic) > 4_096:
        raise ValueError('must be one topic, like "site/meter", without + or #.')
    return topic


Topic = Annotated[Text, AfterValidator(_topic)]


class Settings(Certificate):
    url: Annotated[Text, AfterValidator(_url)]
    username: Text | None = None
    password: Text | None = None
    ca_file: FilePath | None = None
    publish: Flag = True
    topic: Topic | None = None  # above the three that it publishes
    done_topic: Topic | None = None
    timeout_seconds: Seconds = 5.0


class Mqtt(Connector[Settings]):
    Settings = Settings
    needs = {"paho": "mqtt"}
    listens = True

    def __init__(self, settings: Settings, site: Site) -> None:
        super().__init__(settings, site)
        if (settings.ca_file or settings.cert_file) and settings.url.startswith("mqtt:"):
            raise ValueError('certificates are for TLS. Begin the url with "mqtts://".')
        for key, feed in site.feeds.items():
            try:
                _topic(feed.topic or "")
            except ValueError as error:
                raise ValueError(f"the `topic` of {key} {error}") from None
            if feed.reads:
                raise ValueError(f"`topic` says what {key} reads. Remove `reads`.")
        self.follows = site.set_points if settings.publish else ()
        self._top = settings.topic or f"wattmesh/{file_stem(site.name)}"
        self._publishes = site.actuate and settings.publish
        self._client: Any = None
        self._answers: list[Any] = []  # the broker's, to the request under way
        self._news = threading.Condition()
        self._messages: dict[str, tuple[bytes, float | None]] = {}  # with the time of arrival

    def read(self) -> Mapping[str, Value]:
        self._connect()
        values: dict[str, Value] = {key: self._value(f) for key, f in self.site.feeds.items()}
        body, at = self._messages.get(self.settings.done_topic or "", (b"", None))
        alerts = ()
        if at and self.site.now() - at < self.site.slot_seconds:
            try:
                done = json.loads(body)
                values |= {key: finite(done[key]) for key in self.follows if key in done}
            except (ValueError, TypeError, RecursionError, FeedError):
                alerts = ("the message on done_topic is not a JSON object of numbers",)
        self.alerts = alerts
        return values

    def describe(self, instruction: Instruction) -> Sequence[str]:
        gists = {
            "setpoints": instruction.summary(self.follows),
            "caps": f"{len(instruction.caps)} in force or to come",
        }
        topics = (topic for topic, *_ in self._publications(instruction))
        return [f"publish to {topic}: {gists[topic.rpartition('/')[2]]}" for topic in topics]

    def apply(self, instruction: Instruction) -> None:
        for publication in self._publications(instruction):
            self._connect()
            self._publish(*publication)

    def fail_safe(self, last: Instruction) -> None:
        if self._publishes:
            self._connect()
            self._publish(f"{self._top}/setpoints", "")

    def close(self) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.reasoncodes import ReasonCode

        client, self._client = self._client, None
        if client:
            client.disconnect(ReasonCode(PacketTypes.DISCONNECT, "Disconnect with will message"))
            client.loop_stop()

    def _publications(self, instruction: Instruction) -> list[tuple[str, str, float]]:
        if not self.settings.publish:
            return []
        document, caps = instruction.document(), instruction.caps
        found = [(f"{self._top}/setpoints", json.dumps(document), instruction.lapses_at)]
        if self.site.config.role == "back_end":
            body = json.dumps({"site": self.site.name, "caps": document["caps"]})
            found.insert(0, (f"{self._top}/caps", body, caps[-1].end if caps else math.inf))
        return found

    def _value(self, feed: ConnectorFeed) -> Value:
        if (message := self._messages.get(feed.topic or "")) is None:
            return ConnectorError("nothing has come on its topic yet")
        body, arrived = message
        if len(body) > feed.max_bytes:
            return ConnectorError(f"the message is larger than max_bytes ({feed.max_bytes:,})")
        if arrived is None and feed.time_pointer is None and "*" not in feed.pointer:
            return ConnectorError(_RETAINED)
        zone = find_zone(self.site.config.run.timeline.timezone)
        try:
            return json_answer(body, feed, zone, arrived or self.site.now())
        except FeedError as error:
            return error

    def _connect(self) -> None:
        if self._client and self._client.is_connected():
            return
        from paho.mqtt import client as paho
        from paho.mqtt.enums import CallbackAPIVersion

        self.close()
        settings, site = self.settings, self.site
        try:
            is_secure, host, port = _address(site.filled(settings.url))
        except ValueError as error:
            raise ConnectorError(f"the url {str(error).rstrip('.')}") from None
        # Its own id each time, or a commissioning would throw a running agent off the broker.
        name, version = f"wattmesh{secrets.token_hex(6)}", CallbackAPIVersion.VERSION2
        self._client = client = paho.Client(
            version, name, protocol=paho.MQTTv5, reconnect_on_failure=False
        )
        client.connect_timeout = settings.timeout_seconds
        client.on_connect = lambda _client, _data, _flags, reason, _more: self._hear([reason])
        client.on_subscribe = lambda _client, _data, _id, reasons, _more: self._hear(reasons)
        client.on_publish = lambda _client, _data, _id, reason, _more: self._hear([reason])
        client.on_message = self._receive
        if settings.username or settings.password:
            login = (site.filled(text or "") for text in (settings.username, settings.password))
            client.username_pw_set(*login)
        if is_secure:
            client.tls_set_context(tls_context(settings.ca_file, settings, site.folder))
        if self._publishes:
            client.will_set(f"{self._top}/status", "offline", 1, retain=True)

        def dial() -> None:
            try:
                # A broker gives up after one and a half of these, which is within two slots.
                client.connect(host, port, keepalive=int(min(max(site.slot_seconds, 2), 60)))
            except OSError as error:
                if isinstance(error, ssl.SSLError):
                    raise ConnectorError(failure_cause(error)) from None
                raise ConnectorError("cannot connect to the broker") from None
            client.loop_start()

        self._request("the connection", dial)
        topics = {settings.done_topic, *(feed.topic for feed in site.feeds.values())}
        if wanted := [(topic, 1) for topic in topics if topic]:
            self._request("a subscription", lambda: client.subscribe(wanted))
        if self._publishes:
            self._publish(f"{self._top}/status", "online")

    def _publish(self, topic: str, body: str, end: float = math.inf) -> None:
        from paho.mqtt.packettypes import PacketTypes
        from paho.mqtt.properties import Properties

        properties = Properties(PacketTypes.PUBLISH)
        if end < math.inf:
            properties.MessageExpiryInterval = int(min(max(end - time.time(), 1), 2**32 - 1))
        self._request("a message", lambda: self._client.publish(topic, body, 1, True, properties))

    def _request(self, what: str, send: Any) -> None:
        self._answers = []
        send()
        with self._news:
            if not self._news.wait_for(lambda: self._answers, self.settings.timeout_seconds):
                raise ConnectorError(
                    f"the broker did not answer {what} within {self.settings.timeout_seconds:g} s"
                )
        if refusals := [reason for reason in self._answers if reason.is_failure]:
            raise ConnectorError(f"the broker refused {what}: {str(refusals[0]).lower()}")

    def _hear(self, reasons: Sequence[Any]) -> None:
        with self._news:
            self._answers = list(reasons)
            self._news.notify_all()

    def _receive(self, _client: Any, _data: Any, message: Any) -> None:
        """In paho's thread. A broker flags as retained only what it had before the subscription."""
        known = self._messages.get(message.topic, (None, None))
        if not (message.retain and message.payload == known[0]):
            arrived = None if message.retain else self.site.now()
            self._messages[message.topic] = message.payload, arrived
