"""The site's end of OpenADR's simple HTTP pull, which the standard calls the VEN.

openleadr writes, validates and signs the messages. They are sent as a feed's requests are, since
openleadr's own client only logs its failures, and opts in or out before a site could decide.
"""

import secrets
import time
import warnings
from typing import Any
from xml.sax.saxutils import escape

from wattmesh.inputs.credentials import private_file
from wattmesh.live.connectors.base import ConnectorError, Site
from wattmesh.live.connectors.openadr.events import (
    Event,
    Settings,
    events_in,
    requested_poll_seconds,
    text_at,
)
from wattmesh.live.feeds.http_client import Request, send

_MOST_BYTES = 2**22
_MOST_POLLS = 10  # in a row, while the server has more to say
_HEADERS = {"Content-Type": "application/xml", "Accept": "application/xml"}
_SIGNED = "{http://openadr.org/oadr-2.0b/2012/07}oadrSignedObject"
# For each request of the server's that needs nothing but an answer: the service, and the answer.
_COURTESIES = {
    "oadrRequestReregistration": ("EiRegisterParty", "oadrResponse"),
    "oadrCancelPartyRegistration": ("EiRegisterParty", "oadrCanceledPartyRegistration"),
    "oadrRegisterReport": ("EiReport", "oadrRegisteredReport"),
    "oadrCreateReport": ("EiReport", "oadrCreatedReport"),
}

# They are for its own authors, and would spoil the log.
warnings.filterwarnings("ignore", module="signxml|openleadr")


class Ven:
    def __init__(self, settings: Settings, site: Site) -> None:
        self.is_in_step = False  # if not, all events are asked for again
        self._settings, self._site = settings, site
        self._ven_id = settings.ven_id or ""
        self._registration: str | None = None
        self._request_id = ""  # of the events' last distribution
        self._poll_seconds = self._poll_at = 0.0

    def events(self) -> list[Event] | None:
        """All that stand, or None if there is no news."""
        # Commissioning leaves alone the registration of an agent that may be running.
        only_looks = self._site.state_folder is None and self._ven_id
        if self._registration is None and not only_looks:
            self._register()
        if not self.is_in_step:
            kind, message = self._ask("EiEvent", "oadrRequestEvent")
            if kind not in ("oadrDistributeEvent", "oadrResponse"):
                self._registration = None
                raise ConnectorError(
                    "the server does not know this site: check ven_name and ven_id"
                )
            self.is_in_step = True
            return self._distributed(message)
        return self._poll() if time.monotonic() >= self._poll_at else None

    def answer(self, event: Event, opts_in: bool) -> None:
        response = _fine(self._request_id)
        own = {"event_id": escape(event.id), "modification_number": event.modification}
        own["opt_type"] = "optIn" if opts_in else "optOut"
        self._ask(
            "EiEvent", "oadrCreatedEvent", response=response, event_responses=[response | own]
        )

    def _register(self) -> None:
        _, message = self._ask(
            "EiRegisterParty",
            "oadrCreatePartyRegistration",
            ven_name=escape(self._settings.ven_name),
            profile_name="2.0b",
            transport_name="simpleHttp",
            transport_address="",
            report_only=False,
            xml_signature=self._settings.vtn_fingerprint is not None,
            http_pull_model=True,
        )
        if message is None or not (registration := text_at(message, "registrationID")):
            raise ConnectorError("the server refused to register this site: check ven_name")
        self._ven_id = text_at(message, "venID") or self._ven_id
        self._poll_seconds = requested_poll_seconds(message)
        self._ask("EiReport", "oadrRegisterReport", reports=[])
        self._registration, self.is_in_step = registration, False

    def _poll(self) -> list[Event] | None:
        self._poll_at = time.monotonic() + self._poll_seconds
        for _ in range(_MOST_POLLS):
            kind, message = self._ask("OadrPoll", "oadrPoll")
            if kind == "oadrDistributeEvent":
                return self._distributed(message)
            if kind not in _COURTESIES:
                break
            service, answer = _COURTESIES[kind]
            fields = {"response": _fine(text_at(message, "requestID"))}
            registration = escape(self._registration or "")
            if service == "EiRegisterParty":
                self._registration = None
            self._ask(service, answer, registration_id=registration, **fields)
            if self._registration is None:
                break
        return None

    def _distributed(self, message: Any) -> list[Event]:
        self._request_id = (message.findtext("{*}requestID") or "").strip()
        return events_in(message, self._settings, self._ven_id, self._site.config.run.currency)

    def _ask(self, service: str, kind: str, **fields: Any) -> tuple[str, Any]:
        """The answer's kind and its element. A server may answer with nothing."""
        from openleadr import messaging

        settings, folder = self._settings, self._site.folder
        fields |= {"request_id": secrets.token_hex(8), "ven_id": escape(self._ven_id) or None}
        if settings.vtn_fingerprint and settings.cert_file:
            fields["cert"] = (folder / settings.cert_file).read_bytes()
            fields["key"] = private_file(
                folder, settings.key_file or settings.cert_file
            ).read_bytes()
            fields["passphrase"] = settings.key_password and self._site.filled(
                settings.key_password
            )
        body = messaging.create_message(kind, **fields).encode()
        request = Request(settings.url, settings, folder, f"/{service}", "", body, _HEADERS)
        if not (answer := send(request, _MOST_BYTES)).strip():
            return "", None
        try:
            tree = messaging.validate_xml_schema(answer)
            message = tree.find(_SIGNED)[0]
        except Exception:  # lxml's text would quote the answer
            raise ConnectorError("the answer is not OpenADR 2.0b: check the url") from None
        if settings.vtn_fingerprint:
            try:
                messaging.validate_xml_signature(tree, settings.vtn_fingerprint)
            except Exception:
                raise ConnectorError("the answer is not signed by vtn_fingerprint") from None
        if not (code := text_at(message, "eiResponse/responseCode") or "200").startswith("2"):
            if kind != "oadrCreatedEvent":
                self._registration = None
            raise ConnectorError(f"the server refused {kind} with code {code}")
        return message.tag.rpartition("}")[2], message


def _fine(request_id: str) -> dict[str, Any]:
    return {"response_code": 200, "response_description": "OK", "request_id": escape(request_id)}
