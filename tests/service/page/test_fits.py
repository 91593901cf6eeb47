import numpy as np
import pytest
from playwright.sync_api import expect

from tests.service.page.reading import card, cells, download_table, number, shown_job

SHEET = "Zeit (s);Höhe;σ\r\n0;3,1;0,2\r\n10;7,9;0,2\r\n20;;\r\n30;18,2;0,2\r\n40;22,8;0,2\r\n50;28,1;0,2\r\n"


@pytest.fixture
def form(page, visit, server):
    visit(server)
    page.get_by_label("Fit", exact=True).check()
    page.get_by_label("Objective").select_option(label="line")
    return page


def test_a_spreadsheets_file_is_fitted_and_shown_as_least_squares_has_it(form, server):
    page = form
    page.get_by_label("Read a file").set_input_files(
        {"name": "run.csv", "mimeType": "text/csv", "buffer": SHEET.encode("utf-16")}
    )
    expect(page.get_by_role("list", name="Columns")).to_contain_text("6 rows, 1 gap")
    page.get_by_role("button", name="Start the fit").click()
    job = server.job(shown_job(page), wait=100)
    expect(page).to_have_title("converged · line · gradfan")
    times, heights = [0, 10, 30, 40, 50], [3.1, 7.9, 18.2, 22.8, 28.1]
    best, covariance = np.polyfit(times, heights, 1, w=[5] * 5, cov="unscaled")
    deviations = np.sqrt(np.diag(covariance))
    offset, slope, idle = cells(page, "Parameters")
    assert [number(slope[1]), number(offset[1])] == pytest.approx(best, rel=0.01)
    assert [number(slope[2]), number(offset[2])] == pytest.approx(deviations, rel=0.05)
    assert (idle[0], idle[2]) == ("idleno effect", "not determined")
    correlation = covariance[0, 1] / deviations.prod()
    assert number(cells(page, "Correlations")[0][0]) == pytest.approx(correlation, abs=0.01)
    model = card(page, "Data and model")
    expect(model.get_by_role("img", name="against 5 measurements").locator("circle")).to_have_count(5)
    expect(model.get_by_role("img", name="Residuals")).to_contain_text("Zeit (s)")
    expect(page.get_by_role("list", name="Warnings")).to_contain_text("idle")
    assert [float(row["x"]) for row in download_table(page, "Result CSV")] == job["result"]["x"]
    gap = download_table(page, "Model CSV")[2]
    assert (gap["data"], float(gap["prediction"])) == ("", pytest.approx(np.polyval(best, 20), abs=0.01))


def test_data_are_asked_for_and_a_guess_can_be_overruled(form):
    page = form
    page.get_by_role("button", name="Start the fit").click()
    expect(page.get_by_role("alert")).to_contain_text("A fit needs data")
    data = page.get_by_role("textbox", name="Data", exact=True)
    data.fill("<b>a</b>,b\n1,5\n2,O")
    page.get_by_label("Meaning of <b>a</b>").select_option(label="uncertainty")
    page.get_by_role("button", name="Start the fit").click()
    expect(page.get_by_role("alert")).to_contain_text("Line 3")
    data.fill("<b>a</b>,b\n1,5\n2,0")
    page.get_by_text("Options").click()
    page.get_by_label("log", exact=True).fill("offset, slope")
    page.get_by_role("button", name="Add a prior").click()
    page.get_by_label("parameter of the prior").select_option("idle")
    page.get_by_label("mean of the prior").fill("3")
    page.get_by_label("deviation of the prior").fill("0.5")
    page.route("**/v1/fits", lambda route: route.abort())
    with page.expect_request("**/v1/fits") as sent:
        page.get_by_role("button", name="Start the fit").click()
    assert sent.value.post_data_json == {
        "objective": "line",
        "x": [1, 1, 1],
        "data": [5, 0],
        "uncertainty": [1, 2],
        "log": ["offset", "slope"],
        "priors": {"idle": [3, 0.5]},
    }


def test_a_running_fit_shows_its_best_values_and_then_its_errors(page, visit, server):
    job_id = server.submit("fits", objective="gated_line", x=[1, 1], data=[9.1, 9.9, 11.1, 11.9])
    try:
        visit(server, job_id)
        expect(card(page, "Parameters")).to_contain_text("best values so far")
        expect(card(page, "Data and model").get_by_role("img")).to_have_count(2)
        expect(card(page, "Correlations")).to_be_hidden()
    finally:
        server.open_gate(1)
    expect(card(page, "Correlations")).to_be_visible()
    assert [number(row[1]) for row in cells(page, "Parameters")] == pytest.approx([9.06, 0.96], abs=0.01)
