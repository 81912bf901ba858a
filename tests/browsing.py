"""Headless Chromium. Any console error, dialog or request elsewhere fails a test."""

import os
import shutil

import pytest

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
NAMES = ("chromium", "chromium-browser", "google-chrome")


def unavailable(reason):
    (pytest.fail if os.environ.get("PMH_REQUIRE_BROWSER") == "1" else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("PMH_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    if not program:
        unavailable("no Chromium on PATH, and PMH_CHROMIUM is not set")
    try:
        from playwright.sync_api import Error, sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        except Error as error:
            unavailable(f"{program} does not start: {error.message.splitlines()[0]}")
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    context, faults = browser.new_context(viewport={"width": 1280, "height": 800}), []

    def open_page(path):
        page, home = context.new_page(), (path.parent.as_uri(), "data:")
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda ask: ask.url.startswith(home) or faults.append(ask.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not faults, faults
