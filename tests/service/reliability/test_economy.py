"""No evaluation is wasted: the cache, stopping early, stragglers, retries and refusals."""

import numpy as np
import pytest

from tests.servers import wait_until


def runs_of(service, job):
    return service.http.get(f"/v1/jobs/{job['id']}/evaluations").json()["evaluations"]


def test_identical_points_in_flight_run_once_and_later_jobs_reuse_them(service):
    request = {"objective": "cached", "x": [3.0, 4.0], "sigma": 0.01}
    together = [service.submit("gradients", **request) for _ in range(3)]
    jobs = [*(service.job(id, 60) for id in together), service.run("gradients", **request)]
    assert all(job["result"]["gradient"] == jobs[0]["result"]["gradient"] for job in jobs)
    assert [run["cached"] for run in runs_of(service, jobs[-1])] == [True] * 16

    stencil_point = runs_of(service, jobs[0])[0]
    again = service.run("evaluations", objective="cached", points=[stencil_point["x"]])
    assert again["result"]["values"] == [stencil_point["value"]]
    assert len(service.calls("runs")) == 16


def test_a_job_that_shares_points_with_a_cancelled_one_still_ends(service):
    request = {"objective": "cached", "x": [5.0] * 6, "sigma": 0.01}
    first, second = (service.submit("gradients", **request) for _ in range(2))
    assert service.http.post(f"/v1/jobs/{first}/cancel").json()["state"] == "cancelled"
    assert service.job(second, 60)["progress"]["done"] == 48


def test_a_point_that_another_job_waits_for_is_run_first(service):
    large = service.submit("evaluations", objective="cached", points=[[9, i] for i in range(3000)])
    wait_until(lambda: service.job(large)["progress"]["done"])
    assert service.run("evaluations", objective="cached", points=[[9, 2900]])["state"] == "succeeded"
    assert service.http.post(f"/v1/jobs/{large}/cancel").json()["progress"]["done"] < 2000


def test_an_edited_simulator_never_answers_from_the_cache(service):
    request = {"objective": "cached", "points": [[0.0, 0.0]]}
    assert service.run("evaluations", **request)["result"]["values"] == [1]
    source = service.folder / "simulators.py"
    source.write_text(source.read_text().replace("FACTOR = 1", "FACTOR = 7"))
    assert service.run("evaluations", **request)["result"]["values"] == [7]


def test_a_job_whose_first_runs_all_fail_alike_is_stopped(service):
    job = service.run("gradients", objective="broken", x=[1.0] * 50, sigma=0.01)
    assert job["state"] == "failed"
    assert "is inverted" in job["error"]["message"]
    assert len(service.calls("runs")) <= 12


def test_a_stalled_run_is_duplicated_and_the_loser_is_stopped(service):
    job = service.run("evaluations", objective="stalls_once", points=[[i, 0] for i in range(24)])
    assert job["result"]["values"] == [1] * 24
    assert sum(run["x"][0] == 20 for run in service.calls("runs")) == 2
    wait_until(lambda: service.http.get("/v1/cluster").json()["busy"] == 0)


def test_a_failed_run_is_retried(service):
    (run,) = runs_of(service, service.run("evaluations", objective="fails_once", points=[[1, 1]]))
    assert (run["value"], run["attempts"]) == (0, 2)


def test_a_small_job_overtakes_one_of_80000_evaluations(service):
    large = service.submit("gradients", objective="steady", x=np.ones(10_000).tolist(), sigma=0.01)
    wait_until(lambda: service.job(large)["progress"]["done"])
    small = service.run("gradients", objective="steady", x=[1.0, 1.0], sigma=0.01)
    progress = service.http.post(f"/v1/jobs/{large}/cancel").json()["progress"]
    assert small["state"] == "succeeded"
    assert progress["done"] < 2000 < progress["total"] == 80_000


def test_a_need_that_no_node_meets_is_refused_at_once(service):
    response = service.http.post("/v1/gradients", json={"objective": "on_a_gpu", "x": [1, 1]})
    assert (response.status_code, response.json()["code"]) == (422, "unmet_needs")
    assert "GPU = 64" in response.json()["detail"]


def test_a_jacobian_that_proves_too_large_stops_at_the_first_output(service):
    job = service.run("gradients", objective="wide", x=[1.0] * 100, sigma=0.01)
    assert job["error"]["code"] == "limit_exceeded"
    assert job["progress"]["done"] < 800


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ({"x": [1] * 100_001}, "limits.n"),
        ({"x": [1], "m": 65}, "limits.m"),
        ({"x": [1] * 100_000, "m": 64}, "limits.evaluations"),
        ({"x": [1] * 1000, "method": "gsg"}, "limits.jacobian_entries"),
    ],
)
def test_each_limit_is_refused_by_name_before_anything_runs(service, options, limit):
    response = service.http.post("/v1/gradients", json={"objective": "steady", "sigma": 0.1, **options})
    assert response.json()["code"] == "limit_exceeded"
    assert limit in response.json()["detail"]
    assert not service.calls("runs")


def test_a_full_queue_refuses_new_jobs_but_not_the_retry_of_an_accepted_one(service):
    def post(key):
        request = {"objective": "held", "points": [[2, 2]] * 8}
        return service.http.post("/v1/evaluations", json=request, headers={"Idempotency-Key": f"queue-{key}"})

    ids = [post(key).json()["id"] for key in range(6)]
    refused, retried = post(6), post(0)
    (service.folder / "go").touch()
    assert refused.status_code == 429
    assert "Retry-After" in refused.headers
    assert retried.json()["id"] == ids[0]
    assert [service.job(id, 60)["state"] for id in ids] == ["succeeded"] * 6
