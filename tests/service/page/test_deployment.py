"""The page with a token, behind a proxy, and with names and output that look like code."""

import contextlib

import pytest
from playwright.sync_api import expect

from tests.service.page.proxy import Proxy
from tests.service.page.reading import card, cells, download_table

NAMES = ["<img src=x>", "=1+1", 'say "a,b"']


@pytest.fixture
def proxy(server):
    with contextlib.closing(Proxy(server.url)) as own:
        yield own


@pytest.fixture
def proxied(page, proxy, server):
    """The page under a prefix, with a form that is ready to send."""
    page.goto(proxy.url.replace("//", f"//anyone:{server.token}@"))
    page.get_by_label("Objective").select_option(label="circuit")
    for name in ("R", "C", "bias", "trim"):
        page.get_by_label(name, exact=True).fill("1")
    return page


def test_the_page_needs_the_token_and_the_browser_is_asked_for_it(browser, server):
    with browser.new_context(http_credentials={"username": "", "password": "wrong"}) as context:
        assert context.new_page().goto(server.url).status == 401
    with browser.new_context(http_credentials={"username": "", "password": server.token}) as context:
        tab = context.new_page()
        tab.goto(server.url)
        expect(card(tab, "Cluster")).to_contain_text("Busy slots")


def test_names_and_output_stay_text_on_the_page_and_in_downloads(page, visit, server):
    visit(server, server.run("gradients", objective="markup", x=[1, 1, 1], sigma=0.1)["id"])
    page.get_by_label("Derivatives").check()
    page.get_by_role("button", name=NAMES[0]).click()
    expect(card(page, "Gradient").get_by_role("button")).to_have_text(NAMES)
    expect(card(page, "Points behind it")).to_contain_text("∂ @<i>lift</i> / ∂ <img src=x>")
    failure = card(page, "Failed runs").get_by_role("group").first
    expect(failure).to_contain_text("<img src=x onerror=alert(1)> is too far")
    expect(page.locator("main").locator("img, script, i, b")).to_have_count(0)
    table = download_table(page, "Result CSV")
    assert [row["parameter"] for row in table] == [NAMES[0], "'=1+1", NAMES[2]]
    assert table[0]["output"] == "'@<i>lift</i>"
    page.get_by_role("link", name="Jobs").click()
    page.get_by_label("Objective").select_option(label="markup")
    expect(page.get_by_text("<b>bold</b> claims")).to_be_visible()


@pytest.mark.parametrize(
    ("route", "options", "title", "file"),
    [
        ("minimizations", {"constraints": {"@<i>lift</i>": [None, -1]}}, "Constraints", "Constraints CSV"),
        (
            "fits",
            {"data": [2, 1], "abscissa": [0, 1], "abscissa_name": "<b>t</b>"},
            "Data and model",
            "Model CSV",
        ),
    ],
)
def test_names_stay_text_in_a_search(page, visit, server, route, options, title, file):
    visit(server, server.run(route, objective="markup_outputs", x=[0.5, 1], max_rounds=6, **options)["id"])
    expect(card(page, title)).to_contain_text("@<i>lift</i>")
    expect(card(page, title)).to_contain_text(options.get("abscissa_name", "violated"))
    expect(page.get_by_role("cell", name=NAMES[0])).to_be_visible()
    expect(page.locator("main").locator("img, script, i, b")).to_have_count(0)
    assert download_table(page, file)[0]["output"] == "'@<i>lift</i>"
    assert download_table(page, "Result CSV")[1]["parameter"] == "'=1+1"


def test_it_works_under_a_prefix_with_credentials_in_the_address(proxied):
    proxied.get_by_role("button", name="Get the gradient").click()
    assert len(cells(proxied, "Gradient")) == 4
    assert {row["cause"] for row in download_table(proxied, "Runs CSV")} == {""}


@pytest.mark.parametrize(("fault", "words"), [("hang up", "cannot be reached"), ("bad gateway", "HTTP 502")])
def test_a_lost_connection_is_shown_until_it_is_back(proxied, proxy, fault, words):
    proxy.fault = fault
    expect(proxied.get_by_role("alert")).to_contain_text(words)
    proxy.fault = None
    expect(proxied.get_by_role("alert")).to_have_count(0)
    expect(proxied.get_by_label("trim")).to_have_value("1")


def test_sending_again_after_a_lost_answer_does_not_run_the_job_twice(proxied, proxy, server):
    def newest():
        return {job["id"] for job in server.http.get("/v1/jobs").json()["jobs"]}

    before = newest()
    proxy.fault = "lose answers"
    proxied.get_by_role("button", name="Get the gradient").click()
    expect(proxied.get_by_role("alert")).to_contain_text("cannot be reached")
    proxy.fault = None
    proxied.get_by_role("button", name="Get the gradient").click()
    expect(card(proxied, "Gradient")).to_be_visible()
    assert len(newest() - before) == 1
