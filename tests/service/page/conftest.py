"""Headless Chromium, and a second server that needs a token."""

import contextlib
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import PATIENCE, Server

QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="package")
def browser():
    """Not for the session: Playwright keeps an event loop running, which would break later async tests."""
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the page's tests need chromium on PATH")
    expect.set_options(timeout=PATIENCE * 250)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails its test on an uncaught error, a breach of the content policy or a shape drawn at NaN."""
    faults = []

    def on_console(message):
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    with browser.new_context(viewport={"width": 1280, "height": 900}) as context:
        tab = context.new_page()
        tab.on("pageerror", lambda error: faults.append(error.stack))
        tab.on("console", on_console)
        yield tab
    assert faults == []


@pytest.fixture
def visit(page):
    """Opens a server's page, or one of its jobs, with the token in the address if it needs one."""

    def open_page(server, job_id=None):
        url = server.url.replace("//", f"//anyone:{server.token}@") if server.token else server.url
        page.goto(f"{url}/#/jobs/{job_id}" if job_id else url)

    return open_page


@pytest.fixture(scope="package")
def guarded(tmp_path_factory):
    config = Path(__file__).parent / "objectives" / "gradfan.toml"
    own = Server(tmp_path_factory.mktemp("guarded"), config, token="a-token-for-the-page-tests")
    with contextlib.closing(own):
        yield own.start()
