import csv
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.clusters import RANDOM_POLICY, RandomFrontEnd, one_site_document
from wattmesh import api
from wattmesh.studies.audit import audit_folder

PAGE = (Path(__file__).parents[2] / "docs/reference/api.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def scenario():
    return api.load(overrides={"slots": 6, "solver": "direct"})


def test_the_docs_examples_run_as_a_script_without_a_guard(tmp_path):
    examples = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
    (tmp_path / "script.py").write_text("\n".join(['print("started")', *examples]), "utf-8")
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("started") == 1
    assert (tmp_path / "mine" / "report.html").exists()


def test_every_public_name_is_documented():
    reference = PAGE[PAGE.index("## Reference") :]
    assert [name for name in api.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_tables_have_the_rows_of_the_files(scenario, tmp_path):
    result = api.run(scenario, RANDOM_POLICY, out=tmp_path)
    assert result.summary["policy"] == "custom"
    for name in ("front_ends", "back_ends", "links", "ties", "slots"):
        with (tmp_path / f"{name}.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        table = result.table(name)
        assert {len(values) for values in table.values()} == {len(rows)}
        for column in rows[0].keys() - {"time"}:
            assert np.array_equal(
                np.array([r[column] for r in rows], table[column].dtype), table[column]
            )
        assert table["time"][-1] - table["time"][0] == np.timedelta64(25, "m")


def test_a_baseline_gets_a_folder_that_is_not_overwritten_unasked(scenario, tmp_path):
    best = api.run(scenario, "offline", out=tmp_path)
    with pytest.raises(api.InputError, match="already holds"):
        api.run(scenario, "immediate", out=tmp_path)
    assert api.read(tmp_path).cost == best.cost
    assert audit_folder(tmp_path).passed


def test_a_sweep_keeps_the_overrides_and_takes_arrays_and_a_policy(scenario):
    found = api.sweep(scenario, "max_iterations", np.arange(1, 3), RANDOM_POLICY, jobs=1)
    assert {v: (r.summary["slots"], r.summary["iterations"]["max"]) for v, r in found.items()} == {
        1: (6, 1),
        2: (6, 2),
    }


class Forgetful(api.BackEndPolicy):
    def curves(self, view):
        return api.Curves(api.PriceCurve.flat(1))


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda s: api.run("scenario.toml"), "`load` or `build`"),
        (lambda s: api.run(s, "lyapunow"), 'Did you mean "lyapunov"'),
        (lambda s: api.run(s, Forgetful), "is not a policy"),
        (lambda s: api.run(s, api.Policy(RandomFrontEnd, Forgetful)), "battery=PriceCurve"),
        (lambda s: api.run(s, "immediate").table("back_end"), 'Did you mean "back_ends"'),
        (lambda s: api.compare(s, [RANDOM_POLICY]), "own="),
        (lambda s: api.compare(s, own={"offline": RANDOM_POLICY}), "is built in"),
        (lambda s: api.compare(s, []), "nothing to compare"),
        (lambda s: api.compare(s, ["offline"], jobs=0), "1 or more"),
        (lambda s: api.sweep(s, "v", []), "no values"),
        (lambda s: api.sweep(replace(s, name="other"), "v", [1]), "just as `load`"),
    ],
)
def test_a_slip_gets_a_plain_message(scenario, call, said):
    with pytest.raises(api.InputError, match=said):
        call(scenario)


def test_a_scenarios_warnings_are_shown():
    with pytest.warns(UserWarning, match="sell price is at times above"):
        api.build(one_site_document(back_end={"sell_price": 100}))


def test_arguments_of_the_wrong_kind_get_a_plain_message(scenario):
    with pytest.raises(api.InputError, match="to `build`"):
        api.load(one_site_document(2))
    with pytest.raises(api.InputError, match="to `load`"):
        api.build("scenario.toml")
    with pytest.raises(api.InputError, match="one number or text"):
        api.sweep(scenario, "price_range", [[0, 100], [0, 200]], jobs=1)


def test_a_sweep_passes_on_the_warnings_that_its_values_cause(scenario):
    with pytest.warns(UserWarning, match="changes nothing") as caught:
        api.sweep(scenario, "carbon_price", [10, 20], "immediate", jobs=1)
    assert len(caught) == 1
