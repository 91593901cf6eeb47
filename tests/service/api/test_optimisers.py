"""Fits and constrained minimisations over REST, and the first release's view of them."""

import math
from typing import Any, Literal

import pytest
from pydantic import BaseModel

import gradfan

DECAY = {
    "objective": "decay",
    "x": {},
    "data": {"level": [3 * math.exp(-0.8 * t) for t in range(4)] + [None]},
}


class FirstReleaseJob(BaseModel):
    """The fields that gradfan 0.1.0 parses, with its types. Like it, this ignores any others."""

    id: str
    kind: Literal["gradient", "evaluation", "minimization"]
    objective: str
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: dict[str, float | None]
    result: dict[str, Any] | None = None
    error: dict[str, str] | None = None
    waiting: str | None = None
    created: float
    started: float | None = None
    ended: float | None = None


class FirstReleasePage(BaseModel):
    jobs: list[FirstReleaseJob]
    next: int | None


def test_a_fit_finds_the_parameters_and_predicts_what_was_not_measured(server):
    job = server.run("fits", **DECAY, uncertainty=0.01)

    assert (job["kind"], job["outcome"]) == ("fit", "converged")
    assert job["result"]["x"] == pytest.approx([3, 0.8], rel=1e-3)
    assert job["result"]["prediction"][4] == pytest.approx(3 * math.exp(-3.2), rel=1e-2)
    assert server.http.get(f"/v1/jobs/{job['id']}/request").json()["slots"] == 2


def test_a_limit_on_one_output_binds_the_minimum_of_another(server):
    job = server.run(
        "minimizations", objective="beam", x=[2, 0.5], output="mass", constraints={"deflection": [None, 0.1]}
    )

    # At the least length, 0.5, mass = 40·depth and depth = 0.5·(1e-4 / limit)^(1/3).
    result = job["result"]
    assert (job["outcome"], result["binding"]) == ("converged", ["deflection"])
    assert (*result["x"], result["fun"]) == pytest.approx([0.5, 0.05, 2], rel=1e-4)
    assert result["multipliers"] == pytest.approx({"deflection": 2 / (3 * 0.1)}, rel=1e-2)


def test_limits_that_cannot_be_met_end_the_job_well_and_the_search_as_infeasible(server):
    job = server.run(
        "minimizations", objective="beam", x=[1, 0.5], output="mass", constraints={"deflection": [None, 1e-6]}
    )

    assert (job["state"], job["outcome"], job["result"]["success"]) == ("succeeded", "infeasible", False)
    assert job["result"]["violation"] == pytest.approx(1e-4 * 0.5**3 - 1e-6, rel=1e-3)


def test_outputs_that_are_not_there_are_refused_if_declared_and_else_at_the_first_run(server):
    declared = server.http.post("/v1/minimizations", json={"objective": "beam", "x": [2, 1], "output": "mas"})
    found = server.run("fits", objective="decay", x={}, data=[1, 2, 3])

    assert (declared.status_code, "did you mean 'mass'" in declared.json()["detail"]) == (422, True)
    assert (found["state"], found["progress"]["done"]) == ("failed", 1)
    assert "data has 3 values" in found["error"]["message"]


def test_the_first_releases_sdk_can_list_jobs_among_which_are_fits(server):
    server.run("fits", **DECAY, max_rounds=2)

    # That SDK sends just this, with httpx's own headers.
    page = FirstReleasePage.model_validate_json(server.http.get("/v1/jobs?limit=50&results=false").content)

    assert page.jobs[0].objective == "decay"
    for query, headers in (("limit=1&results=false", {"User-Agent": "curl/8"}), ("results=false", {})):
        job = server.http.get(f"/v1/jobs?{query}", headers=headers).json()["jobs"][0]
        assert (job["kind"], job["outcome"], job["result"]) == ("fit", "max_rounds", None)
    with gradfan.Client(server.url) as client:
        assert client.jobs(limit=1)[0].kind == "fit"
