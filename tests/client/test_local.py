"""Callables on embedded Ray, and the life of a local coordinator."""

import asyncio
import os
import signal
import time

import numpy as np
import pandas
import pytest

import gradfan
from tests.client.scripts import NO_THREADS_AT_EXIT, wait_for_file
from tests.servers import PATIENCE, is_alive, wait_until


def test_a_closure_sees_its_variables_as_they_are_at_each_call(local):
    def f(x):
        return factor * x[0] ** 2

    for factor in (3, 5):
        assert local.gradient(f, 1).gradient == pytest.approx([2 * factor])


def test_a_callable_reads_x_by_name(local):
    result = local.gradient(lambda x: x["R"] * x[1], {"R": 2, "C": 3}, bounds={"C": (3, None)})
    assert (result.parameters, result.status) == (("R", "C"), ("ok", "one_sided"))
    assert result.gradient == pytest.approx([3, 2])
    assert list(local.evaluate(lambda x: x["a"] - x["b"], [{"a": 3, "b": 1}, {"b": 3, "a": 1}])) == [2, -2]


def test_a_callable_may_be_seeded(local):
    assert list(local.evaluate(lambda x, seed: seed, [[0], [0]], seeded=True, seed=40)) == [40, 41]


def test_a_callable_has_a_timeout_and_retries(local, tmp_path):
    def hangs_once(x):
        if not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            time.sleep(600)
        return 7

    job = local.submit_evaluation(hangs_once, [[0]], timeout=1, retries=3)
    assert job.result()[0] == 7
    assert job.evaluations()[0].attempts >= 2


@pytest.mark.parametrize(("options", "cause"), [({"timeout": -1}, "timeout"), ({"gpus": 64}, "(?i)gpu")])
def test_a_callable_that_cannot_run_is_refused_at_once(local, options, cause):
    with pytest.raises(gradfan.InvalidRequest, match=cause):
        local.gradient(np.sum, [1], **options)


def test_a_forked_child_is_told_that_it_cannot_use_its_parents_client(local, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(gradfan.Unavailable, match="forked"):
        local.objectives()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"slots": 0}, "slots"), ({"config": "missing.toml"}, "missing.toml"), ({"ray_address": "a b"}, "a b")],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(gradfan.ConfigError, match=cause):
        gradfan.Client.local(**settings)


def test_an_unreachable_cluster_is_reported(closed_port):
    with pytest.raises(gradfan.Unavailable, match=f"127.0.0.1:{closed_port}"):
        gradfan.Client.local(ray_address=f"127.0.0.1:{closed_port}")


def test_an_async_local_client_cancels_with_its_task_and_closes_under_a_waiting_call():
    async def main():
        async with gradfan.AsyncClient.local(slots=1) as client:
            assert (await client.gradient(np.sum, [1, 2], sigma=0.1)).gradient == pytest.approx([1, 1])
            task = asyncio.create_task(client.evaluate(lambda x: time.sleep(600), [[0]]))
            while not await client.jobs(state="running"):
                await asyncio.sleep(0.02)
            task.cancel()
            await asyncio.wait([task])
            assert [job.state for job in await client.jobs()] == ["cancelled", "succeeded"]
            waiting = asyncio.create_task((await client.submit(lambda x: time.sleep(600), [0])).result())
        with pytest.raises(gradfan.Unavailable, match="closed"):
            await waiting

    asyncio.run(main())


def test_one_ray_serves_every_call_survives_ctrl_c_and_ends_with_the_script(start_script, tmp_path):
    script = start_script(
        """
        import os, pathlib, time
        import psutil
        import gradfan

        def stuck(x):
            pathlib.Path("running").touch()
            time.sleep(600)

        def alone(x):
            os.mkdir("lock")
            time.sleep(0.02)
            os.rmdir("lock")
            return x @ x

        def ray():
            ours = {each.pid for each in psutil.Process().children(True)}
            names = {each.pid: each.info["name"] for each in psutil.process_iter(["name"])}
            return [pid for pid in ours if names.get(pid) == "raylet"]

        print(round(gradfan.gradient(lambda x: 3 * x[0] ** 2, [1], workers=2).gradient[0], 6))
        gradfan.gradient(sum, [1], sigma=0.1, m=1, workers=os.cpu_count() + 1)  # Outgrows the first Ray.
        before = ray()
        try:
            gradfan.gradient(stuck, [1], workers=2)
        except KeyboardInterrupt as interruption:
            print(interruption.__notes__[0].split()[-1])
        print(*gradfan.gradient(alone, [1, 2], sigma=0.1, workers=1).status)
        print(round(gradfan.minimize(lambda x: (x - 2) ** 2, 0, workers=2).x[0], 2))
        print(len(before), ray() == before)
    """,
        NO_THREADS_AT_EXIT,
    )
    wait_for_file(tmp_path / "running", script)
    descendants = script.children(recursive=True)
    os.killpg(script.pid, signal.SIGINT)
    stdout, stderr = script.communicate(timeout=PATIENCE)
    assert (stdout.splitlines(), stderr) == (["6.0", "cancelled.", "ok ok", "2.0", "1 True"], "")
    assert not [process for process in descendants if is_alive(process)]


