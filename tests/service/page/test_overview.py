import re

import pytest
from playwright.sync_api import expect

from gradfan_core.jobs import ClusterInfo, Queue
from tests.service.page.reading import card, cells, job_row, number, shown_job


def test_a_gradient_can_be_asked_for_with_the_keyboard_alone(page, visit, server):
    visit(server)
    page.get_by_label("Objective").focus()
    for text, key in [("beam", "Tab"), ("2", "Tab"), ("0.5", "Enter")]:
        page.keyboard.type(text)
        page.keyboard.press(key)
    expect(page.get_by_role("heading", level=1)).to_be_focused()
    page.get_by_label("Derivatives").check()
    (length, depth) = cells(page, "Gradient")
    # The deflection is 1e-4 L³/d³.
    assert abs(number(length[2]) - 0.0096) <= 2 * number(length[3])
    assert abs(number(depth[2]) + 0.0384) <= 2 * number(depth[3])
    page.get_by_role("button", name="length").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(card(page, "Points behind it")).to_contain_text("∂ deflection / ∂ depth")
    expect(page.get_by_role("button", name="depth")).to_be_focused()
    page.go_back()
    expect(page.get_by_label("depth")).to_have_value("0.5")


def test_options_and_a_pasted_point_reach_the_server(page, visit, server):
    visit(server)
    page.get_by_label("Objective").select_option(label="sphere")
    page.get_by_label("Point x").fill("[1.5,\n −2, 3D-1]")
    page.get_by_text("Options").click()
    page.get_by_label("method").select_option("central")
    page.get_by_label("sigma").fill("0.1 0.2 0.3")
    page.get_by_label("seed").fill("7")
    page.get_by_role("button", name="Get the gradient").click()
    request = server.http.get(f"/v1/jobs/{shown_job(page)}/request").json()
    sent = {"x": [1.5, -2, 0.3], "method": "central", "sigma": [0.1, 0.2, 0.3], "seed": 7}
    assert {name: request[name] for name in sent} == sent
    assert [number(row[2]) for row in cells(page, "Gradient")] == [3, -4, 0.6]


def test_bad_input_is_explained_and_kept(page, visit, server):
    visit(server)
    page.get_by_label("Objective").select_option(label="beam")
    page.get_by_label("length").fill("2")
    for typed, complaint in [
        ("", "depth needs a number"),
        ("0,5", "with a point"),
        ("7", "outside its bounds"),
    ]:
        page.get_by_label("depth").fill(typed)
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text(complaint)
        expect(page.get_by_label("depth")).to_have_value(typed)


def test_live_updates_leave_the_form_and_the_focus_alone(page, visit, server, gate):
    visit(server)
    page.get_by_label("Objective").select_option(label="beam")
    page.get_by_label("length").fill("1.2")
    job_id = server.submit("gradients", objective="gated", x=[gate], sigma=0.01)
    expect(job_row(page, job_id)).to_contain_text("running")
    expect(card(page, "Cluster")).to_contain_text("2 of 2")
    expect(page.get_by_label("length")).to_be_focused()
    job_row(page, job_id).get_by_role("button", name="Cancel").focus()
    newer = server.submit("evaluations", objective="sphere", points=[[1]])
    expect(job_row(page, newer)).to_be_visible()
    expect(job_row(page, job_id).get_by_role("button", name="Cancel")).to_be_focused()
    server.open_gate(gate)
    expect(job_row(page, job_id)).to_contain_text("succeeded")
    expect(job_row(page, job_id).get_by_role("link")).to_be_focused()
    expect(page.get_by_label("length")).to_have_value("1.2")


