import pytest
from playwright.sync_api import expect

from tests.service.page.reading import card, cells, download_table, job_row, number, shown_job

FIRST_RELEASE = (
    "x fun jac error noise success status message nit nfev rounds seed parameters history warnings"
)


def add_pair(page, noun, name, **numbers):
    page.get_by_role("button", name=f"Add a {noun}").click()
    row = page.get_by_role("group", name=noun).last
    row.get_by_role("combobox").select_option(name)
    for label, text in numbers.items():
        row.get_by_label(label).fill(text)


def test_a_constrained_design_is_started_and_shows_what_binds_and_what_it_costs(page, visit, server):
    visit(server)
    page.get_by_label("Minimise").check()
    page.get_by_label("length").fill("2")
    page.get_by_label("depth").fill("0.5")
    page.get_by_label("Seek the").select_option(label="highest")
    page.get_by_role("combobox", name="Output", exact=True).select_option("mass")
    add_pair(page, "constraint", "deflection", low="0.1")
    page.get_by_text("Options").click()
    add_pair(page, "bound", "length", high="3")
    page.get_by_role("button", name="Start the search").click()
    assert server.job(shown_job(page), wait=100)["result"]["success"]
    expect(page).to_have_title("converged · beam · gradfan")
    expect(page.get_by_role("heading", level=1)).to_have_text("Maximisation of beam")
    expect(page.get_by_role("button", name="Go on from here")).to_have_count(0)
    # At L = 3 and a deflection δ, the mass is 720·(1e-4/δ)^⅓. Its slope in δ is −mass/3δ = −240.
    point = cells(page, "Best point")
    assert [number(row[1]) for row in point] == pytest.approx([3, 0.3], rel=1e-3)
    assert [row[0] for row in point] == ["lengthupper bound", "depth"]
    ((name, value, limit, multiplier),) = cells(page, "Constraints")
    assert (name, limit) == ("deflectionbinds", "≥ 0.1")
    assert [number(value), number(multiplier)] == pytest.approx([0.1, 240], rel=0.02)
    (row,) = download_table(page, "Constraints CSV")
    assert [row[key] for key in ("output", "low", "high", "binding")] == ["deflection", "0.1", "", "true"]
    assert float(row["multiplier"]) == pytest.approx(240, rel=0.02)


def test_an_infeasible_problem_names_what_is_violated(page, visit, server):
    # The least mass within the bounds is 0.4.
    job = server.run("minimizations", objective="beam", x=[1, 0.1], constraints={"mass": [None, 0.1]})
    visit(server, job["id"])
    expect(page).to_have_title("infeasible · beam · gradfan")
    assert cells(page, "Constraints")[0][0] == "massviolated"
    assert [row[0] for row in cells(page, "Least violating point")] == [
        "lengthlower bound",
        "depthlower bound",
    ]
    expect(page.locator(".good, .succeeded")).to_have_count(0)


def test_one_that_stopped_at_its_cap_does_not_look_like_a_success(page, visit, server):
    job = server.run("minimizations", objective="rosenbrock", x=[-1.2, 1], max_rounds=8)
    visit(server, job["id"])
    plot = card(page, "Convergence").get_by_role("img", name="Value by round")
    expect(plot.locator("circle")).to_have_count(len(job["result"]["history"]))
    expect(page.get_by_text(job["result"]["message"])).to_have_class("notice warn")
    assert [number(row[1]) for row in cells(page, "Best point")] == pytest.approx(job["result"]["x"])
    assert [float(row["x"]) for row in download_table(page, "Result CSV")] == job["result"]["x"]
    expect(page.locator(".good, .succeeded")).to_have_count(0)
    page.get_by_role("link", name="Jobs").click()
    expect(job_row(page, job["id"]).get_by_text("stopped at cap")).to_have_class("badge warn")


def test_going_on_from_a_cap_starts_one_job_at_the_best_point(page, visit, server):
    options = {"objective": "rosenbrock", "bounds": [[-2, 2], [-2, 2]], "max_evaluations": 40, "seed": 3}
    job = server.run("minimizations", x=[-1.2, 1], **options)
    started = []
    for _ in range(2):
        visit(server, job["id"])
        page.get_by_role("button", name="Go on from here").click()
        page.wait_for_url(lambda url: job["id"] not in url)
        started.append(server.job(shown_job(page), wait=60)["id"])
        expect(page.get_by_text(f"Job {started[-1]}")).to_be_visible()
    assert started[0] == started[1]
    request = server.http.get(f"/v1/jobs/{started[0]}/request").json()
    assert {name: request[name] for name in options} == options
    assert request["x"] == job["result"]["x"] != [-1.2, 1]


def test_a_job_that_never_left_its_start_is_not_offered_again(page, visit, server):
    job = server.run("minimizations", objective="rosenbrock", x=[-1.2, 1], max_evaluations=1)
    visit(server, job["id"])
    expect(page).to_have_title("stopped at cap · rosenbrock · gradfan")
    expect(page.get_by_role("button", name="Go on from here")).to_have_count(0)


def test_a_declared_vector_is_offered_by_name_and_an_entry_can_be_typed(page, visit, server):
    visit(server)
    page.get_by_label("Objective").select_option(label="profile")
    page.get_by_label("Minimise").check()
    page.get_by_role("combobox", name="Output", exact=True).fill("cp[2]")
    page.get_by_role("button", name="Add a constraint").click()
    output = page.get_by_label("output of the constraint")
    assert output.evaluate("input => [...input.list.options].map(each => each.value)") == ["cp", "drag"]
    output.fill("cp")
    page.get_by_label("high of the constraint").fill("4")
    page.route("**/v1/minimizations", lambda route: route.abort())
    with page.expect_request("**/v1/minimizations") as sent:
        page.get_by_role("button", name="Start the search").click()
    wanted = {"objective": "profile", "x": [3], "output": "cp[2]", "constraints": {"cp": [None, 4]}}
    assert sent.value.post_data_json == wanted
    page.get_by_label("Fit", exact=True).check()
    page.get_by_role("textbox", name="Data", exact=True).fill("CP,notes\n1,7\n2,9\n3,8")
    expect(page.get_by_label("Meaning of CP").locator(":checked")).to_have_text("data of cp")


def test_a_result_with_only_the_first_releases_keys_is_shown(page, visit, server):
    job = server.run("minimizations", objective="sphere", x=[1, 2], max_rounds=8)
    job["result"] = {key: job["result"][key] for key in FIRST_RELEASE.split()}
    page.route(f"**/v1/jobs/{job['id']}", lambda route: route.fulfill(json=job))
    visit(server, job["id"])
    assert len(cells(page, "Best point")) == 2
    expect(card(page, "Constraints")).to_be_hidden()
    expect(page.get_by_role("alert")).to_have_count(0)
