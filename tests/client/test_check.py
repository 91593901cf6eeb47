import json

import pytest

import gradfan
from gradfan._check import check

MODELS = """
import itertools, math
import numpy as np

RUNS = itertools.count()
def draw(): return np.random.default_rng(next(RUNS)).normal()

def printed(x): return float("%.6g" % (math.exp(x["a"]) + math.floor(x["coarse"]) + x["top"]))
def noisy(x): return [x[0] + 1e-3 * draw(), 1e-9 * x[1] + draw()]
def seeded(x, seed): return x[0] + np.random.default_rng(seed).normal()
def careless(x, seed): return x[0] + draw()
def brittle(x): return math.sqrt(1 - x[0])
"""
CONFIG = """
[objectives.printed]
python = "models.py:printed"
outputs = ["y"]
parameters = ["a", "unused", "coarse", { name = "top", upper = 1 }, { name = "fixed", lower = 2, upper = 2 }]

[objectives]
noisy.python = "models.py:noisy"
seeded = { python = "models.py:seeded", seeded = true }
careless = { python = "models.py:careless", seeded = true }
brittle.python = "models.py:brittle"
cached = { python = "models.py:brittle", cache = true }
broken.command = ["sh", "-c", "printf '\\\\033[2Jno licence'; exit 3"]
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    (folder / "models.py").write_text(MODELS)
    (folder / "gradfan.toml").write_text(CONFIG)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRADFAN_WORK_DIR", str(folder / "work"))
        with gradfan.Client.local(folder / "gradfan.toml", slots=1) as local:
            yield local


def test_it_finds_the_rounding_and_the_parameter_that_is_never_read(client):
    report = check(client, "printed", {"a": 1, "unused": 5, "coarse": 4.5, "top": 1, "fixed": 2})

    assert (report.ok, report.repeats, report.no_effect) == (True, True, ["unused"])
    (output,) = report.outputs
    assert (output["name"], output["value"]) == ("y", 7.71828)
    rounding = 1e-5 / 12**0.5
    assert rounding / 3 < output["noise"] < 3 * rounding
    assert 8 * 4 <= report.cost["evaluations"] <= 12 * 5 + 20
    assert "No effect on any output: unused" in str(report)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["ok"]


def test_it_measures_each_outputs_noise_and_finds_an_effect_that_is_lost_in_it(client):
    report = check(client, "noisy", [1, 1])

    assert report.repeats is False
    assert [output["noise"] for output in report.outputs] == pytest.approx([1e-3, 1], rel=0.7)
    assert (report.no_effect, report.within_noise) == ([], ["x[1]"])


def test_it_tells_whether_a_seeded_simulator_obeys_its_seed(client):
    obeys, ignores = check(client, "seeded", [1]), check(client, "careless", [1])

    assert (obeys.repeats, obeys.within_noise, ignores.repeats) == (True, [], False)
    assert obeys.outputs[0]["noise"] > 1e-3
    assert "draw every random number from that seed" in str(ignores)


def test_it_reports_runs_that_fail_near_the_point(client):
    report = check(client, "brittle", [1])

    assert (report.ok, report.outputs[0]["value"], report.no_effect) == (False, 0, [])
    assert "ValueError: math domain error" in str(report)


def test_a_simulator_that_does_not_work_costs_one_run_and_its_output_stays_text(client):
    report = check(client, "broken", [1])

    assert (report.ok, report.runs) == (False, 1)
    assert "sh exited with code 3\n\\x1b[2Jno licence\nIts folder is kept" in str(report)


def test_answers_from_the_cache_are_not_taken_for_quick_runs(client):
    first, second = (check(client, "cached", [0.5]) for _ in range(2))

    assert first.seconds_per_run > 0
    assert (second.seconds_per_run, second.cost) == (None, None)
    assert "The cache answered every run" in str(second)


def test_a_point_outside_the_bounds_is_refused(client):
    with pytest.raises(gradfan.InvalidRequest, match=r"top = 2\.0 is outside"):
        check(client, "printed", [1, 1, 1, 2, 2])