def test_a_job_shows_its_time_left_and_is_cancelled_only_once_confirmed(page, visit, server):
    job_id = server.submit("gradients", objective="slow", x=[1] * 500, sigma=0.01)
    try:
        visit(server, job_id)
        page.once("dialog", lambda dialog: dialog.dismiss())
        page.get_by_role("button", name="Cancel").click()
        expect(page.get_by_text(re.compile(r"of 4,000 runs · about .* left"))).to_be_visible()
        expect(card(page, "Timeline").get_by_role("img")).to_be_visible()
        assert server.job(job_id)["state"] == "running"
        page.once("dialog", lambda dialog: dialog.accept())
        page.get_by_role("button", name="Cancel").click()
        expect(page).to_have_title("cancelled · slow · gradfan")
        assert server.job(job_id)["state"] == "cancelled"
    finally:
        server.http.post(f"/v1/jobs/{job_id}/cancel")


def test_a_cancelled_job_is_resumed_from_its_own_view(page, visit, server, gate):
    job_id = server.submit("gradients", objective="gated", x=[gate], sigma=0.01)
    server.http.post(f"/v1/jobs/{job_id}/cancel")
    visit(server, job_id)
    page.get_by_role("button", name="Resume").click()
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()
    server.open_gate(gate)
    assert number(cells(page, "Gradient")[0][2]) == pytest.approx(2 * gate)
    expect(page.get_by_role("button", name="Resume")).to_have_count(0)


def test_a_failed_job_is_resumed_from_the_list(page, visit, server):
    job = server.run("evaluations", objective="broken", points=[[2]])
    visit(server)
    with page.expect_response("**/resume"):
        job_row(page, job["id"]).get_by_role("button", name="Resume").click()
    assert server.job(job["id"], wait=60)["ended"] > job["ended"]


def test_a_job_that_cannot_run_says_why_in_the_list_and_in_its_view(page, visit, server):
    # It was left unfinished in the saved store, and this server does not have its objective.
    job = server.job("2f3c2cd1878f1320")
    visit(server)
    page.get_by_label("State").select_option("queued")
    expect(job_row(page, job["id"])).to_contain_text(f"Waiting: {job['waiting']}")
    job_row(page, job["id"]).get_by_role("link").click()
    expect(card(page, "Timeline")).to_be_visible()
    expect(page.get_by_text(f"Waiting: {job['waiting']}")).to_be_visible()


def test_older_jobs_are_a_page_away_and_states_can_be_picked(page, visit, server):
    oldest = server.run("evaluations", objective="broken", points=[[1]])["id"]
    newer = [server.submit("evaluations", objective="sphere", points=[[x]]) for x in range(20)]
    visit(server)
    expect(job_row(page, newer[-1])).to_be_visible()
    expect(job_row(page, oldest)).to_have_count(0)
    card(page, "Jobs").get_by_role("button", name="Next").click()
    expect(job_row(page, oldest)).to_be_visible()
    card(page, "Jobs").get_by_role("button", name="Previous").click()
    expect(job_row(page, newer[-1])).to_be_visible()
    page.get_by_label("State").select_option("failed")
    expect(job_row(page, oldest)).to_be_visible()
    expect(job_row(page, newer[-1])).to_have_count(0)
    page.get_by_label("State").select_option("running")
    expect(card(page, "Jobs")).to_contain_text("No job is running")


def test_a_coordinator_with_no_objectives_and_no_cluster_says_so(page, visit, server):
    cluster = ClusterInfo(
        ready=False,
        reason="the head is silent",
        nodes=[],
        slots=0,
        busy=0,
        queue=Queue(jobs=0, evaluations=0),
    )
    page.route("**/v1/cluster", lambda route: route.fulfill(json=cluster.model_dump()))
    page.route("**/v1/objectives", lambda route: route.fulfill(json={"objectives": []}))
    visit(server)
    expect(card(page, "Cluster")).to_contain_text("Not ready: the head is silent")
    expect(card(page, "Start a job")).to_contain_text("has no objectives")


def test_an_unknown_job_is_reported(page, visit, server):
    visit(server, "nonesuch")
    expect(page.get_by_role("alert")).to_contain_text("nonesuch")
