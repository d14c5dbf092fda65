"""The baselines that are one linear program over the whole run."""

import numpy as np

from ...inputs.scenario import Scenario
from ...runtime.scoring import closing_prices
from ...runtime.tables import Tables
from .horizon import Horizon, HorizonProgram
from .ledger import Ledger
from .linear import Solver


def offline(scenario: Scenario) -> Tables:
    """The least adjusted cost, with perfect foresight."""
    return _solve_whole_run(Ledger(scenario, "offline"), storage=True)


def immediate(scenario: Scenario) -> Tables:
    """The least cost if nothing waits and batteries idle."""
    return _solve_whole_run(Ledger(scenario, "immediate"), storage=False)


def _solve_whole_run(ledger: Ledger, storage: bool) -> Tables:
    lengths = np.ones(ledger.tables.slots, dtype=np.int64)
    horizon = Horizon(0, lengths, ledger.inputs, closing_prices(ledger.tables), storage)
    whole = HorizonProgram(ledger, horizon)
    ledger.record(0, whole.plan(Solver().solve(whole.program)))
    return ledger.close()
