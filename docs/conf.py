"""Builds these pages as a site, with Sphinx: `make docs`."""

import re
import tomllib
from pathlib import Path

from sphinx.application import Sphinx

_PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))

project = "wattmesh"
release = _PROJECT["project"]["version"]
extensions = ["myst_parser"]
myst_heading_anchors = 4  # as GitHub makes them, so that one link serves both
highlight_language = "text"
suppress_warnings = ["misc.highlighting_failure"]  # such a block is shown plain
html_theme = "furo"
html_title = f"wattmesh {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_use_index = False


def _add_menu(_: Sphinx, page: str, source: list[str]) -> None:
    """The menu is made from index.md's tables, which also serve a reader of the repository."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        if pages := re.findall(r"(?m)^\| \[.*?\]\(([\w/-]+)\.md\)", section):
            options = ["```{toctree}", ":hidden:", f":caption: {section.splitlines()[0]}"]
            source[0] += "\n".join(["", *options, "", *pages, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_menu)
