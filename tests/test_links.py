"""Every relative link in the docs leads to a file, and to a heading in it."""

import re

from tests.containers import REPOSITORY

FOLDERS = ("docs", "examples", "deploy", "benchmarks")
PAGES = [*REPOSITORY.glob("*.md"), *(p for f in FOLDERS for p in (REPOSITORY / f).rglob("*.md"))]


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_relative_links_resolve():
    links = [(p, link) for p in PAGES for link in re.findall(r"\]\(([^):\s]+)\)", prose(p))]
    broken = []
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{page.name}: {link}")
    assert links and not broken, "\n".join(broken)


def test_the_first_page_lists_every_other():
    """The site's menu is made from it."""
    docs = REPOSITORY / "docs"
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", prose(docs / "index.md"))
    pages = [page.relative_to(docs).as_posix() for page in docs.rglob("*.md")]
    assert sorted(pages) == sorted([*listed, "index.md"])
