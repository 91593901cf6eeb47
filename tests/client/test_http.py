"""Retries and refusals, through transports that misbehave on purpose."""

import asyncio
import math
import time

import httpx
import pytest

import gradfan
from gradfan._backends.waiting import Blocking

URL = "http://127.0.0.1:1"  # Only ever given with a mock transport, so nothing is sent to it.
OBJECTIVES = httpx.Response(200, json={"objectives": []})
RUNNING = {
    "id": "abc",
    "kind": "evaluation",
    "objective": "f",
    "state": "running",
    "progress": {"done": 0, "total": 1, "failed": 0},
    "created": 0,
}
ENDED = RUNNING | {
    "state": "succeeded",
    "result": {"values": [3], "errors": [None], "outputs": None, "seed": 0, "warnings": []},
}


def problem(status, code, **headers):
    body = {"title": "No", "status": status, "detail": f"because of {code}", "code": code}
    return httpx.Response(
        status, json=body, headers={name.replace("_", "-"): headers[name] for name in headers}
    )


class Script(httpx.MockTransport):
    """Gives these answers in turn, and the last one for ever."""

    def __init__(self, *answers):
        super().__init__(self._answer)
        self._answers, self.requests = answers, []

    def _answer(self, request):
        self.requests.append(request)
        answer = self._answers[min(len(self.requests), len(self._answers)) - 1]
        if isinstance(answer, BaseException):
            raise answer
        return httpx.Response(200, json=answer) if isinstance(answer, dict) else answer


@pytest.fixture
def pauses(monkeypatch):
    """The blocking client's sleeps, which move the clock in place of taking time."""
    slept, now = [], time.monotonic

    async def sleep(_, seconds):
        slept.append(seconds)

    monkeypatch.setattr(Blocking, "sleep", sleep)
    monkeypatch.setattr(time, "monotonic", lambda: now() + sum(slept))
    return slept


def test_a_lost_answer_does_not_run_the_job_twice(server):
    class LosesAnswers(httpx.HTTPTransport):
        lost = 0

        def handle_request(self, request):
            response = super().handle_request(request)
            if request.method == "POST" and self.lost < 2:
                self.lost += 1
                response.close()
                raise httpx.ReadError("connection reset")
            return response

    earlier = len(server.calls("logged"))
    with gradfan.Client(server.url, transport=LosesAnswers()) as client:
        assert client.gradient("logged", [1], sigma=1e-3).gradient == pytest.approx([math.cos(1) + 1])
    assert len(server.calls("logged")) - earlier == 2 * 4


def test_a_busy_or_draining_server_is_given_the_time_it_asks_for(pauses):
    script = Script(
        problem(429, "queue_full", retry_after="7"), problem(503, "unavailable", retry_after="9"), ENDED
    )
    assert gradfan.Client(URL, transport=script).evaluate("f", [[1]])[0] == 3
    assert pauses == [7, 9]
    assert len({request.headers["idempotency-key"] for request in script.requests}) == 1


def test_the_async_client_retries_alike():
    async def main():
        async with gradfan.AsyncClient(URL, transport=Script(httpx.Response(502), ENDED)) as client:
            return await client.evaluate("f", [[1]])

    assert asyncio.run(main())[0] == 3


def test_each_call_has_a_key_of_its_own():
    script = Script(ENDED)
    for _ in range(2):
        gradfan.Client(URL, transport=script).evaluate("f", [[1]])
    assert len({request.headers["idempotency-key"] for request in script.requests}) == 2


def test_a_queue_that_stays_full_raises_after_retry_seconds(pauses):
    client = gradfan.Client(
        URL, transport=Script(problem(429, "queue_full", retry_after="5")), retry_seconds=22
    )
    with pytest.raises(gradfan.QueueFull):
        client.submit("f", [1])
    assert sum(pauses) == 20


def test_a_server_that_stays_away_raises_with_the_jobs_id(pauses, caplog):
    client = gradfan.Client(URL, transport=Script(RUNNING, httpx.ConnectError("refused")), retry_seconds=60)
    with pytest.raises(gradfan.Unavailable, match=r"client\.job\('abc'\)"):
        client.evaluate("f", [[1]])
    assert 40 < sum(pauses) <= 60
    assert len(caplog.records) == 1


def test_a_timeout_holds_while_the_server_is_away(pauses):
    job = gradfan.Client(URL, transport=Script(RUNNING, httpx.ConnectError("refused"))).submit("f", [1])
    with pytest.raises(gradfan.JobTimeout, match="refused"):
        job.result(timeout=10)
    assert sum(pauses) <= 10


