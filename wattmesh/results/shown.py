"""Which parts of a summary are shown. A scenario without a front end has no work to speak of."""

from collections.abc import Mapping
from typing import Any


def has_work(summary: Mapping[str, Any]) -> bool:
    return summary["wait_minutes"].get("classes") != {}


def shown_costs(summary: Mapping[str, Any]) -> dict[str, float]:
    hidden = () if has_work(summary) else ("transfer", "rejection")
    return {part: cost for part, cost in summary["cost"].items() if part not in hidden}
