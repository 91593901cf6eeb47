"""One headless Chromium and one server, for all of the page's tests."""

import contextlib
import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from gradfan_service.store.folder import FILE
from tests.servers import PATIENCE, Server
from tests.service.page.chromium import find_chromium, launch


@pytest.fixture(scope="package")
def browser():
    """Not for the session: Playwright keeps an event loop running, which would break later async tests."""
    path = find_chromium()
    if path is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("the page's tests need chromium on PATH")
    expect.set_options(timeout=PATIENCE * 250)
    with sync_playwright() as playwright:
        yield launch(playwright, path)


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
    """Opens a server's page, or one of its jobs, with the token in the address."""

    def open_page(server, job_id=None):
        url = server.url.replace("//", f"//anyone:{server.token}@")
        page.goto(f"{url}/#/jobs/{job_id}" if job_id else url)

    return open_page


@pytest.fixture(scope="module")
def tab(browser, server):
    """One page for the tests that only call its functions."""
    with browser.new_context(http_credentials={"username": "", "password": server.token}) as context:
        shared = context.new_page()
        shared.goto(f"{server.url}/#/jobs/none")
        yield shared


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """In place of the other tests' server. It needs a token, and starts on the first release's store."""
    here = Path(__file__).parent
    own = Server(
        tmp_path_factory.mktemp("page"), here / "objectives" / "gradfan.toml", token="a-token-for-the-page"
    )
    own.data_dir.mkdir()
    shutil.copy(here.parent / "store" / "formats" / "1.db", own.data_dir / FILE)
    with contextlib.closing(own):
        yield own.start()
