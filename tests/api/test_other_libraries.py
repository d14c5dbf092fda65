"""NumPy's numbers and pandas' series, as users give them."""

import numpy as np
import pandas as pd
import pytest

from tests.clusters import one_site_document
from wattmesh import api


class Front(api.FrontEndPolicy):
    def curves(self, view):
        return api.Curves(api.PriceCurve(np.array([90, 200]), np.array([np.float32(5)])))

    def snapshot(self):
        return {"seen": np.arange(3), "count": np.int64(3)}


class Back(api.BackEndPolicy):
    told = np.float32([1.5, 2])

    def curves(self, view):
        queue = api.PriceCurve.steps(np.float32(0), np.int64(100), np.float32([40, 60]))
        return api.Curves(queue, api.PriceCurve([np.float16(-30)]), self.told)


def test_a_policy_may_give_numpys_numbers(tmp_path):
    scenario = api.build(one_site_document(260, {"demand_mw": 4}, battery={}, solver="direct"))
    policy = api.Policy(Front, Back)
    assert api.run(scenario, policy, out=tmp_path).audit() == []
    assert api.replay(tmp_path, policy=policy).identical


@pytest.mark.parametrize("told", [[np.nan], ["dear"], [1e30]])
def test_an_announcement_that_cannot_be_sent_is_explained(monkeypatch, told):
    monkeypatch.setattr(Back, "told", told)
    with pytest.raises(api.InputError, match=r"Back\.curves gave .* must be numbers"):
        api.run(api.build(one_site_document(battery={})), api.Policy(Front, Back))


def prices(buy, sell=0, start="2025-01-01T00:00:00", slots=3, **control):
    document = one_site_document(slots, back_end={"buy_price": buy, "sell_price": sell}, **control)
    document["time"] |= {"start": start, "timezone": "Europe/Berlin"}
    return api.build(document).series["site"]["buy_price"].tolist()


def indexed(values, start, step="h", zone=None):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=step, tz=zone))


HOURS = indexed([10, 20, 30, 40, 50], "2024-12-31 23:00")


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (HOURS, [20, 30, 40]),
        (HOURS[::-1], [20, 30, 40]),
        (HOURS.tz_localize("UTC"), [10, 20, 30]),
        (HOURS.to_period("h").astype("Int64"), [20, 30, 40]),
        (HOURS.set_axis(HOURS.index.strftime("%Y-%m-%d %H:%M")), [20, 30, 40]),
        ({"value": HOURS, "scale": 2}, [40, 60, 80]),
        (indexed([10, 20, 30, 40, 50, 60], "2025-01-01", "30min"), [15, 35, 55]),
        (indexed([10, 20], "2025-01-01", "2h"), [10, 10, 20]),
        (pd.Series([1, 2, 3], [7, 8, 9]), [1, 2, 3]),
    ],
)
def test_a_series_is_aligned_by_its_times(series, expected):
    assert prices(series) == expected


@pytest.mark.parametrize("keeps_zone", [True, False])
def test_a_repeated_hour_is_two_hours(keeps_zone):
    series = indexed([1, 2, 3, 4], "2025-10-26 01:00", zone="Europe/Berlin")
    series = series if keeps_zone else series.tz_localize(None)
    assert prices(series, start="2025-10-26T01:00:00", slots=4) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("buy", "sell", "cause"),
    [
        (indexed([1, 2, 3], "2025-01-01 01:00"), 0, "buy_price: it has no value for 2025-01-01T00"),
        (indexed([1, 2, 3], "2019-01-01"), 0, "Its index runs from 2019-01-01"),
        (HOURS.where(HOURS != 30), 0, "no value for 2025-01-01T01"),
        (HOURS.drop(HOURS.index[2]), 0, "no value for 2025-01-01T01"),
        (pd.concat([HOURS, HOURS]), 0, "repeats a time"),
        (pd.Series([1, 2, 3]), pd.Series([1, 2, 3], [1, 2, 3]), "differs from another's"),
        (pd.Series([1, 2, 3], [2, 0, 1]), 0, "out of order"),
    ],
)
def test_a_series_that_cannot_be_aligned_is_refused_with_advice_that_works(buy, sell, cause):
    with pytest.raises(api.InputError, match=cause) as refusal:
        prices(buy, sell)
    assert "`.to_numpy()`" in str(refusal.value)
    assert prices(buy.dropna().to_numpy()[:3]) == buy.dropna().tolist()[:3]


def test_a_report_warns_of_a_carbon_price_without_an_intensity(tmp_path):
    with pytest.warns(UserWarning, match="no back end has a carbon_intensity"):
        scenario = api.build(one_site_document(2, carbon_price=50))
    api.run(scenario, "immediate", out=tmp_path)
    assert "no carbon intensity at site, so" in (tmp_path / "report.html").read_text("utf-8")
