"""What it costs and gains that a lone battery keeps its curve for some minutes."""

import time
from collections.abc import Iterator
from itertools import product
from unittest.mock import patch

import numpy as np

from wattmesh import api
from wattmesh.model.policies.adaptive import kept_curve

from ..lone_battery import NYISO_ZONES, in_nyiso
from .clusters import week_path

FIRST_DAYS, DAYS = (20, 200, 290), 14  # of 2018; none was in view when the rule was chosen


def against_every_slot() -> Iterator[str]:
    """Share of the best saving, on a fortnight of three seasons in each of four NYISO zones."""
    data, rules = week_path("pjm-2").parents[1], {"kept": kept_curve.LONGEST_HOURS, "fresh": 0}
    shares, seconds = {rule: [] for rule in rules}, dict.fromkeys(rules, 0.0)
    for zone, first_day in product(NYISO_ZONES, FIRST_DAYS):
        scenario = in_nyiso(data, zone, False, first_day, DAYS)
        none, best = (api.run(scenario, name).cost for name in ("immediate", "offline"))
        for rule, hours in rules.items():
            began = time.process_time()
            with patch.object(kept_curve, "LONGEST_HOURS", hours):
                shares[rule].append((none - api.run(scenario).cost) / (none - best))
            seconds[rule] += time.process_time() - began
    for rule in rules:
        yield f"{rule}: {np.mean(shares[rule]):.2%} in {seconds[rule]:.1f} s"
    gains = 100 * np.subtract(shares["kept"], shares["fresh"])
    yield f"keeping gains from {gains.min():+.1f} to {gains.max():+.1f} points"
