"""Perfect foresight over a period that repeats for ever, so that no level is had for nothing.

Each battery and queue ends as it began, at a level that the program chooses.
"""

import math
from collections.abc import Sequence

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.solvers.linear import Solver
from wattmesh.results.tables import Array, Tables
from wattmesh.studies.baselines.foresight import solve_whole_run
from wattmesh.studies.baselines.recorder import Recorder

_SLACK = 1e-7  # so that a bound drawn from one solution is feasible in the next


class RepeatingPeriod:
    def __init__(self, scenario: Scenario) -> None:
        self._recorder = Recorder(scenario, "offline")
        self._whole, self._cheapest = solve_whole_run(self._recorder, is_cyclic=True)

    def cheapest(self) -> Tables:
        return self._recorder.close(is_cyclic=True)

    def lowest_limits_mw(self, sites: Sequence[str], split: bool) -> dict[str, float]:
        """The import limits of least sum, under which no more work is rejected or late than in
        the cheapest plan, and no other limit is broken further. Ask only once.

        A sum can often be split between sites in many ways. `split` finds the cheapest.
        """
        if not sites:
            return {}
        whole, recorder, values = self._whole, self._recorder, self._cheapest.values
        program, names = whole.program, [site.name for site in recorder.cluster.back_ends]
        accepted = whole.columns["accepted_mwh"]
        served = program.rows(-(1 - _SLACK) * values[accepted].sum(axis=0), at_most=True)
        program.add(np.broadcast_to(served, accepted.shape), accepted, -1.0)
        for columns in whole.shortfalls:
            row = program.rows(np.array([(1 + _SLACK) * values[columns].sum()]), at_most=True)
            program.add(np.full(columns.shape, row[0]), columns)

        bought = whole.columns["bought_mwh"][:, [names.index(site) for site in sites]]
        limits = program.columns((len(sites),), 0.0, math.inf)  # in MWh a slot
        rows = program.rows(np.zeros(bought.shape), at_most=True)
        program.add(rows, bought)
        program.add(rows, np.broadcast_to(limits, bought.shape), -1.0)
        costs: Array = np.zeros(program.column_count)
        costs[limits] = 1.0
        lowest = Solver(interior=True).solve(program, costs).values[limits]
        if split and len(sites) > 1:
            row = program.rows(np.array([(1 + _SLACK) * lowest.sum()]), at_most=True)
            program.add(np.full(limits.shape, row[0]), limits)
            lowest = Solver(interior=True, vertex=False).solve(program).values[limits]
        return dict(zip(sites, (lowest / recorder.hours).tolist(), strict=True))
