"""A gradient's tolerance, the parts of its errors, series of outputs, and results of an earlier release."""

import math

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.service.page.reading import call, card, cells, download_table, number, shown_job


def test_a_tolerance_is_all_that_the_form_sends_beside_the_point(page, visit, server):
    visit(server)
    page.get_by_label("Objective").select_option(label="decay")
    expect(page.get_by_label("amount")).to_have_value("2")
    page.get_by_label("rtol").fill("1 %")
    with page.expect_request("**/v1/gradients") as sent:
        page.keyboard.press("Enter")
    assert sent.value.post_data_json == {"objective": "decay", "x": [2, 0.004], "rtol": 0.01}
    assert server.job(shown_job(page), wait=60)["result"]["tolerance_met"]
    expect(card(page, "Summary")).to_contain_text("1% met")
    expect(card(page, "Points behind it").get_by_role("img").first).to_be_visible()


def test_a_tolerance_that_is_not_met_is_marked_and_each_error_has_its_parts(page, visit, server):
    job = server.run("gradients", objective="noisy", x=[1, 2], rtol=1e-9, max_evaluations=40, seed=1)
    parts = job["result"]["error_parts"]
    visit(server, job["id"])
    expect(card(page, "Summary")).to_contain_text("1e-9 not met")
    expect(card(page, "Points behind it")).to_contain_text("Parts of the error: ")
    page.get_by_label("Errors").check()
    in_use = [part for part in parts.values() if any(part)]
    assert len(in_use) < len(parts)
    for axis, (_, error, *terms) in enumerate(cells(page, "Gradient")):
        assert list(map(number, terms)) == pytest.approx([part[axis] for part in in_use], rel=0.05)
        assert math.hypot(*map(number, terms)) == pytest.approx(number(error), rel=0.1)
    assert [float(row["error.noise"]) for row in download_table(page, "Result CSV")] == parts["noise"]


def test_a_thousand_outputs_are_one_curve_with_a_gap_where_they_are_missing(page, visit, server):
    visit(server, server.run("gradients", objective="decay", x=[2, 0.004], sigma=[1e-3, 1e-6], m=2)["id"])
    expect(page.get_by_role("combobox", name="Output").get_by_role("option")).to_have_count(2)
    page.get_by_role("button", name="rate").click()
    curve = card(page, "Along the series").get_by_role("img", name="∂ level / ∂ rate")
    points = [point.split(",") for point in curve.locator("polyline").get_attribute("points").split()]
    across, down = np.array(points, dtype=float).T
    # The derivative is −2t·exp(−0.004t), which is lowest at t = 250.
    assert (len(across), np.argmax(down)) == (990, 250)
    expect(curve.locator("polygon.wedge")).to_have_count(1)
    curve.click(position={"x": across[500], "y": 100})
    assert int(page.get_by_label("Entry", exact=True).input_value()) == pytest.approx(500, abs=3)
    page.get_by_label("Entry", exact=True).fill("250")
    expect(card(page, "Points behind it")).to_contain_text("∂ level[250] / ∂ rate = −183.9")
    page.get_by_label("Entry", exact=True).fill("995")
    expect(card(page, "Summary")).to_contain_text("missing")
    expect(card(page, "Points behind it")).to_contain_text("gave a value of level[995]")
    assert [row[2] for row in cells(page, "Gradient")] == ["–", "–"]
    table = download_table(page, "Result CSV")
    assert (len(table), table[2 * 995]["gradient"]) == (2002, "")
    assert page.locator("*").count() < 1000
    page.get_by_role("combobox", name="Output").select_option(label="half_life")
    expect(card(page, "Along the series")).to_be_hidden()


def test_thinning_a_long_curve_keeps_its_spikes_and_gaps(tab):
    points = [{"x": x, "y": math.sin(x / 900), "error": 0.1} for x in range(9000)]
    points[1234]["y"], points[2345]["y"], points[3456]["y"], points[4567]["error"] = 9, -9, None, 9
    kept = [point["x"] for point in call(tab, "curves", "thinned", points)]
    assert {1234, 2345, 3456, 4567} <= set(kept)
    assert kept == sorted(kept)
    assert len(kept) < 3100


def test_uneven_steps_give_central_differences_where_they_pair_and_one_sided_ones_elsewhere(tab):
    points = [
        {"step": step, "value": (1 + step) ** 3, "seed": 0} for step in (-0.5, -1e-3, 0, 1e-3, 0.1, 0.5)
    ]
    found = call(tab, "differences", "differences", points, 1e-6)
    assert [(each["x"], each["central"]) for each in found] == [(1e-3, True), (0.1, False), (0.5, True)]
    assert [each["y"] for each in found] == pytest.approx([3 + 1e-6, 3.31, 3.25])
    assert found[0]["error"] == pytest.approx(2 * math.sqrt(2) * 1e-6 / 2e-3)


def test_one_pair_is_drawn_as_a_slope_and_by_its_step(page, visit, server):
    visit(server, server.run("gradients", objective="sphere", x=[1, 2], sigma=0.01, method="central")["id"])
    expect(card(page, "Points behind it").locator("polyline.slope")).to_have_count(1)
    page.get_by_label("By step").check()
    expect(card(page, "Points behind it").locator("circle")).to_have_count(1)


def test_a_gradient_stored_by_the_first_release_is_shown(page, visit, server):
    job = server.job("2ca3393e82e4684c")
    visit(server, job["id"])
    page.get_by_label("Derivatives").check()
    assert [number(row[2]) for row in cells(page, "Gradient")] == pytest.approx(job["result"]["gradient"])
    expect(card(page, "Points behind it").get_by_role("img").first).to_be_visible()
    expect(page.get_by_label("Errors")).to_have_count(0)
    assert list(download_table(page, "Result CSV")[0])[-1] == "status"
