"""Values from a server: anywhere in a JSON document, or from a Prometheus query."""

import json
import math
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import numpy as np

from wattmesh.inputs.credentials import FeedError
from wattmesh.inputs.live_schema import DocumentFeed, JsonFeed, PrometheusFeed
from wattmesh.inputs.problems import quoted
from wattmesh.live.feeds.http_client import Request, StatusError, send
from wattmesh.live.feeds.json_pointer import Place, at, every, keys_in
from wattmesh.live.feeds.promql import sample_time_query
from wattmesh.live.feeds.readings import Answer, Reading, finite
from wattmesh.model.errors import InputError

if TYPE_CHECKING:
    from wattmesh.live.feeds.row_clock import RowTimes

_SAMPLE_ROWS = 12
_NO_AGE = (
    "Prometheus cannot tell the age of this query's samples, so a dead exporter may look fresh. "
    "Add time_query."
)


class _NoNumberError(FeedError):
    """Prometheus answered, and the fault is the query's."""


def read_json(feed: JsonFeed, folder: Path, zone: tzinfo, now_seconds: float) -> Answer:
    return json_answer(
        send(Request(feed.url, feed, folder), feed.max_bytes), feed, zone, now_seconds
    )


def json_answer(body: bytes, feed: DocumentFeed, zone: tzinfo, now_seconds: float) -> Answer:
    document = _document(body)
    if () not in (items := every(document, feed.pointer)):
        return _list_answer(document, items, feed, zone, now_seconds)
    value = finite(items[()])
    if feed.time_pointer is None:
        return Answer([Reading(now_seconds, value)])
    stamp = str(at(document, feed.time_pointer))
    times = _times(document, [stamp], np.zeros(1), feed, zone, now_seconds)
    return Answer([Reading(times.stamps.item(), value)], " ".join(times.doubts) or None)


def _list_answer(
    document: Any, items: dict[Place, Any], feed: DocumentFeed, zone: tzinfo, now_seconds: float
) -> Answer:
    """Without a `time_pointer`, the keys that the last `*` stands for are the times."""
    stamps = {place: place[-1] for place in items}
    if feed.time_pointer is not None:
        stamps = every(document, feed.time_pointer)
    if not (places := [place for place in stamps if place in items]):
        raise FeedError("pointer and time_pointer must have their * in the same lists")
    values = np.array([_or_nan(items[place]) for place in places])
    times = _times(document, [str(stamps[p]) for p in places], values, feed, zone, now_seconds)
    order = [row for row in np.argsort(times.starts, kind="stable") if times.starts[row] > -np.inf]
    readings = [Reading(times.starts.item(row), values.item(row)) for row in order]
    return Answer(readings, " ".join(times.doubts) or None, is_list=True)


def _or_nan(given: object) -> float:
    try:
        return finite(given)
    except FeedError:
        return math.nan


def _times(
    document: Any,
    stamps: list[str],
    values: Any,
    feed: DocumentFeed,
    zone: tzinfo,
    now_seconds: float,
) -> "RowTimes":
    from wattmesh.inputs.series.layout import Head, TimeKeys, detect_layout
    from wattmesh.live.feeds.row_clock import row_times

    pointer = feed.time_pointer
    name = _name(pointer or "")
    # The keys beside it tell the publisher, as a file's header does.
    beside = None if pointer is None else at(document, pointer.rpartition("/")[0])
    others = [key for key in beside if key.strip() != name] if isinstance(beside, dict) else []
    head = Head("", [], [name, *others], [[stamp] for stamp in stamps[:_SAMPLE_ROWS]])
    try:
        layout, columns = detect_layout(head, TimeKeys(name, feed.timezone, feed.stamp, None), zone)
        if columns != [0]:
            raise InputError("it is only a part of the time")
        times = row_times([stamps], values, layout, feed.date_order, now_seconds)
    except InputError:  # its text would quote the answer
        times = None
    if times is not None and not np.isnan(times.stamps).all():
        return times
    if pointer is None:
        raise FeedError(f"the items at {quoted(feed.pointer)} need times. Add time_pointer")
    raise FeedError(
        f"the time at {quoted(pointer)} cannot be read, or could be read two ways "
        "(see date_order and timezone)"
    )


def _name(pointer: str) -> str:
    """Its last key. Those before it may be regions such as PT or CT, so only UTC is heeded."""
    keys = [key for key in keys_in(pointer) if key != "*" and not key.lstrip("-").isdigit()]
    *above, last = keys or ["time"]
    return " ".join([*(key for key in above if key.upper() in ("UTC", "GMT")), last]).strip()


def read_prometheus(feed: PrometheusFeed, folder: Path, now_seconds: float) -> Answer:
    """An answer is stamped with the time of asking, so the samples' time takes a second query."""
    asked, value = _ask(feed, folder, query=feed.query)
    sampled = None
    if query := feed.time_query or sample_time_query(feed.query):
        try:
            sampled = _ask(feed, folder, query=query, time=f"{asked:.3f}")[1]
            if sampled < 1e9:
                raise _NoNumberError("the value is not Unix time in seconds")
        except _NoNumberError as error:
            if feed.time_query:
                raise FeedError(f"time_query: {error}") from None
            sampled = None
    if sampled is None:
        return Answer([Reading(now_seconds, value)], _NO_AGE)
    # Both times are the server's, so it does not matter whether its clock is right.
    return Answer([Reading(now_seconds - (asked - sampled), value)], sampled=sampled)


def _ask(feed: PrometheusFeed, folder: Path, **parameters: str) -> tuple[float, float]:
    """The server's time, and the number."""
    request = Request(feed.prometheus, feed, folder, "/api/v1/query", urlencode(parameters))
    try:
        document = _document(send(request, feed.max_bytes))
    except StatusError as error:
        if error.status in (400, 422):
            raise _NoNumberError(f"Prometheus refused the query (status {error.status})") from None
        raise
    match document:
        case {"data": {"resultType": "scalar", "result": [asked, value]}}:
            return finite(asked), finite(value)
        case {"data": {"resultType": "vector", "result": [{"value": [asked, value]}]}}:
            return finite(asked), finite(value)
        case {"data": {"resultType": "vector", "result": []}}:
            raise _NoNumberError("the query matches no series")
        case {"data": {"resultType": "vector", "result": [_, _, *more]}}:
            raise _NoNumberError(f"the query gives {len(more) + 2} series: narrow it, or use sum()")
    raise FeedError("the answer is not that of a Prometheus query for one number")


def _document(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise FeedError("the answer is not JSON") from None
