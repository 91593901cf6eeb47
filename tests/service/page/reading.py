"""Finds things on the page as a user does: by their roles and names."""

import csv
import io
import re


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def rows(page, title):
    return card(page, title).locator("tbody tr")


def cells(page, title):
    """The text of a card's table, once it has one."""
    rows(page, title).first.wait_for()
    return [row.get_by_role("cell").all_inner_texts() for row in rows(page, title).all()]


def number(text):
    return float(text.replace("−", "-").removeprefix("± "))


def download(page, name):
    with page.expect_download() as started:
        page.get_by_role("group", name="Downloads").get_by_text(name).click()
    return started.value.path().read_text(encoding="utf-8")


def download_table(page, name):
    return list(csv.DictReader(io.StringIO(download(page, name))))


def call(page, module, function, *arguments):
    """Runs a function of one of the page's modules in the browser."""
    script = "async ([path, name, values]) => (await import(path))[name](...values)"
    return page.evaluate(script, [f"./page/{module}.js", function, list(arguments)])


def job_row(page, job_id):
    return page.get_by_role("listitem").filter(has=page.locator(f'[href="#/jobs/{job_id}"]'))


def shown_job(page):
    page.wait_for_url(re.compile("#/jobs/"))
    return page.url.rpartition("/")[2]
