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


def test_the_first_releases_sdk_can_list_jobs_among_which_are_fits(server):
    server.run("fits", **DECAY, max_rounds=2)

    # That SDK sends just this, with httpx's own headers.
    page = FirstReleasePage.model_validate_json(server.http.get("/v1/jobs?limit=50&results=false").content)

    assert page.jobs[0].objective == "decay"
    listed = server.http.get("/v1/jobs?limit=1&results=false", headers={"User-Agent": "curl/8"}).json()[
        "jobs"
    ]
    assert [(job["kind"], job["outcome"], job["result"]) for job in listed] == [("fit", "max_rounds", None)]
    with gradfan.Client(server.url) as client:
        assert client.jobs(limit=1)[0].kind == "fit"
