"""`wattmesh series --page`."""

import json
import re

from tests.inputs.helpers import write
from tests.studies.commands import wattmesh

SCENARIO = """\
time = { start = 2025-03-08T00:00:00, slot_minutes = 360, slots = 8, timezone = "UTC-5" }
[[back_end]]
name = "<b>east"
base_load_mw = [1, 2, 3, 4, 3, 4, 5, 6]
buy_price = 50
import_limit_mw = { schedule = [{ hours = "12:00-18:00", value = 7 }] }
"""


def test_the_page_gives_each_series_its_range_and_its_mean_day(tmp_path):
    page = tmp_path / "inputs.html"
    done = wattmesh("series", write(tmp_path, SCENARIO, "a.toml"), "--page", page)
    assert (done.status, done.out) == (0, f"Page: {page}\n")
    text = page.read_text("utf-8")
    cells = re.sub("</?t[dh][^>]*>", " ", text[: text.index("<footer>")]).split()
    assert "&lt;b&gt;east.base_load_mw MW 1.000 3.500 6.000 168.0" in " ".join(cells)
    assert "import_limit_mw MW 7.000 7.000 7.000" in " ".join(cells)
    assert "<b>east" not in text
    (figure,) = json.loads(re.search("id=report-data>(.*?)</script>", text)[1])["figures"]
    (mean_day,) = figure["views"][0]["panels"][-1]["data"]
    assert (mean_day["x"], mean_day["y"]) == ([0, 6, 12, 18], [2, 3, 4, 5])


def test_the_page_cannot_take_the_place_of_an_input(tmp_path):
    path = write(tmp_path, SCENARIO, "a.toml")
    assert wattmesh("series", path, "--page", path).status == 2
    assert path.read_text("utf-8") == SCENARIO
