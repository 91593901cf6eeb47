"""A server may be newer than its client, with kinds of job and fields that the client does not know."""

import httpx
import pytest

import gradfan
from gradfan._cli import jobs

URL = "http://127.0.0.1:1"  # Only ever given with a mock transport, so nothing is sent to it.
NEW = {"colour": "blue"}
JOB = {
    "id": "abc",
    "kind": "sweep",
    "objective": "f",
    "state": "succeeded",
    "progress": {"done": 1, "total": 1, "failed": 0, **NEW},
    "created": 0,
    "result": {"grid": [1, 2]},
    **NEW,
}


def client_of(job):
    def answer(request):
        is_list = request.url.path == "/v1/jobs"
        return httpx.Response(200, json={"jobs": [job], "next": None, **NEW} if is_list else job)

    return gradfan.Client(URL, transport=httpx.MockTransport(answer))


def test_a_job_of_an_unknown_kind_is_listed_and_its_result_is_json():
    client = client_of(JOB)

    assert [job.kind for job in client.jobs()] == ["sweep"]
    assert client.job("abc").result() == {"grid": [1, 2]}


def test_the_command_line_lists_it_and_points_to_json(run, monkeypatch):
    monkeypatch.setattr(jobs, "Client", lambda url: client_of(JOB))

    assert run("jobs").row("abc")[1] == "sweep"
    assert "--json prints its result" in run("jobs", "show", "abc").stdout
    assert run("jobs", "show", "abc", "--json").json()["result"] == {"grid": [1, 2]}


@pytest.mark.parametrize(
    ("kind", "call"),
    [
        ("gradient", lambda: gradfan.gradient(sum, [1], sigma=0.1, m=1, workers=map)),
        ("minimization", lambda: gradfan.minimize(sum, [1], bounds=[(0, 2)], max_rounds=4, workers=map)),
        ("fit", lambda: gradfan.fit(lambda a: [a, 2 * a], 1, [3, 6], max_rounds=4, workers=map)),
    ],
)
def test_a_result_with_further_fields_reads_as_one_without(kind, call):
    known = call()

    result = client_of(JOB | {"kind": kind, "result": known.to_dict() | NEW}).job("abc").result()

    assert str(result) == str(known)
