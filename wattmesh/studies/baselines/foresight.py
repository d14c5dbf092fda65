"""The two bounds of a saving: perfect foresight, and no controller."""

from typing import Literal

import numpy as np

from wattmesh.inputs.scenario import Scenario
from wattmesh.model.solvers.linear import Optimum, Solver
from wattmesh.results.costs import closing_prices
from wattmesh.results.immediate import solve_immediate
from wattmesh.results.tables import Tables
from wattmesh.studies.baselines.horizon import Horizon, HorizonProgram
from wattmesh.studies.baselines.recorder import Recorder, input_tables

PIECE_SLOTS = 2016


def offline(scenario: Scenario, lost_charge_price: Literal["buy", "sell"] = "buy") -> Tables:
    """The least adjusted cost, with perfect foresight."""
    recorder = Recorder(scenario, "offline")
    recorder.tables.lost_charge_price = lost_charge_price
    solve_whole_run(recorder)
    return recorder.close()


def immediate(scenario: Scenario) -> Tables:
    """Each slot's least cost if nothing waits and batteries idle. Peaks are paid as they fall."""
    return solve_immediate(input_tables(scenario, "immediate"))


def solve_whole_run(recorder: Recorder, is_cyclic: bool = False) -> tuple[HorizonProgram, Optimum]:
    """Records the cheapest plan.

    A simplex step takes longer in a larger program. So a long run is first solved in pieces,
    and the whole starts from their bases, which need mending only near the joints.

    A peak charge ties all of a month's slots together, and there the interior-point method wins.
    """
    slots, closing = recorder.tables.slots, closing_prices(recorder.tables)
    peaks = any(site.charges for site in recorder.cluster.back_ends)
    solver = Solver(interior=peaks)

    def program(first: int, end: int, is_cyclic: bool = False) -> HorizonProgram:
        inputs = {column: values[first:end] for column, values in recorder.inputs.items()}
        lengths = np.ones(end - first, dtype=np.int64)
        return HorizonProgram(recorder, Horizon(first, lengths, inputs, closing, is_cyclic))

    whole = program(0, slots, is_cyclic)
    if slots > PIECE_SLOTS and not peaks:
        pieces = []
        for first in range(0, slots, PIECE_SLOTS):
            piece, fresh = program(first, min(first + PIECE_SLOTS, slots)), Solver()
            recorder.record(first, piece.plan(fresh.solve(piece.program)))
            pieces.append(fresh.statuses(piece.program))
        solver.start_from(pieces, whole.program)
    optimum = solver.solve(whole.program)
    recorder.record(0, whole.plan(optimum))
    return whole, optimum
