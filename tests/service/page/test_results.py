import json
import math

import pytest
from playwright.sync_api import expect

from tests.service.page.reading import card, cells, download, download_table, number, rows

OVERFLOWING = "all => all.filter(each => each.scrollWidth > each.clientWidth).map(each => each.textContent)"


def residuals_outside(page):
    plot = card(page, "Points behind it").get_by_role("img", name="Residuals")
    expect(plot).to_be_visible()
    return plot.locator("circle.outside").count()


def test_sensitivities_come_first_scaled_by_size_and_ranked(page, visit, server):
    sigma = [1, 1e-8, 0.1, 0.1]
    visit(server, server.run("gradients", objective="circuit", x=[1000, 1e-6, 0, 0], sigma=sigma)["id"])
    ranked = cells(page, "Gradient")
    assert [row[0] for row in ranked] == ["R", "trim", "C", "bias"]
    assert [number(row[2]) for row in ranked[:3]] == pytest.approx([5, 2, -1])
    assert ranked[3][1:3] == ["–", "–"]
    page.get_by_label("Derivatives").check()
    assert [number(row[2]) for row in cells(page, "Gradient")] == pytest.approx([0.005, -1e6, 7, 0.04])


def test_an_unknown_derivative_is_not_drawn_as_zero(page, visit, server):
    job = server.run("gradients", objective="ridge", x=[3, 0], sigma=0.1)
    visit(server, job["id"])
    across = rows(page, "Gradient").nth(1)
    expect(across.get_by_role("cell")).to_have_text(["acrossfailed", "0", "–", "", ""])
    expect(across.locator("svg")).to_have_count(0)
    across.click()
    expect(card(page, "Points behind it")).to_contain_text("∂ height / ∂ across is not known")
    warnings = page.get_by_role("list", name="Warnings").get_by_role("listitem")
    expect(warnings).to_have_text([f"{item['code']} {item['message']}" for item in job["result"]["warnings"]])
    assert [row["gradient"] for row in download_table(page, "Result CSV")][1] == ""


def test_a_failed_job_says_why(page, visit, server):
    visit(server, server.run("evaluations", objective="broken", points=[[1]])["id"])
    expect(page.get_by_label("Why it failed")).to_contain_text("the mesh is inverted <b>here</b>")


def test_failed_runs_come_ten_at_a_time_with_their_output(page, visit, server):
    points = [[along, across] for across in (0, 1) for along in range(12)]
    visit(server, server.run("evaluations", objective="ridge", points=points)["id"])
    runs = card(page, "Failed runs").get_by_role("group")
    expect(runs).to_have_count(10)
    runs.first.locator("summary").click()
    page.get_by_role("button", name="Show more failed runs").click()
    expect(runs).to_have_count(12)
    expect(runs.first.get_by_label("Output")).to_be_visible()
    expect(runs.first.get_by_label("Output")).to_contain_text("Traceback")
    expect(card(page, "Timeline")).to_contain_text("24 runs")


def test_curvature_is_not_taken_for_misfit(page, visit, server):
    # At this step the quartic leaves its tangent by 10⁸ times the noise.
    job = server.run("gradients", objective="rosenbrock", x=[-1.2, 1], sigma=0.2, noise=1e-6)
    visit(server, job["id"])
    assert residuals_outside(page) == 0
    expect(card(page, "Points behind it")).to_contain_text("polynomial of degree 4")


def test_more_noise_than_was_stated_shows_in_the_residuals(page, visit, server):
    job = server.run("gradients", objective="noisy", x=[1], sigma=0.1, m=8, noise=1e-7, seed=1)
    visit(server, job["id"])
    assert residuals_outside(page) > 8
    expect(card(page, "Points behind it")).to_contain_text("noisier than that")
    expect(card(page, "Points behind it").locator("polyline.chord")).to_have_count(8)


def test_every_run_of_a_self_tuned_coordinate_can_be_seen(page, visit, server):
    job = server.run("gradients", objective="rosenbrock", x=[-1.2, 1], seed=1)
    runs = server.http.get(f"/v1/jobs/{job['id']}/evaluations", params={"axis": 0}).json()["evaluations"]
    visit(server, job["id"])
    assert residuals_outside(page) <= 1
    page.get_by_label("All points").check()
    page.get_by_text("These runs as a table").click()
    shown = {(number(row[1]), number(row[2])) for row in cells(page, "Points behind it")}
    assert shown - {(-1.2, job["result"]["value"])} == {(run["coordinate"], run["value"]) for run in runs}


