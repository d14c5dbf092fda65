import re
from pathlib import Path

from docs.generate import generated
from tests.inputs.helpers import moments, write
from wattmesh.inputs.loader import load_scenario
from wattmesh.inputs.schema import TABLES, keys_of

DOCS = Path(__file__).parents[2] / "docs"


def test_the_reference_names_every_key():
    reference = (DOCS / "reference/scenario.md").read_text("utf-8")
    keys = {key for table in (None, "buy_price", *TABLES) for key in keys_of(table)}
    assert [key for key in keys - set(TABLES) if f"`{key}`" not in reference] == []


def test_the_walkthrough_reads_a_file_in_pjm_layout(tmp_path):
    page = (DOCS / "guides/cluster.md").read_text("utf-8")
    rows = [
        f"{moment:%m/%d/%Y %I:%M:%S %p},{hub} HUB,{moment.hour + extra}"
        for moment in moments("2025-06-23", 8 * 24)
        for hub, extra in (("DOMINION", 30), ("CHICAGO", 20))
    ]
    write(tmp_path, ["datetime_beginning_utc,pnode_name,total_lmp_rt", *rows], "rt_hrl_lmps.csv")
    scenario = load_scenario(
        write(tmp_path, re.findall(r"(?s)```toml\n(.*?)```", page)[0], "a.toml")
    )
    assert scenario.series["virginia"]["buy_price"][:5].tolist() == [49, 49, 49, 49, 50]
    assert scenario.warnings == ()


def test_the_generated_tables_are_those_of_the_declarations():
    pages = {path.name: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    assert sum(page.count("<!-- generated: ") for page in pages.values()) >= 5
    assert [name for name, page in pages.items() if generated(page) != page] == []
