import math
import re

import numpy as np
import pytest

from tests.servers import wait_until
from tests.service.api.problems import refusal


def test_a_gradient_is_the_papers_formula_on_exactly_2mn_runs(server):
    x, sigma, m, span, noise, lipschitz = np.array([0.3, -1.2, 2.0]), 0.05, 4, 2.0, 1e-3, 7.0
    earlier = len(server.calls("logged"))

    request = {"x": x.tolist(), "sigma": sigma, "noise": noise, "hessian_lipschitz": lipschitz}
    result = server.run("gradients", objective="logged", **request)["result"]

    def f(point):
        return np.sum(np.sin(point)) + np.prod(point)

    n, h, j = x.size, span / m, np.arange(1, m + 1)
    weights = np.where(j < m, 2, 1) * j * h**2 * (j * h) * np.exp(-((j * h) ** 2) / 2)
    weights /= weights.sum()
    slopes = [[(f(x + t * e) - f(x - t * e)) / (2 * t) for t in sigma * j * h] for e in np.eye(n)]
    assert result["gradient"] == pytest.approx(slopes @ weights, rel=1e-9)
    variance = n * noise**2 / (2 * sigma**2 * h**2) * np.sum(weights**2 / j**2)
    assert result["variance_bound"] == pytest.approx(variance, rel=1e-9)
    assert result["bias_bound"] == pytest.approx(math.sqrt(n) * lipschitz * sigma**2 * span**2 / 6, rel=1e-9)
    assert len(server.calls("logged")) - earlier == result["evaluations"] == 2 * m * n


def test_names_are_carried_from_the_request_to_the_result(server):
    result = server.run("gradients", objective="beam", x={"depth": 0.2, "length": 2})["result"]

    assert (result["parameters"], result["outputs"]) == (["length", "depth"], ["deflection", "mass"])
    assert np.allclose(result["gradient"], [[0.15, -1.5], [16, 160]], rtol=1e-5)


def test_each_kind_of_fault_fails_its_own_evaluation_only(server):
    points = [[0], [1], [10], [2], [20], [3], [30], [4], [5], [6], [40]]

    job = server.run("evaluations", objective="faulty", points=points)

    assert job["result"]["values"] == [0, None, 100, None, 400, None, 900, None, None, None, 1600]
    assert "a sequence of 2" in job["result"]["errors"][8]
    failed = server.http.get(f"/v1/jobs/{job['id']}/evaluations?failed=true").json()["evaluations"]
    runs = {run["x"][0]: run for run in failed}
    causes = [runs[fault]["cause"] for fault in (1, 2, 3, 4, 6)]
    assert causes == ["exception", "crash", "crash", "output", "timeout"]
    assert 'raise ArithmeticError("the solver diverged")' in runs[1]["output"]
    assert (runs[2]["exit_code"], runs[3]["exit_code"]) == (-11, 7)


def test_a_job_whose_every_run_fails_is_a_failed_job_that_says_why(server):
    job = server.run("gradients", objective="broken", x=[1.5], sigma=0.1)

    assert (job["state"], job["result"]) == ("failed", None)
    assert "the mesh is inverted" in job["error"]["message"]


def test_a_cancelled_minimization_keeps_its_best_point_and_says_that_it_ended(server):
    job_id = server.submit("minimizations", objective="slow", x=[3, 2, 1])
    wait_until(lambda: server.job(job_id)["result"])

    server.http.post(f"/v1/jobs/{job_id}/cancel").raise_for_status()

    job = server.job(job_id, wait=60)
    assert (job["state"], job["result"]["status"]) == ("cancelled", "cancelled")
    assert job["result"]["fun"] == pytest.approx(np.sum(np.square(job["result"]["x"])))


def test_a_minimization_reaches_the_minimum_within_its_bounds(server):
    job = server.run("minimizations", objective="sphere", x0=[3, 2], bounds=[[1, 5], None], slots=16)

    assert job["result"]["x"] == pytest.approx([1, 0], abs=1e-3)


def test_a_job_that_outlasts_the_wait_is_accepted_with_its_location(server, gate):
    response = server.http.post("/v1/evaluations?wait=0.05", json={"objective": "gated", "points": [[gate]]})

    assert response.status_code == 202
    server.open_gate(gate)
    job = server.http.get(response.headers["location"], params={"wait": 100}).json()
    assert job["result"]["values"] == [gate**2]


def test_an_idempotency_key_makes_one_job_and_cannot_be_used_for_another(server):
    def post(x):
        request = {"objective": "logged", "points": [[x]]}
        return server.http.post("/v1/evaluations?wait=100", json=request, headers={"Idempotency-Key": "once"})

    first, again = post(0.125), post(0.125)

    assert first.json() == again.json()
    assert [call["x"] for call in server.calls("logged")].count([0.125]) == 1
    refusal(post(0.25), 409, "idempotency_key_reused")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"x": []}, "x is empty"),
        ({"x": [1, "2"]}, "x[1]"),
        ({"x": [1, 0.1, 3]}, "x has 3 entries, but the objective takes 2"),
        ({"x": [20, 0.1]}, "length = 20.0 is outside its bounds"),
        ({"sigma": 0}, "sigma: Input should be greater than 0"),
        ({"sigma": [0.1, -1]}, "sigma[1]"),
        ({"sigam": 1}, "unknown field 'sigam' (did you mean 'sigma'?)"),
        ({"method": "complex"}, "'nmxfd'"),
    ],
)
def test_a_wrong_request_is_refused_by_its_cause(server, fields, cause):
    response = server.http.post("/v1/gradients", json={"objective": "beam", "x": [1, 0.1], **fields})

    assert cause in refusal(response, 422, "invalid_request")


def test_an_unknown_objective_is_refused_by_name(server):
    response = server.http.post("/v1/gradients", json={"objective": "os:system", "x": [1]})

    assert "os:system" in refusal(response, 404, "unknown_objective")


@pytest.mark.parametrize("wait", ["-1", "nan", "soon"])
def test_a_wrong_wait_is_refused_before_a_job_is_made(server, wait):
    before = server.http.get("/v1/jobs?limit=1").json()

    response = server.http.post(f"/v1/gradients?wait={wait}", json={"objective": "sphere", "x": [1]})

    assert refusal(response, 422, "invalid_request").startswith("wait:")
    assert server.http.get("/v1/jobs?limit=1").json() == before


@pytest.mark.parametrize(
    ("fields", "limit"),
    [({"x": [1] * 51}, "n"), ({"x": [1], "m": 9}, "m"), ({"x": [1] * 50, "m": 5}, "evaluations")],
)
def test_a_request_over_a_limit_is_refused_with_the_limit_named(guarded, fields, limit):
    response = guarded.http.post("/v1/gradients", json={"objective": "sphere", "sigma": 0.1, **fields})

    assert limit in re.findall(r"\w+", refusal(response, 422, "limit_exceeded"))


def test_a_full_queue_says_when_to_retry(guarded):
    request = {"objective": "gated", "points": [[1]]}

    responses = [guarded.http.post("/v1/evaluations", json=request) for _ in range(5)]

    guarded.open_gate(1)
    accepted = [guarded.job(response.json()["id"], 100) for response in responses if response.is_success]
    assert {job["state"] for job in accepted} == {"succeeded"}
    assert "waiting_jobs" in refusal(responses[-1], 429, "queue_full")
    assert int(responses[-1].headers["retry-after"]) > 0
