"""Headless Chromium. Import the `browser` fixture into a test module, and `visit` pages."""

import shutil
from contextlib import contextmanager

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=path, args=["--disable-gpu"])
        yield launched
        launched.close()


@contextmanager
def visit(browser, url, allowed=None, width=1280, height=900, **options):
    """A page that fails the test if it logs an error, opens a dialog or asks for another address.

    Only addresses that start with `allowed` (by default the page's own) are fetched. `options`
    are playwright's for a context, such as `timezone_id`.
    """
    problems = []
    context = browser.new_context(viewport={"width": width, "height": height}, **options)
    context.set_default_timeout(120_000)

    def refuse(route):
        problems.append(f"request: {route.request.url}")
        route.abort()

    def on_console(message):
        if message.type == "error":
            problems.append(f"console: {message.text}")

    def on_dialog(dialog):
        problems.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    try:
        context.route(lambda address: not address.startswith(allowed or url), refuse)
        page = context.new_page()
        page.on("console", on_console)
        page.on("dialog", on_dialog)
        page.on("pageerror", lambda error: problems.append(f"script: {error}"))
        page.goto(url)
        yield page
    finally:
        context.close()
        # Raised even over another failure, since a script's error is usually its cause.
        assert not problems, problems
