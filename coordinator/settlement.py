"""From an iteration's reports to flows that every agent can honour."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import CoordinatorConfig
from wattmesh.protocol.messages import Report, Settle, SettledFlow, Term
from wattmesh.protocol.records import Settled


def _reported(reports: Mapping[str, Report], back_end: str, peer: str) -> float:
    report = reports.get(back_end)
    return report.flows_mwh.get(peer, 0.0) if report else 0.0


def transfers(
    config: CoordinatorConfig,
    reports: Mapping[str, Report],
    send_limits_mwh: Mapping[str, float],
    absent: Collection[str],
) -> tuple[SettledFlow, ...]:
    """The back ends' copies, scaled down where a front end cannot send that much."""
    planned = [
        (link.source, link.target, _reported(reports, link.target, link.source))
        for link in config.links
        if link.source not in absent and link.target not in absent
    ]
    totals: dict[str, float] = defaultdict(float)
    for source, _, mwh in planned:
        totals[source] += mwh
    shares = {
        source: send_limits_mwh[source] / total if total > send_limits_mwh[source] else 1.0
        for source, total in totals.items()
    }
    scaled = ((source, target, mwh * shares[source]) for source, target, mwh in planned)
    return tuple(flow for flow in scaled if flow[2] > 0)


def trades(
    config: CoordinatorConfig, reports: Mapping[str, Report], absent: Collection[str]
) -> tuple[SettledFlow, ...]:
    """The grid operator's copies. Both ends pass them on, so neither can enlarge one alone."""
    found = []
    for tie in config.ties:
        if all(name not in absent for name in (GRID_OPERATOR, tie.source, tie.target)):
            received = _reported(reports, tie.target, tie.source)
            given = -_reported(reports, tie.source, tie.target)
            if mwh := sorted((received, given, 0.0))[1]:
                found.append((tie.source, tie.target, mwh))
    return tuple(found)


def announcements(
    run: str, settled: Settled, agents: Iterable[str], term: Term | None = None
) -> dict[str, Settle]:
    """Each of these agents' own part of a ledger entry."""
    work: dict[str, list[SettledFlow]] = defaultdict(list)
    energy: dict[str, list[SettledFlow]] = defaultdict(list)
    for flow in settled.transfers:
        for name in flow[:2]:
            work[name].append(flow)
    for flow in settled.trades:
        for name in (GRID_OPERATOR, *flow[:2]):
            energy[name].append(flow)
    return {
        name: Settle(
            run=run,
            slot=settled.slot,
            transfers=tuple(work[name]),
            trades=tuple(energy[name]),
            next_method=settled.next_method,
            term=term,
            joined=term and name not in settled.absent,
            next_epoch=settled.next_epoch,
            retired=name in settled.retired or None,
        )
        for name in agents
    }
