"""formats/N.db was saved by a release that wrote format N. Each must open whole in every later one."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import gradfan
from gradfan_service.store import schema
from gradfan_service.store.folder import FILE

FORMATS = Path(__file__).with_name("formats")


@pytest.mark.parametrize("version", range(1, schema.VERSION + 1))
def test_a_saved_store_keeps_its_jobs_its_cache_and_its_unfinished_work(version, tmp_path):
    shutil.copy(FORMATS / f"{version}.db", tmp_path / FILE)
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        (saved,) = database.execute(
            "SELECT count(*) FROM evaluations GROUP BY job ORDER BY job DESC"
        ).fetchone()
    with gradfan.Client.local(FORMATS / "gradfan.toml", slots=1, data_dir=tmp_path) as client:
        unfinished, named, pair, first, *_ = (client.job(job.id) for job in client.jobs())

        np.testing.assert_allclose(first.result().gradient, [2, 4])
        options = {"sigma": 0.1, "noise": 0.001, "seed": 1, "idempotency_key": "first"}
        assert client.submit("bowl", {"a": 1, "b": 2}, **options).id == first.id
        assert [run.value for run in named.evaluations()] == [{"sum": 3, "product": 2}]
        np.testing.assert_array_equal(pair.result(), [[3, 2], [np.nan, np.nan]])
        assert [(run.x, run.cause) for run in pair.evaluations(failed=True)] == [([-1, 0], "output")]

        again = client.submit_evaluation("pair", [[1, 2]])
        assert again.result()[0].tolist() == [3, 2]
        assert again.evaluations()[0].cached

        np.testing.assert_allclose(unfinished.result().gradient, [6, 8])
        runs = unfinished.evaluations()
        assert len(runs) == 16
        assert sum(run.node == "node-1" for run in runs) == saved >= 5


def test_jobs_whose_points_the_first_release_chose_keep_their_results_and_go_on(tmp_path):
    """1-tuned.db has format 1 too. Its jobs tune their steps, which every release may do in its own way."""
    shutil.copy(FORMATS / "1-tuned.db", tmp_path / FILE)
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        texts = database.execute("SELECT result FROM jobs WHERE result IS NOT NULL ORDER BY number")
        *ended, best = (json.loads(text) for (text,) in texts)
    with gradfan.Client.local(FORMATS / "gradfan.toml", slots=1, data_dir=tmp_path) as client:
        unfinished, search, cancelled, least, tuned = (client.job(job.id) for job in client.jobs())

        assert [tuned.status().result, least.status().result] == ended
        assert "a " in str(tuned.result())
        assert least.result().success
        assert client.submit("bowl", [1, 2], seed=1, idempotency_key="tuned").id == tuned.id
        nearby = client.gradient("bowl", [1.01, 2], previous=tuned.id, progress=False)
        np.testing.assert_allclose(nearby.gradient, [2.02, 4], rtol=1e-4)

        cancelled.resume()
        np.testing.assert_allclose(cancelled.result().gradient, [6, 4])
        np.testing.assert_allclose(unfinished.result().gradient, [4, 6])
        minimum = search.result()
        np.testing.assert_allclose(minimum.x, [0, 0], atol=1e-3)
        assert minimum.history[0]["fun"] == best["fun"] < 30**2 + 400**2
        assert "plan_changed" in [warning["code"] for warning in minimum.warnings]