def test_each_output_of_a_vector_has_its_own_gradient_and_points(page, visit, server):
    job = server.run("gradients", objective="pair", x=[1, 2], sigma=1e-3)
    visit(server, job["id"])
    page.get_by_role("combobox", name="Output").select_option(label="f[1]")
    slopes = [number(row[2]) for row in cells(page, "Gradient")]
    assert slopes == pytest.approx([math.cos(1), math.cos(2)], abs=1e-5)
    expect(card(page, "Points behind it")).to_contain_text("∂ f[1] / ∂ x[0]")
    page.get_by_text("These runs as a table").click()
    for _, x, value, _ in cells(page, "Points behind it"):
        assert number(value) == pytest.approx(math.sin(number(x)) + math.sin(2))
    table = download_table(page, "Result CSV")
    assert [row["output"] for row in table] == ["f[0]", "f[0]", "f[1]", "f[1]"]
    assert [float(row["gradient"]) for row in table] == [g for row in job["result"]["gradient"] for g in row]
    assert len(download_table(page, "Runs CSV")) == 16
    assert json.loads(download(page, "JSON")) == job


@pytest.mark.parametrize(
    ("options", "explanation"),
    [
        ({"method": "forward"}, "Too few points"),
        ({"method": "gsg"}, "gsg moves all parameters at once"),
        ({"bounds": [[1, 1], None]}, "fixed by its bounds"),
    ],
)
def test_a_coordinate_with_nothing_to_fit_says_why(page, visit, server, options, explanation):
    visit(server, server.run("gradients", objective="sphere", x=[1, 2], sigma=0.01, **options)["id"])
    expect(card(page, "Points behind it")).to_contain_text(explanation)


def test_ten_thousand_parameters_are_paged_ranked_and_searched(page, visit, server):
    x = [1 + axis for axis in range(10_000)]
    # Fixing most of them keeps the job short, and the page has as many rows to handle.
    bounds = [None if value % 100 == 0 else [value, value] for value in x]
    job = server.run("gradients", objective="sphere", x=x, bounds=bounds, sigma=1, method="central")
    visit(server, job["id"])
    expect(card(page, "Gradient")).to_contain_text("1–14 of 10,000")
    assert [row[0] for row in cells(page, "Gradient")[:2]] == ["x[9999]", "x[9899]"]
    card(page, "Gradient").get_by_role("button", name="Next").click()
    assert cells(page, "Gradient")[0][0] == "x[8599]"
    page.get_by_role("searchbox").fill("x[4299]")
    rows(page, "Gradient").click()
    expect(card(page, "Points behind it")).to_contain_text("∂ f / ∂ x[4299] = 8600")
    assert page.locator("*").count() < 1000


def test_an_evaluation_shows_values_and_failures(page, visit, server):
    visit(server, server.run("evaluations", objective="faulty", points=[[0, 3], [1, 0]])["id"])
    good, bad = cells(page, "Values")
    assert good == ["0", "0, 3", "9"]
    assert "the solver diverged" in bad[2]
    assert [row["f"] for row in download_table(page, "Result CSV")] == ["9", ""]


def test_nothing_is_cut_off_on_a_narrow_dark_screen(page, visit, server):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    visit(server, server.run("gradients", objective="beam", x=[2, 0.5])["id"])
    expect(card(page, "Points behind it").get_by_role("img")).to_have_count(2)
    expect(card(page, "Timeline").get_by_role("img")).to_be_visible()
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 19, 26)")
    assert page.locator("html, .derivatives .scroll, .chart").evaluate_all(OVERFLOWING) == []
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("link", name="beam").first).to_be_visible()
    assert page.locator("html, .card").evaluate_all(OVERFLOWING) == []


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("fits", {"objective": "line", "x": {}, "data": [3.1, 7.9, 13, 18.2, 22.8, 28.1]}),
        ("minimizations", {"objective": "beam", "x": [2, 0.1], "constraints": {"mass": [None, 1.25e-4]}}),
    ],
)
def test_a_search_fits_a_narrow_screen(page, visit, server, route, options):
    page.set_viewport_size({"width": 360, "height": 740})
    visit(server, server.run(route, max_evaluations=30, **options)["id"])
    expect(card(page, "Convergence").get_by_role("img").first).to_be_visible()
    assert page.locator("html, .card, .scroll, .chart").evaluate_all(OVERFLOWING) == []
