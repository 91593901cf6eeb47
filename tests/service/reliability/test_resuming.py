"""A cancelled or failed job goes on, and runs only what is missing."""

import pytest

from tests.servers import wait_until

HALF_HELD = {"objective": "held", "x": [1.0, 2.0], "sigma": 0.01}


def act(service, id, action):
    return service.http.post(f"/v1/jobs/{id}/{action}").raise_for_status().json()


def runs_of(service, id):
    return service.http.get(f"/v1/jobs/{id}/evaluations").json()["evaluations"]


def cancel_when_held(service, route, **request):
    id = service.submit(route, **request)

    def only_held_runs_are_left():
        progress, waits = service.job(id)["progress"], [run["waits"] for run in service.calls("runs")]
        return any(waits) and (progress["done"], progress["running"]) == (waits.count(False), sum(waits))

    wait_until(only_held_runs_are_left)
    assert act(service, id, "cancel")["state"] == "cancelled"
    (service.folder / "go").touch()
    return id


@pytest.mark.parametrize(
    ("route", "options"),
    [
        ("gradients", {"sigma": 0.01}),
        ("gradients", {"rtol": 0.01}),
        ("minimizations", {"constraints": {"0": [3, None]}, "max_evaluations": 30}),
        ("fits", {"data": [3.0], "max_evaluations": 30}),
    ],
)
def test_a_cancelled_job_ends_as_an_undisturbed_one_does_and_repeats_no_stored_run(service, route, options):
    id = cancel_when_held(service, route, objective="held", x=[1.0, 2.0], **options)
    stored = [run["x"] for run in runs_of(service, id) if not run["cause"]]

    resumed, again = act(service, id, "resume"), act(service, id, "resume")
    job = service.job(id, 60)

    assert (resumed["id"], resumed["state"], resumed["ended"], again["id"]) == (id, "running", None, id)
    called = [run["x"] for run in service.calls("runs")]
    assert {called.count(x) for x in stored} == {1}
    # Each of the two slots may have been cut short in one run, and have begun its next.
    assert 0 <= len(called) - job["progress"]["done"] <= 4
    assert act(service, id, "resume") == job
    request = service.http.get(f"/v1/jobs/{id}/request").json()
    assert job["result"] == service.run(route, **request)["result"]


def test_a_failed_job_tries_its_failed_runs_again(service):
    (service.folder / "no-licence").touch()
    failed = service.run("gradients", objective="licensed", x=[1.0, 2.0], sigma=0.01)
    (service.folder / "no-licence").unlink()

    assert act(service, failed["id"], "resume")["error"] is None
    job = service.job(failed["id"], 60)

    assert (failed["state"], job["state"], job["progress"]["failed"]) == ("failed", "succeeded", 0)
    assert job["result"]["warnings"] == []
    assert all(run["superseded"] == bool(run["cause"]) for run in runs_of(service, job["id"]))


def test_a_job_whose_objective_no_longer_loads_stays_cancelled(service):
    id = cancel_when_held(service, "gradients", **HALF_HELD)
    (service.folder / "simulators.py").unlink()

    refusal = service.http.post(f"/v1/jobs/{id}/resume")

    assert (refusal.status_code, refusal.json()["code"]) == (409, "invalid_config")
    assert service.job(id)["state"] == "cancelled"
