"""wattmesh for notebooks and scripts. docs/api.md describes every name here."""

from ..model.curves import PriceCurve
from ..model.errors import InputError, RunError
from ..model.policies.base import BackEndPolicy, Curves, FrontEndPolicy, Policy
from ..runtime.replay import replay
from .results import Result, read
from .running import compare, run, sweep
from .scenarios import Scenario, build, load

__all__ = [
    "BackEndPolicy",
    "Curves",
    "FrontEndPolicy",
    "InputError",
    "Policy",
    "PriceCurve",
    "Result",
    "RunError",
    "Scenario",
    "build",
    "compare",
    "load",
    "read",
    "replay",
    "run",
    "sweep",
]