def test_a_server_that_answers_polls_at_once_is_not_hammered(pauses):
    script = Script(RUNNING)
    with pytest.raises(gradfan.JobTimeout):
        gradfan.Client(URL, transport=script).submit("f", [1]).result(timeout=10)
    assert len(script.requests) < 60


def test_a_wrong_url_fails_quickly_and_hides_its_password(closed_port, pauses):
    with pytest.raises(gradfan.Unavailable, match=f"127.0.0.1:{closed_port}.*gradfan serve") as raised:
        gradfan.Client(f"http://me:s3cret@127.0.0.1:{closed_port}").gradient("f", [1])
    assert sum(pauses) <= 1
    assert "s3cret" not in str(raised.value)


def test_a_port_that_hangs_up_is_a_wrong_url_too(pauses):
    script = Script(httpx.RemoteProtocolError("Server disconnected without sending a response."))
    with pytest.raises(gradfan.Unavailable, match="is the URL right"):
        gradfan.Client(URL, transport=script).gradient("f", [1])
    assert sum(pauses) <= 1


@pytest.mark.parametrize(
    ("answer", "kind", "cause"),
    [
        (httpx.Response(404, html="<h1>Not here</h1>"), gradfan.Unavailable, "Is the URL right"),
        (httpx.Response(404, json={"detail": "Not Found"}), gradfan.Unavailable, "Is the URL right"),
        (httpx.Response(200, html="<h1>Welcome</h1>"), gradfan.Unavailable, "Is the URL right"),
        (httpx.Response(308, headers={"location": "/moved"}), gradfan.Unavailable, "points to /moved"),
        (httpx.Response(401), gradfan.Unauthorized, "token"),
        (httpx.Response(413), gradfan.LimitExceeded, "413"),
        (problem(403, "forbidden_host"), gradfan.Unauthorized, "forbidden_host"),
        (problem(409, "invalid_config"), gradfan.ConfigError, "invalid_config"),
        (problem(422, "of_a_later_release"), gradfan.InvalidRequest, "later_release"),
        (problem(507, "store_error"), gradfan.StoreError, "store_error"),
        (problem(500, "internal_error"), gradfan.GradfanError, "internal_error"),
    ],
)
def test_a_refusal_is_typed_and_not_retried(answer, kind, cause):
    script = Script(answer)
    with pytest.raises(kind, match=cause):
        gradfan.Client(URL, transport=script).submit("f", [1])
    assert len(script.requests) == 1


def test_a_path_in_the_url_is_kept_and_the_token_is_a_bearer():
    script = Script(OBJECTIVES)
    client = gradfan.Client(f"{URL}/team/gradfan", token="s3cret", transport=script)
    client.objectives()
    assert script.requests[0].url.path == "/team/gradfan/v1/objectives"
    assert script.requests[0].headers["authorization"] == "Bearer s3cret"
    assert "s3cret" not in repr(client)


@pytest.mark.parametrize(
    "settings",
    [
        {"url": "ftp://me:s3cret@here"},
        {"url": "http://"},
        {"url": "here:port"},
        {"url": URL, "token": "s3cret\nx"},
    ],
)
def test_a_malformed_url_or_token_is_refused_without_quoting_a_secret(settings):
    with pytest.raises(gradfan.ConfigError) as raised:
        gradfan.Client(**settings, transport=Script())
    assert "s3cret" not in str(raised.value)


def test_ctrl_c_before_the_submission_is_answered_still_cancels_its_job():
    script = Script(KeyboardInterrupt(), RUNNING, RUNNING | {"state": "cancelled"})
    with pytest.raises(KeyboardInterrupt, match="abc: cancelled"):
        gradfan.Client(URL, transport=script).evaluate("f", [[1]])
    first, again, cancel = script.requests
    assert first.headers["idempotency-key"] == again.headers["idempotency-key"]
    assert cancel.url.path == "/v1/jobs/abc/cancel"


def test_ctrl_c_while_waiting_on_a_handle_leaves_the_job_running():
    script = Script(RUNNING, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        gradfan.Client(URL, transport=script).submit("f", [1]).result()
    assert len(script.requests) == 2


def test_a_cancelled_minimisation_keeps_its_best_point():
    best = gradfan.minimize(lambda x: x @ x, [1], workers=map, max_rounds=5).to_dict()
    script = Script(RUNNING | {"kind": "minimization", "state": "cancelled", "result": best})
    with pytest.raises(gradfan.JobCancelled) as raised:
        gradfan.Client(URL, transport=script).minimize("f", [1])
    assert raised.value.result.to_dict() == best
