"""One feed, polled by hand."""

from tests.virtual_cluster import EPOCH
from wattmesh.inputs.live_schema import FEEDS
from wattmesh.live.feeds.poller import Poller


def poller_of(folder, key="buy_price", now=EPOCH, zone="UTC", **table):
    kind = next(FEEDS[name] for name in FEEDS if name in table)
    return Poller(key, kind.model_validate(table), folder, zone, lambda: now)


def polled(*arguments, **keys):
    poller = poller_of(*arguments, **keys)
    poller.poll()
    return poller.latest
