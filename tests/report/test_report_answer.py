"""The top of a report claims no more than the run shows."""

from unittest.mock import Mock

import pytest

from wattmesh.report.answer import add_answer


def said(cost, queued_mwh):
    """By a run between `immediate` at 100 and `offline` at 60, with 10 MWh of demand."""

    def summary(adjusted):
        return {
            "cost": {"adjusted": adjusted},
            "saving_captured": (100 - adjusted) / 40,
            "work": {"demand_mwh": 10, "rejected_mwh": 0, "queued_mwh": queued_mwh},
            "wait_minutes": {"mean": 5, "longest": 5},
            "currency": "USD",
            **dict.fromkeys(("carbon_tonnes", "violations", "slots"), 0),
        }

    page = Mock()
    costs = {"adaptive": cost, "immediate": 100, "offline": 60}
    add_answer(page, "adaptive", {name: summary(value) for name, value in costs.items()})
    return str(page.mock_calls)


@pytest.mark.parametrize(("cost", "is_bound"), [(80, True), (60, True), (50, False)])
def test_offline_is_called_the_lowest_cost_only_where_it_is(cost, is_bound):
    text = said(cost, 0)
    assert ("lowest possible" in text) == ("could save" in text) == is_bound


def test_much_unfinished_work_is_pointed_out():
    assert "80% of the work was still waiting" in said(80, 8)
    assert "still waiting" not in said(80, 0.5)
