"""A call with a map-like `workers` loses no finished run to an interruption."""

import os
import signal
import threading

import numpy as np
import pytest

import gradfan
from gradfan._backends import journal
from tests.client.scripts import wait_for_file
from tests.servers import PATIENCE, wait_until


class Interrupting:
    """A map that lists its runs, and is interrupted after `most` of them."""

    def __init__(self, most=None):
        self.runs, self._most = [], most

    def __call__(self, function, points):
        for point in points:
            if len(self.runs) == self._most:
                raise KeyboardInterrupt
            self.runs.append(repr(point))
            yield function(point)


def model(x, seed, factor=1):
    return factor * np.array([x @ x, x[0], np.nan]) + 1e-3 * np.random.default_rng(seed).normal()


CALLS = {
    "gradient": lambda **options: gradfan.gradient(model, [1, 2], seeded=True, **options),
    "minimize": lambda **options: gradfan.minimize(model, [1, 2], seeded=True, max_evaluations=40, **options),
    "fit": lambda **options: gradfan.fit(model, [1, 2], [6, 1.2, None], seeded=True, **options),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_call_that_is_interrupted_twice_ends_as_an_undisturbed_one(call, tmp_path):
    maps = [Interrupting(3), Interrupting(4), Interrupting()]
    for workers in maps[:2]:
        with pytest.raises(KeyboardInterrupt, match="repeat the call with data_dir"):
            call(workers=workers, data_dir=tmp_path)
        with next(tmp_path.rglob("calling.jsonl")).open("a") as lines:
            lines.write('{"key": [1, "cut sho')
    result, undisturbed = call(workers=maps[2], data_dir=tmp_path), Interrupting()
    assert call(workers=undisturbed, seed=result.seed).to_dict() == result.to_dict()
    assert [run for workers in maps for run in workers.runs] == undisturbed.runs
    assert not list(tmp_path.rglob("*.jsonl"))


@pytest.mark.parametrize("change", [{"factor": 2}, {"version": "b"}])
def test_runs_of_another_function_are_not_picked_up(change, tmp_path):
    def call(workers, factor=1, version="a"):
        lock = threading.Lock()  # It cannot be pickled.
        options = {"sigma": 0.1, "workers": workers, "data_dir": tmp_path, "version": version}
        return gradfan.gradient(lambda x: lock.locked() + factor * x[0], [1], **options)

    with pytest.raises(KeyboardInterrupt):
        call(Interrupting(3))
    changed, same = Interrupting(), Interrupting()
    call(changed, **change)
    call(same)
    assert len(changed.runs) == len(same.runs) + 3


def test_with_no_data_folder_only_runs_that_took_long_are_kept(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(KeyboardInterrupt, match=r"Dropped 3 finished runs.*data_dir"):
        CALLS["gradient"](workers=Interrupting(3))
    assert not list(tmp_path.iterdir())
    monkeypatch.setattr(journal, "WORTH_KEEPING_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        CALLS["gradient"](workers=Interrupting(3))
    (folder,) = tmp_path.iterdir()
    assert str(folder) in caplog.text
    for name, is_reminded in (("minimize", False), ("gradient", True)):
        with pytest.raises(KeyboardInterrupt):
            CALLS[name](workers=Interrupting(0))
        assert (f"add data_dir={folder.name!r}" in caplog.text) == is_reminded
    rest = Interrupting()
    assert CALLS["gradient"](workers=rest, data_dir=folder).evaluations == len(rest.runs) + 3


def test_a_data_folder_that_cannot_be_written_is_refused_before_any_run(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(gradfan.StoreError, match="file cannot be used"):
        CALLS["gradient"](workers=Interrupting(0), data_dir=tmp_path / "file")


def test_ctrl_c_keeps_the_runs_that_a_pool_was_holding_back(start_script, tmp_path):
    text = """
        import multiprocessing, pathlib, time
        import gradfan

        def f(x):
            with open("calls", "a") as calls:
                print(x.tolist(), file=calls)
            if len(open("calls").readlines()) == 6:
                pathlib.Path("stuck").touch()
                time.sleep(600)
            return x @ x

        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(gradfan.gradient(f, [1, 2], sigma=0.1, workers=pool.map, data_dir="data").gradient.round(6))
    """
    script = start_script(text)
    wait_for_file(tmp_path / "stuck", script)
    os.killpg(script.pid, signal.SIGINT)
    wait_until(lambda: script.poll() is not None)
    assert "Kept 5 finished runs" in script.communicate()[1]
    assert start_script(text).communicate(timeout=PATIENCE)[0] == "[2. 4.]\n"
    calls = (tmp_path / "calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) + 1 == 2 * 4 * 2 + 1