def test_a_script_that_was_killed_picks_up_its_job(start_script, tmp_path):
    text = """
        import pathlib, time
        import gradfan

        def f(x):
            with open("calls", "a") as calls:
                print(x.tolist(), file=calls)
            time.sleep(0.2 * (not pathlib.Path("hurry").exists()))
            if len(open("calls").readlines()) == 6:
                pathlib.Path("stuck").touch()
                time.sleep(600)
            return x @ x

        with gradfan.Client.local(slots=1, data_dir="data") as client:
            print(client.gradient(f, [1, 2], sigma=0.1).gradient.round(6).tolist(), len(client.jobs()))
    """
    script = start_script(text)
    wait_for_file(tmp_path / "stuck", script)
    descendants = script.children(recursive=True)
    script.kill()
    wait_until(lambda: not [process for process in descendants if is_alive(process)])
    (tmp_path / "hurry").touch()
    assert start_script(text).communicate(timeout=PATIENCE)[0] == "[2.0, 4.0] 1\n"
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(set(calls)) == 2 * 4 * 2
    assert len(calls) <= 2 * 4 * 2 + 2  # The run in flight, and at worst one that was not yet stored.


def test_ctrl_c_keeps_the_runs_of_a_call_with_no_data_folder_and_the_same_call_goes_on(
    start_script, tmp_path
):
    script = start_script("""
        import pathlib, time
        import numpy as np
        import gradfan, gradfan._backends.local

        gradfan._backends.local.WORTH_KEEPING_SECONDS = 0

        def f(x, seed):
            with open("calls", "a") as calls:
                print(x.tolist(), seed, file=calls)
            if len(open("calls").readlines()) == 6:
                time.sleep(1)  # Until the five runs before it are stored.
                pathlib.Path("stuck").touch()
                time.sleep(600)
            time.sleep(0.15 * (not pathlib.Path("stuck").exists()))
            return x @ x + np.random.default_rng(seed).normal()

        options = dict(sigma=0.1, m=2, seeded=True)
        try:
            gradfan.gradient(f, [1, 2], workers=1, duplicate_stragglers=False, **options)
        except KeyboardInterrupt:
            (folder,) = pathlib.Path().glob("gradfan-runs-*")
        assert len(list(folder.glob("interrupted-*"))) == 1
        result = gradfan.gradient(f, [1, 2], workers=1, data_dir=folder, **options)
        assert not list(folder.glob("interrupted-*"))
        print(result.gradient.round(6).tolist(), result.evaluations)
    """)
    wait_for_file(tmp_path / "stuck", script)
    os.killpg(script.pid, signal.SIGINT)
    stdout, stderr = script.communicate(timeout=PATIENCE)
    calls = (tmp_path / "calls").read_text().splitlines()
    assert stdout == f"[2.0, 4.0] {len(set(calls))}\n", stderr
    assert [call for call in calls[:5] if calls.count(call) > 1] == []
    assert (
        f"Kept 5 finished runs. To go on, repeat the call with data_dir='{tmp_path}/gradfan-runs-" in stderr
    )
    assert "Picking up 5 finished runs" in stderr


def test_x_and_the_outputs_keep_their_shapes_on_a_slot(local):
    def f(p, seed, power, *, factor):
        return {"z": 1j * factor * p["v"] ** power, "seed": seed + p["series"]["a"]}

    x = {"v": np.array([[1.0, 2.0]]), "series": pandas.Series({"a": 3.0})}
    result = local.gradient(f, x, args=(2,), kwargs={"factor": 5}, seeded=True, sigma=0.1, m=1, seed=0)
    assert result.gradient["z", "v"].reshape(2, 2) == pytest.approx(np.diag([10j, 20j]))
    assert result.gradient["seed", "series.a"] == pytest.approx(1)
