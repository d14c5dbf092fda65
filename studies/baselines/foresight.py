"""The baselines that are one linear program over the whole run."""

import numpy as np

from ...inputs.scenario import Scenario
from ...runtime.scoring import closing_prices
from ...runtime.tables import Tables
from .horizon import Horizon, HorizonProgram
from .ledger import Ledger
from .linear import Solver

PIECE_SLOTS = 2016


def offline(scenario: Scenario) -> Tables:
    """The least adjusted cost, with perfect foresight."""
    return _solve_whole_run(Ledger(scenario, "offline"), storage=True)


def immediate(scenario: Scenario) -> Tables:
    """Each slot's least cost if nothing waits and batteries idle. Peaks are paid as they fall."""
    return _solve_whole_run(Ledger(scenario, "immediate"), storage=False)


def _solve_whole_run(ledger: Ledger, storage: bool) -> Tables:
    """A simplex step takes longer in a larger program. So a long run is first solved in pieces,
    and the whole starts from their bases, which need mending only near the joints.

    A peak charge ties all of a month's slots together, and there the interior-point method wins.
    """
    slots, closing = ledger.tables.slots, closing_prices(ledger.tables)
    peaks = storage and any(site.peak for site in ledger.cluster.back_ends)
    solver = Solver(interior=peaks)

    def program(first: int, end: int) -> HorizonProgram:
        inputs = {column: values[first:end] for column, values in ledger.inputs.items()}
        lengths = np.ones(end - first, dtype=np.int64)
        return HorizonProgram(ledger, Horizon(first, lengths, inputs, closing, storage))

    whole = program(0, slots)
    if slots > PIECE_SLOTS and not peaks:
        pieces = []
        for first in range(0, slots, PIECE_SLOTS):
            piece, fresh = program(first, min(first + PIECE_SLOTS, slots)), Solver()
            ledger.record(first, piece.plan(fresh.solve(piece.program)))
            pieces.append(fresh.statuses(piece.program))
        solver.start_from(pieces, whole.program)
    ledger.record(0, whole.plan(solver.solve(whole.program)))
    return ledger.close()
