import tomllib
from pathlib import Path

from docs.generate import generated
from tests.guides import blocks
from wattmesh.inputs.loader import build_scenario
from wattmesh.inputs.schema import TABLES, keys_of

DOCS = Path(__file__).parents[2] / "docs"


def test_the_reference_names_every_key():
    reference = (DOCS / "reference/scenario.md").read_text("utf-8")
    keys = {key for table in (None, "buy_price", *TABLES) for key in keys_of(table)}
    assert [key for key in keys - set(TABLES) if f"`{key}`" not in reference] == []


def test_the_reference_opens_with_a_whole_scenario():
    text = next(text for _, text in blocks("docs/reference/scenario.md"))
    assert build_scenario(tomllib.loads(text)).warnings == ()


def test_the_generated_tables_are_those_of_the_declarations():
    pages = {path.name: path.read_text("utf-8") for path in DOCS.rglob("*.md")}
    assert sum(page.count("<!-- generated: ") for page in pages.values()) >= 5
    assert [name for name, page in pages.items() if generated(page) != page] == []
