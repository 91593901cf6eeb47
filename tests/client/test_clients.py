"""Whatever takes the `client` fixture holds alike over HTTP and in process."""

import asyncio
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas
import pytest
from scipy.optimize import OptimizeResult

import gradfan
from tests.objectives.models import noisy
from tests.servers import is_alive, wait_until


def test_a_gradient_is_the_same_as_through_a_map(client):
    result = client.gradient("noisy", np.array([1, 2]), seed=7)
    assert isinstance(result, gradfan.GradientResult)
    assert result.to_dict() == gradfan.gradient(noisy, [1, 2], workers=map, seeded=True, seed=7).to_dict()


def test_names_may_come_in_any_order(client):
    result = client.gradient("beam", {"depth": 0.1, "length": 2}, bounds={"depth": (0.1, 0.1)})
    assert (result.parameters, result.status) == (("length", "depth"), ("ok", "fixed"))
    assert result.gradient[:, 0] == pytest.approx([1.2, 8], rel=1e-6)


def test_evaluations_act_as_their_values_and_carry_the_errors(client):
    values = client.evaluate("faulty", np.array([[0, 2], [1, 0], [-1, 3]]))
    np.testing.assert_array_equal(values, [4, math.nan, 10])
    assert (len(values), values[2], next(iter(values))) == (3, 10, 4)
    assert [error and "diverged" in error for error in values.errors] == [None, True, None]
    assert "diverged" in repr(pickle.loads(pickle.dumps(values)))


def test_a_minimisation_can_be_waited_for_or_submitted(client):
    options = {"seed": 1, "slots": 16, "max_rounds": 12}
    job = client.submit_minimization("sphere", [1, 2], **options)
    result = client.minimize("sphere", [1, 2], **options)
    assert isinstance(result, OptimizeResult)
    assert result.x == pytest.approx([0, 0], abs=1e-3)
    assert job.result().to_dict() == result.to_dict()


def test_an_objective_gives_values_and_gradients(client):
    value, gradient = client.objective("sphere", m=2).value_and_grad([1, 2])
    assert (value, gradient) == (5, pytest.approx([2, 4]))


def test_a_timeout_leaves_the_job_running(client, server, gate):
    job = client.submit("gated", [gate], sigma=0.01, m=1)
    server.wait_at_gate(gate)
    for timeout in (0, 0.05):
        with pytest.raises(TimeoutError, match=job.id) as raised:
            job.result(timeout=timeout)
        assert isinstance(raised.value, gradfan.JobTimeout)
    assert job.status().state == "running"
    assert [status.id for status in client.jobs(state="running")] == [job.id]
    server.open_gate(gate)
    assert client.job(job.id).result().gradient == pytest.approx([2 * gate])


def test_a_job_is_cancelled_and_only_then_deleted(client, server, gate):
    job = client.submit_evaluation("gated", [[gate]])
    simulator = server.wait_at_gate(gate)
    with pytest.raises(gradfan.Conflict):
        job.delete()
    assert job.cancel().state == "cancelled"
    wait_until(lambda: not is_alive(simulator))
    with pytest.raises(gradfan.JobCancelled):
        job.result()
    job.delete()
    with pytest.raises(gradfan.NotFound):
        job.status()


def test_a_jobs_evaluations_come_from_every_page(client):
    job = client.submit("sphere", np.ones(130), sigma=0.1)
    job.result()
    assert [run.index for run in job.evaluations(points=False)] == list(range(2 * 4 * 130))
    along = job.evaluations(axis=5)
    assert [run.value for run in along] == pytest.approx([129 + run.x[5] ** 2 for run in along])
    assert (len(along), job.evaluations(failed=True)) == (8, [])


def test_an_idempotency_key_names_one_job(client):
    first, again = (client.submit("sphere", [1], idempotency_key="run 1") for _ in range(2))
    assert first.id == again.id
    with pytest.raises(gradfan.Conflict):
        client.submit("sphere", [2], idempotency_key="run 1")
    first.result()


@pytest.mark.parametrize(
    ("call", "kind", "code", "cause"),
    [
        (lambda c: c.gradient("spere", [1]), gradfan.NotFound, "unknown_objective", "spere"),
        (lambda c: c.gradient("beam", [1]), gradfan.InvalidRequest, "invalid_request", "takes 2"),
        (lambda c: c.gradient("sphere", [1], m=65), gradfan.LimitExceeded, "limit_exceeded", "64"),
        (lambda c: c.gradient("sphere", [1], timeout=1), gradfan.InvalidRequest, "invalid_request", "config"),
        (lambda c: c.gradient("broken", [1]), gradfan.JobFailed, None, "the mesh is inverted"),
        (lambda c: c.evaluate("sphere", [1, 2]), gradfan.InvalidRequest, "invalid_request", r"write \[x\]"),
        (lambda c: c.submit("sphere", [1], idempotency_key="a\nb"), gradfan.InvalidRequest, None, "ASCII"),
        (lambda c: c.jobs(state="done"), gradfan.InvalidRequest, "invalid_request", "succeeded"),
        (lambda c: c.job("../cluster"), gradfan.NotFound, "unknown_job", "cluster"),
        (lambda c: c.job("?limit=1"), gradfan.NotFound, "unknown_job", "limit"),
        (lambda c: c.job(""), gradfan.NotFound, "unknown_job", "job"),
    ],
)
def test_errors_are_typed(client, call, kind, code, cause):
    with pytest.raises(kind, match=cause) as raised:
        call(client)
    assert code in (None, raised.value.code)
    assert pickle.loads(pickle.dumps(raised.value)).code == raised.value.code


