"""Running HiGHS in a process that may use it for other things too."""

from typing import Any

import highspy


def run(engine: Any) -> None:
    """HiGHS has one pool of threads, sized by whoever runs first, and refuses a run that asks for
    another size. So after CVXPY, for instance, this takes the pool as it is."""
    failed = engine.run() == highspy.HighsStatus.kError
    if failed and engine.getModelStatus() == highspy.HighsModelStatus.kNotset:
        engine.setOptionValue("threads", 0)
        engine.run()
