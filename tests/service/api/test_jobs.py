import json

import pytest

from tests.servers import is_alive, wait_until
from tests.service.api.problems import refusal


def test_cancelling_kills_the_running_simulator_and_frees_its_slot(server, gate):
    job_id = server.submit("gradients", objective="gated", x=[gate], sigma=0.01)
    wait_until(
        lambda: len({call["pid"] for call in server.calls("gated") if round(call["x"][0]) == gate}) == 2
    )
    simulator = server.wait_at_gate(gate)

    assert server.http.post(f"/v1/jobs/{job_id}/cancel").json()["state"] == "cancelled"

    wait_until(lambda: not is_alive(simulator))
    assert server.run("evaluations", objective="sphere", points=[[3]])["result"]["values"] == [9]
    assert sum(round(call["x"][0]) == gate for call in server.calls("gated")) == 2
    assert server.http.post(f"/v1/jobs/{job_id}/cancel").json()["state"] == "cancelled"


def test_only_a_job_that_has_ended_can_be_removed(server, gate):
    job_id = server.submit("evaluations", objective="gated", points=[[gate]])
    refusal(server.http.delete(f"/v1/jobs/{job_id}"), 409, "job_not_ended")
    server.open_gate(gate)
    server.job(job_id, wait=100)

    assert server.http.delete(f"/v1/jobs/{job_id}").status_code == 204
    refusal(server.http.get(f"/v1/jobs/{job_id}"), 404, "unknown_job")


def test_events_follow_a_job_to_its_result(server, gate):
    job_id = server.submit("gradients", objective="gated", x=[gate], sigma=0.01)

    with server.http.stream("GET", f"/v1/jobs/{job_id}/events") as response:
        events = (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))
        first = next(events)
        server.open_gate(gate)
        *_, last = events

    assert response.headers["content-type"].startswith("text/event-stream")
    assert (first["result"], first["progress"]["done"]) == (None, 0)
    assert (last["state"], last["progress"]["done"]) == ("succeeded", 8)
    assert last["result"]["gradient"] == pytest.approx([2 * gate])


def test_jobs_are_listed_newest_first_in_pages(server):
    made = [server.run("evaluations", objective="sphere", points=[[i]])["id"] for i in range(3)]

    first = server.http.get("/v1/jobs", params={"limit": 2, "state": "succeeded"}).json()
    second = server.http.get(
        "/v1/jobs", params={"limit": 1, "cursor": first["next"], "results": False}
    ).json()

    assert [job["id"] for job in first["jobs"] + second["jobs"]] == made[::-1]
    assert (first["jobs"][0]["result"]["values"], second["jobs"][0]["result"]) == ([4], None)


def test_posting_a_jobs_request_again_repeats_its_noise(server):
    job = server.run("gradients", objective="noisy", x=[1, 2], sigma=0.1)

    request = server.http.get(f"/v1/jobs/{job['id']}/request").json()

    assert server.run("gradients", **request)["result"] == job["result"]


def test_evaluations_are_paged_and_filtered(server):
    job = server.run("gradients", objective="sphere", x=[1, 2], sigma=0.1)
    route = f"/v1/jobs/{job['id']}/evaluations"

    first = server.http.get(route, params={"limit": 10}).json()
    rest = server.http.get(route, params={"cursor": first["next"]}).json()
    along = server.http.get(route, params={"axis": 1, "points": False}).json()["evaluations"]

    runs = first["evaluations"] + rest["evaluations"]
    assert ([run["index"] for run in runs], rest["next"]) == (list(range(16)), None)
    assert all(run["value"] == pytest.approx(run["x"][0] ** 2 + run["x"][1] ** 2) for run in runs)
    assert [(run["axis"], run["x"]) for run in along] == [(1, None)] * 8


@pytest.mark.parametrize(
    "call",
    [
        "GET ",
        "GET ?wait=5",
        "DELETE ",
        "POST /cancel",
        "GET /events",
        "GET /request",
        "GET /evaluations",
        "GET /evaluations?format=csv",
    ],
)
def test_every_route_of_an_unknown_job_is_not_found(server, call):
    method, route = call.split(" ")

    refusal(server.http.request(method, f"/v1/jobs/missing{route}"), 404, "unknown_job")


def test_an_unknown_route_or_method_is_a_problem_too(server):
    refusal(server.http.get("/v2/jobs"), 404, "not_found")
    response = server.http.put("/v1/jobs/any")
    refusal(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "GET, DELETE"