def test_a_body_over_the_limit_is_refused_and_not_retried(remote):
    with pytest.raises(gradfan.LimitExceeded, match="body"):
        remote.evaluate("sphere", np.full((10, 50_000), math.pi))


def test_a_server_is_never_sent_a_callable(remote):
    with pytest.raises(gradfan.InvalidRequest, match=r"Client\.local"):
        remote.gradient(sum, [1])


def test_threads_share_a_client(client):
    with ThreadPoolExecutor(4) as threads:
        results = threads.map(lambda x: client.gradient("sphere", [x], sigma=0.1), range(8))
    assert [result.gradient[0] for result in results] == pytest.approx([2 * x for x in range(8)])


def test_a_blocking_call_works_inside_a_running_event_loop(client):
    async def notebook_cell():
        return client.gradient("sphere", [3], progress=True)

    assert asyncio.run(notebook_cell()).gradient == pytest.approx([6])


def test_the_url_defaults_to_the_environment_and_a_proxy_is_not_used_for_loopback(
    server, closed_port, monkeypatch
):
    monkeypatch.setenv("GRADFAN_URL", f"127.0.0.1:{server.port}/")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", f"http://127.0.0.1:{closed_port}")
    with gradfan.Client() as client:
        assert "sphere" in [objective.name for objective in client.objectives()]
    with pytest.raises(gradfan.Unavailable, match="closed"):
        client.cluster()


def test_the_async_client_runs_jobs_side_by_side(server):
    async def main():
        async with gradfan.AsyncClient(server.url) as client:
            job = await client.submit("sphere", [1])
            return await asyncio.gather(job.result(), client.gradient("sphere", [2]))

    assert [result.gradient[0] for result in asyncio.run(main())] == pytest.approx([2, 4])


def test_cancelling_a_task_cancels_the_job_that_it_made(server, remote, gate):
    async def main():
        async with gradfan.AsyncClient(server.url) as client:
            task = asyncio.create_task(client.evaluate("gated", [[gate]]))
            await asyncio.to_thread(server.wait_at_gate, gate)
            task.cancel()
            await asyncio.wait([task])
            return task.cancelled()

    assert asyncio.run(main())
    assert remote.jobs(limit=1)[0].state == "cancelled"
    assert len([call for call in server.calls("gated") if call["x"] == [gate]]) == 1


def test_a_waiting_call_rides_through_a_restart(start_server, monkeypatch):
    server = start_server(token="s3cret", slots=1)
    with gradfan.Client(server.url) as stranger, pytest.raises(gradfan.Unauthorized):
        stranger.objectives()
    monkeypatch.setenv("GRADFAN_TOKEN", "s3cret\n")
    with gradfan.Client(server.url) as client, ThreadPoolExecutor(1) as threads:
        waiting = threads.submit(client.gradient, "gated", [5], sigma=0.01)
        server.wait_at_gate(5)
        server.kill()
        server.open_gate(5)
        server.start()
        assert waiting.result().gradient == pytest.approx([10])
        assert len(client.jobs()) == 1


def test_a_cancelled_job_is_resumed_through_any_handle(client, server, gate):
    job = client.submit_evaluation("gated", [[gate]])
    server.wait_at_gate(gate)
    job.cancel()
    found = client.job(job.id)
    server.open_gate(gate)
    assert job.resume().id == job.id
    assert list(found.result()) == list(job.result()) == [gate**2]


def test_a_fit_can_be_waited_for_or_submitted(client):
    arguments = ("beam", {"depth": 0.12, "length": 2.5}, {"mass": 16, "deflection": 0.8})
    options = {"uncertainty": 0.01, "seed": 1, "slots": 8}
    job = client.submit_fit(*arguments, **options)
    result = client.fit(*arguments, **options)
    assert isinstance(result, gradfan.FitResult)
    assert dict(result.x) == pytest.approx({"length": 2, "depth": 0.1}, rel=1e-3)
    assert job.result().to_dict() == result.to_dict()
    assert client.jobs(limit=1)[0].kind == "fit"


def test_a_named_objective_takes_a_matrix_or_a_series(client):
    matrix = np.array([[1, 2, 3], [4, 5, 6]])
    job = client.submit("sphere", matrix, sigma=0.1, m=1)
    assert job.result().gradient == pytest.approx(2 * matrix)
    by_name = client.gradient("beam", pandas.Series({"depth": 0.1, "length": 2}), sigma=1e-3, m=1)
    assert by_name.gradient["mass", "length"] == pytest.approx(8)
    assert list(client.evaluate("sphere", [pandas.Series({"a": 1, "b": 2}), by_name.x])) == [5, 4.01]


def test_previous_may_be_a_result_a_job_or_an_id_and_outlives_its_job(client):
    job = client.submit("sphere", [1, 2])
    first = job.result()
    nearby = [client.gradient("sphere", [1.1, 2], previous=each, seed=1) for each in (first, job, job.id)]
    job.delete()
    nearby.append(client.gradient("sphere", [1.1, 2], previous=first, seed=1))
    assert all(each.to_dict() == nearby[0].to_dict() for each in nearby)
    assert nearby[0].gradient == pytest.approx([2.2, 4], rel=1e-3)
