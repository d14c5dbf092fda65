"""Who takes part in a round, and over which links and ties."""

from collections.abc import Iterable

from wattmesh.model.sites import GRID_OPERATOR
from wattmesh.protocol.configs import CoordinatorConfig

Pair = frozenset[str]


class Roster:
    """`absent` agents are left out, and so are the flows between the two agents of a `cut`."""

    def __init__(
        self, config: CoordinatorConfig, absent: Iterable[str] = (), cuts: Iterable[Pair] = ()
    ) -> None:
        self.absent, self.cuts = frozenset(absent), frozenset(cuts)
        self.present = [name for name in config.agents if name not in self.absent]
        self.back_ends_of: dict[str, set[str]] = {}  # by proposer
        excluded: dict[str, dict[str, None]] = {name: {} for name in config.agents}
        for link in config.links:
            if self._can_talk(link.source, link.target):
                self.back_ends_of.setdefault(link.source, set()).add(link.target)
            else:
                excluded[link.source][link.target] = excluded[link.target][link.source] = None
        for tie in config.ties:
            lost = [e for e in (tie.source, tie.target) if not self._can_talk(GRID_OPERATOR, e)]
            if lost:
                excluded[tie.source][tie.target] = excluded[tie.target][tie.source] = None
                excluded[GRID_OPERATOR].update(dict.fromkeys(lost))
            else:
                self.back_ends_of.setdefault(GRID_OPERATOR, set()).update((tie.source, tie.target))
        self.excluded = {name: tuple(peers) for name, peers in excluded.items()}
        self.reporters: set[str] = set().union(*self.back_ends_of.values())

    def _can_talk(self, first: str, second: str) -> bool:
        pair = frozenset((first, second))
        return self.absent.isdisjoint(pair) and pair not in self.cuts
