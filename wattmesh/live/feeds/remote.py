"""A value from a server: anywhere in a JSON document, or from a Prometheus query."""

import json
from datetime import tzinfo
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import JsonFeed, PrometheusFeed
from wattmesh.inputs.problems import quoted
from wattmesh.live.feeds.http_client import Request, StatusError, send
from wattmesh.live.feeds.readings import Reading, finite, moment_seconds


def read_json(feed: JsonFeed, folder: Path, zone: tzinfo, now_seconds: float) -> Reading:
    document = _document(Request(feed.url, feed, folder), feed.max_bytes)
    value = finite(_at(document, feed.pointer))
    if feed.time_pointer is None:
        return Reading(now_seconds, value)
    seconds = moment_seconds(_at(document, feed.time_pointer), zone, now_seconds)
    return Reading(min(seconds, now_seconds), value)  # it may be stamped with its interval's end


def read_prometheus(feed: PrometheusFeed, folder: Path, now_seconds: float) -> Reading:
    query = urlencode({"query": feed.query})
    try:
        document = _document(
            Request(feed.prometheus, feed, folder, "/api/v1/query", query), feed.max_bytes
        )
    except StatusError as error:
        if error.status in (400, 422):
            raise FeedError(f"Prometheus refused the query (status {error.status})") from None
        raise
    match document:
        case {"data": {"resultType": "scalar", "result": [_, value]}}:
            return Reading(now_seconds, finite(value))
        case {"data": {"resultType": "vector", "result": [{"value": [_, value]}]}}:
            return Reading(now_seconds, finite(value))
        case {"data": {"resultType": "vector", "result": []}}:
            raise FeedError("the query matches no series")
        case {"data": {"resultType": "vector", "result": [_, _, *more]}}:
            raise FeedError(f"the query gives {len(more) + 2} series: narrow it, or use sum()")
    raise FeedError("the answer is not that of a Prometheus query for one number")


def _document(request: Request, max_bytes: int) -> Any:
    body = send(request, max_bytes)
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise FeedError("the answer is not JSON") from None


def _at(document: Any, pointer: str) -> Any:
    """As in RFC 6901, except that a negative index counts from a list's end."""
    for step in pointer.split("/")[1:]:
        key = step.replace("~1", "/").replace("~0", "~")
        try:
            document = document[int(key)] if isinstance(document, list) else document[key]
        except (LookupError, TypeError, ValueError):
            raise FeedError(f"the answer has nothing at {quoted(pointer)}") from None
    return document
