"""The settings that every party of a cluster shares."""

from typing import Literal

from wattmesh.model.sites import Frozen

SolverName = Literal["highs", "direct"]
DEFAULT_POLICY = "adaptive"
MAX_ITERATIONS = 10_000


class Tuning(Frozen):
    """How ADMM is driven. Studies change these; a scenario file does not."""

    tolerance: float = 1.0  # multiplies both stopping tolerances
    # Textbook ADMM: every slot starts from zero, with this one penalty in currency per MWh².
    textbook_penalty: float | None = None
    reuse_active_set: bool = True  # False calls HiGHS in every iteration


class Control(Frozen):
    policy: str = DEFAULT_POLICY
    max_iterations: int = 50
    solver: SolverName = "highs"
    v: float | None = None  # None: the largest that Proposition 1 allows
    price_range: tuple[float, float] | None = None  # lowest sell, highest buy; as declared
    warmup_days: float = 0.0
    limits: bool = True  # False drops the queue and battery limits, as the paper does
    tuning: Tuning = Tuning()
