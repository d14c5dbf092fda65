"""Tariffs from OpenEI's Utility Rate Database: by hand, and against NREL's PySAM."""

import copy
import json
from collections import Counter

import numpy as np
import pytest
from pytest import approx

from tests.audits import passes_audit
from wattmesh.inputs.loader import build_scenario
from wattmesh.model.errors import InputError
from wattmesh.results.scores import summarise
from wattmesh.results.utility_bills import utility_bills
from wattmesh.studies.baselines.foresight import immediate
from wattmesh.studies.baselines.recorder import Recorder

SUMMER_DAY = [0] * 8 + [1] * 4 + [2] * 6 + [1] * 3 + [0] * 3
WEEKDAYS = [SUMMER_DAY if 5 <= month <= 8 else [0] * 24 for month in range(12)]
WEEKENDS = [[0] * 24] * 12
RECORD = {
    "label": "invented",
    "energyratestructure": [
        [{"rate": 0.05, "adj": 0.01, "sell": 0.02, "unit": "kWh"}],
        [{"rate": 0.1}],
        [{"rate": 0.2, "adj": -0.02, "sell": 0.04}],
    ],
    "energyweekdayschedule": WEEKDAYS,
    "energyweekendschedule": WEEKENDS,
    "demandratestructure": [[{"rate": 0}], [{"rate": 4}], [{"rate": 15, "adj": 1}]],
    "demandweekdayschedule": WEEKDAYS,
    "demandweekendschedule": WEEKENDS,
    "flatdemandstructure": [[{"rate": 7}], [{"rate": 9}]],
    "flatdemandmonths": [0] * 5 + [1] * 4 + [0] * 3,
}


@pytest.fixture
def load(tmp_path):
    def scenario(record=RECORD, start="2018-06-01", slots=48, time=(), **site):
        data = record if isinstance(record, bytes) else json.dumps(record).encode()
        (tmp_path / "rate.json").write_bytes(data)
        clock = {"start": start, "slot_minutes": 60, "slots": slots, "timezone": "Etc/GMT+8"}
        site = {"name": "site", "base_load_mw": 1, "tariff": "rate.json"} | site
        return build_scenario({"time": clock | dict(time), "back_end": [site]}, tmp_path)

    return scenario


def test_a_friday_and_a_saturday_by_hand(load):
    load_mw = np.ones(48)
    load_mw[[9, 13, 19, 37]] = 2, 3, 2.5, 5  # part-peak, peak, part-peak; noon on Saturday
    scenario = load(base_load_mw=load_mw)
    assert not scenario.warnings
    assert scenario.series["site"]["sell_price"][[0, 9, 13]] == approx([20, 0, 40])
    tables = immediate(scenario)
    assert {line.item: line.cost for line in utility_bills(tables)} == approx(
        {
            "energy bought": 60 * (11 + 28) + 100 * 9.5 + 180 * 8,
            "all hours, season 2": 5 * 9000,
            "period 2": 2.5 * 4000,
            "period 3": 3 * 16_000,
        }
    )
    assert passes_audit(tables, summarise(tables))


def test_its_prices_are_known_ahead_even_beyond_the_run(load):
    known = load(slots=2).news("site", 0)["buy_price"].known
    assert known.at([7, 8, 12, 36]) == approx([60, 100, 180, 60])


@pytest.mark.parametrize(
    ("fields", "cost"),
    [
        ({"fixedmonthlycharge": 310}, 310 + 310 / 30),
        ({"fixedchargefirstmeter": 310}, 310 + 310 / 30),
        ({"fixedchargefirstmeter": 20, "fixedchargeunits": "$/day"}, 20 * 32),
        ({"fixedchargefirstmeter": 360, "fixedchargeunits": "$/year", "fixedmonthlycharge": 9}, 31),
    ],
)
def test_fixed_charges_for_march_with_its_short_day_and_a_day_of_april(load, fields, cost):
    zone = {"timezone": "America/Los_Angeles"}
    tables = immediate(load(RECORD | fields, "2018-03-01", 32 * 24 - 1, zone))
    summary = summarise(tables)
    assert summary["cost"]["fixed"] == approx(cost)
    assert sum(line.cost for line in utility_bills(tables)) == approx(summary["cost"]["total"])
    assert passes_audit(tables, summary)


def test_wrappers_encodings_and_padding_change_nothing(load):
    padding = {"demandRatchetPercentage": [0] * 12, "mincharge": 0, "lookbackmonths": [True] * 12}
    plain, other = load(), {"label": "other", "flatdemandstructure": [[{"rate": "3.5"}]]}
    for same in (
        load({"items": [RECORD]}),
        load([RECORD | padding | {"dgrules": "Net Metering", "enddate": None}]),
        load(json.dumps(RECORD).encode("utf-16")),
        load({"items": [other, RECORD]}, tariff={"file": "rate.json", "label": "invented"}),
    ):
        assert (same.cluster, same.known, same.warnings) == (plain.cluster, plain.known, ())


