import csv
import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from tests.inputs.helpers import SCENARIO, write
from tests.known.helpers import PEAK, described, hourly_file, known_in, listed, scenario
from wattmesh import api
from wattmesh.cli.app import app

PRICES = """
sell_price = { file = "prices.csv", column = "price", forecast = { daily = [1, 2] } }

[back_end.buy_price]
file = "prices.csv"
column = "price"
known = "day-ahead"
published_at = 12:00:00

[back_end.buy_price.offset]
value = 1000
schedule = [
  { days = "Sat, Sun", except = [2025-06-15], value = 2000 },
  { start = 2025-06-14T20:00:00, end = 2025-06-14T21:00:00, value = 0, notice_minutes = 120 },
]
"""


@pytest.fixture
def path(tmp_path):
    hourly_file(tmp_path, "2025-06-13T02:00", range(72))
    text = SCENARIO.replace("\nbuy_price = 45.5\nsell_price = 20\n", PRICES)
    text = text.replace("= 5\nslots = 3", "= 60\nslots = 50").replace("[10, 30, 20]", "10")
    return write(tmp_path, text, "scenario.toml")


def wattmesh(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def test_check_says_what_is_known_when(path):
    assert (
        "  café.buy_price: each day's values from 12:00 on the day before\n"
        "  café.buy_price.offset: always; the rule for 2025-06-14 20:00 only 2 h before\n"
        "  café.sell_price: only its present value\n"
        "  café.sell_price.forecast: a hint; always\n"
    ) in wattmesh("check", path).stdout


def test_series_leaves_empty_what_is_not_yet_known(path):
    def table(*options):
        rows = list(csv.DictReader(io.StringIO(wattmesh("series", path, *options).stdout)))
        return {name.removeprefix("café."): [row[name] for row in rows] for name in rows[0]}

    whole, before = table(), table("--known-at", "2025-06-13T11:59")
    after = table("--known-at", "2025-06-13T12:00")
    assert list(before) == [*whole, "sell_price.forecast"]
    assert before["web.demand_mw"] == whole["web.demand_mw"]
    assert before["sell_price"] == whole["sell_price"][:12] + [""] * 38
    assert before["buy_price"] == whole["buy_price"][:24] + [""] * 26
    assert (whole["buy_price"][44], after["buy_price"][44]) == ("44.0", "2044.0")
    assert after["buy_price"][47:49] == ["2047.0", ""]


def test_a_run_of_real_processes_is_resumed_only_with_the_same_knowledge(path, tmp_path):
    options = ("--out", tmp_path / "run", "--slots", 14, "--solver", "direct")
    assert wattmesh("run", path, *options).exit_code == 0
    assert api.replay(tmp_path / "run").ok
    holders = [p.parent.name for p in tmp_path.rglob("config.json") if '"known"' in p.read_text()]
    assert len(holders) == 1 and holders[0].startswith("caf")
    path.write_text(path.read_text("utf-8").replace("12:00:00", "11:00:00"), "utf-8")
    with pytest.raises(api.InputError, match="knows ahead of buy_price differs"):
        app(["run", str(path), *map(str, options), "--resume"], standalone_mode=False)


def test_dotted_keys_reach_rules_offsets_and_forecasts():
    given = {"value": [0] * 72, "offset": PEAK, "forecast": [1] * 72}
    changes = {
        "back_end.buy_price.offset.schedule.1.value": 300,
        "back_end.east.buy_price.offset.value": 50,
        "back_end.buy_price.forecast.scale": 7,
        "back_end.east.buy_price.known": "day-ahead",
    }
    loaded = scenario(overrides=changes, buy_price=given)
    news = known_in(loaded, 0)
    assert listed(news.known, 15, 2) + listed(news.hint, 15, 2) == [50, 300, 57, 307]
    assert loaded.series["west"]["buy_price"].max() == 45
    with pytest.raises(api.InputError, match="no such key"):
        scenario(overrides={"back_end.buy_price.offset.schedule.2.value": 1}, buy_price=given)


def test_pandas_and_numpy_can_be_known_ahead():
    times = pd.date_range("2025-06-13", periods=96, freq="h", tz="Europe/Berlin")
    market = pd.Series(np.arange(96.0), times)
    price = {
        "value": market,
        "known": "day-ahead",
        "offset": {"daily": pd.Series([1000, 2000])},
        "forecast": market.mask(market == 30) / 2,
    }
    content = described(
        slots=36, buy_price=price, solar_mw={"value": np.ones(36), "known": "always"}
    )
    content["front_end"][0]["demand_mw"] = pd.Series(np.full(36, 20))
    with pytest.warns(UserWarning, match="there is no hint"):
        loaded = api.build(content)
    news = known_in(loaded, 13)
    assert listed(news.known, 47, 2) == [2047, None]
    assert listed(news.hint, 29, 2) == [1014.5, None]
    assert listed(known_in(loaded, 0, "solar_mw").known, 35, 2) == [1, None]