def test_the_demand_window_and_the_peaks_so_far(load):
    tariff = {"file": "rate.json", "so_far_mw": {"period 3": 4}}
    scenario = load(RECORD | {"demandwindow": 30}, time={"slot_minutes": 5}, tariff=tariff)
    charges = scenario.cluster.back_ends[0].charges
    assert [(one.interval_slots, one.so_far_mw) for one in charges] == [(6, 0)] * 3 + [(6, 4)]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"flatdemandstructure": [[{"rate": 7, "max": 50}, {"rate": 5}]] * 2}, "tiers of flat"),
        (
            {"energyratestructure": [[{"rate": 0.2, "max": 9}, {"rate": 0.1}]] * 3},
            "tiers of energy",
        ),
        ({"demandratchetpercentage": [0.8] * 12}, "ratchet"),
        ({"lookbackPercent": 0.5, "lookbackRange": 11}, "ratchet"),
        ({"demandreactivepowercharge": 0.4}, "reactive power"),
        ({"demandrateunit": "kVA"}, "kVA"),
        ({"minmonthlycharge": 100}, "minimum charge"),
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincident"),
        ({"fueladjustmentsmonthly": [0] * 11 + [-1e-05]}, "fuel"),
        ({"servicetype": "Delivery"}, "only delivery"),
        ({"demandwindow": 15}, "demandwindow"),
        ({"dgrules": "Net Metering"}, "Net Metering"),
        ({"demandattrs": [{"Power factor": "$0.3/kVAR"}, {"Peak": "3"}]}, ': "Power factor".'),
        ({"standbycharge": 12}, "standbycharge"),
    ],
)
def test_what_is_not_modelled_is_named(load, fields, named):
    (warning,) = load(RECORD | fields, solar_mw=0.5).warnings
    assert named in warning and "rate.json" in warning


@pytest.mark.parametrize(
    ("record", "site", "named"),
    [
        (RECORD | {"flatdemandunit": "kW daily"}, {}, "kW daily"),
        (RECORD | {"demandrateunit": "hp"}, {}, "hp"),
        (RECORD | {"flatdemandstructure": [[{"rate": -1}]] * 2}, {}, "credit"),
        (RECORD | {"flatdemandmonths": [2] * 12}, {}, "names period 2"),
        (RECORD | {"energyweekendschedule": None}, {}, "energyweekendschedule"),
        (RECORD | {"energyweekdayschedule": [[0] * 23] * 12}, {}, "24 periods"),
        (RECORD | {"energyratestructure": [[{"rate": float("nan")}]] * 3}, {}, "finite"),
        (RECORD | {"energyratestructure": [0.1]}, {}, "list of tiers"),
        (RECORD | {"fixedchargefirstmeter": 1, "fixedchargeunits": "$/week"}, {}, "week"),
        ({"items": [RECORD, RECORD]}, {}, "2 records"),
        ({"items": []}, {}, "no rate record"),
        ({"label": "minimal"}, {}, "detail=full"),
        (b"<html>", {}, "not valid JSON"),
        (b"[" * 100_000, {}, "not a rate record"),
        (RECORD, {"tariff": "rates.json"}, 'Did you mean "rate.json"'),
        (RECORD, {"buy_price": 5}, "place of buy_price"),
        (RECORD, {"tariff": {"file": "rate.json", "so_far_mw": {"period 9": 1}}}, "period 9"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_billed_is_refused(load, record, site, named):
    with pytest.raises(InputError, match=named):
        load(record, **site)


@pytest.mark.parametrize("name", ["urdb_pge_e19_2019.json", "urdb_sce_gs2_tou_b_2015.json"])
def test_each_month_of_a_year_agrees_with_pysam(load, data_folder, name):
    """Its year starts on a Monday, as 2018 does, and its clocks never change."""
    model = pytest.importorskip("PySAM.Utilityrate5").new()
    convert = pytest.importorskip("PySAM.UtilityRateTools").URDBv8_to_ElectricityRates
    record = json.loads((data_folder / "data" / "tariffs" / name).read_bytes())
    load_mw = np.random.default_rng(1).lognormal(2, 0.3, 4 * 8760)
    model.ElectricityRates.assign(convert(copy.deepcopy(record)) | {"rate_escalation": [0]})
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": [0] * len(load_mw), "degradation": [0]})
    model.Load.load = (1000 * load_mw).tolist()
    model.execute()

    scenario = load(record, "2018-01-01", len(load_mw), {"slot_minutes": 15}, base_load_mw=load_mw)
    tables = Recorder(scenario, "meter").tables
    tables.back_ends["bought_mwh"][:, 0] = load_mw / 4
    ours = Counter()
    for line in utility_bills(tables):
        kind = "flat" if line.item == "all hours" else line.part
        ours[kind, int(line.month[-2:])] += line.cost
    for kind, output in (("grid", "ec"), ("flat", "dc_fixed"), ("peak", "dc_tou")):
        theirs = getattr(
            model.Outputs, f"year1_monthly_{output}_{'charge_' * (output == 'ec')}without_system"
        )
        assert [ours[kind, month] for month in range(1, 13)] == approx(theirs, rel=1e-6)
