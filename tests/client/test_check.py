import json

import pytest

import gradfan
from gradfan._check import check

MODELS = """
import itertools, math, zlib
import numpy as np

RUNS = itertools.count()
def draw(): return np.random.default_rng(next(RUNS)).normal()

def printed(x): return float("%.6g" % (math.exp(x["a"]) + math.floor(x["coarse"]) + x["top"]))
def noisy(x): return [x[0] + 1e-3 * draw(), 1e-9 * x[1] + draw()]
def seeded(x, seed): return x[0] + np.random.default_rng(seed).normal()
def careless(x, seed): return x[0] + draw()
def brittle(x): return math.sqrt(1 - x[0])
def rough(x): return 1 + 0.1 * x[0] + np.random.default_rng(zlib.crc32(x.tobytes())).normal()
def diverges(x): return 1e30 if x[1] > 2.015 else x[0] * x[1]
def gapped(x): return [x[0], math.nan]
def faint(x): return 100 + x[0] + 0.3 * draw()
def wide(x): return float("%.6g" % np.sin(x).sum())

def residual(x): return x[0] - 1 + 1e-3 * draw()
def at_minimum(x): return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
def steep(x): return math.exp(100 * x[0]) * x[1]
def hinge(x): return max(0, 0.998 - x[0]) * x[1]
def round_off(x): return [x[0] * x[1], 1e-17 * draw()]
def decay(x): return {"c": x[0] * np.exp(-x[1] * np.linspace(0, 20, 1000)) + 1e-4 * draw()}
"""
# As a Fortran program with a field of 12 characters reads a number.
NARROW = """BEGIN { split(ARGV[1], parts, "="); printf "%.6g", 100 * substr(parts[2], 1, 12) }"""
HEALTHY = ["residual", "at_minimum", "steep", "hinge", "round_off", "decay"]
CONFIG = """
[objectives.printed]
python = "models.py:printed"
outputs = ["y"]
parameters = ["a", "unused", "coarse", { name = "top", upper = 1 }, { name = "fixed", lower = 2, upper = 2 }]

[objectives.narrow]
command = ["awk", "-f", "narrow.awk", "alpha={{ alpha }}"]
protocol = "template"
parameters = [{ name = "alpha", default = 8.6e-6 }]

[objectives.formatted]
command = ["awk", "-f", "narrow.awk", "alpha={{ alpha }}"]
protocol = "template"
parameters = [{ name = "alpha", default = 8.6e-6, format = ".4e" }]

[objectives.picky]
command = ["sh", "-c", "test ${#0} -le 8 && echo $0", "{{ alpha }}"]
protocol = "template"
parameters = ["alpha"]

[objectives.grumpy]
command = ["sh", "-c", "echo gain {{ alpha }}; exit 3"]
protocol = "template"
parameters = ["alpha"]
outputs = [{ name = "gain", file = "stdout", regex = 'gain (.+)' }]

[objectives]
noisy.python = "models.py:noisy"
seeded = { python = "models.py:seeded", seeded = true }
careless = { python = "models.py:careless", seeded = true }
brittle.python = "models.py:brittle"
cached = { python = "models.py:brittle", cache = true }
broken.command = ["sh", "-c", "printf '\\\\033[2Jno licence'; exit 3"]
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("check")
    (folder / "models.py").write_text(MODELS)
    (folder / "narrow.awk").write_text(NARROW)
    names = [*HEALTHY, "rough", "diverges", "gapped", "faint", "wide"]
    plain = [f'{name}.python = "models.py:{name}"\n' for name in names]
    (folder / "gradfan.toml").write_text(CONFIG + "".join(plain))
    return folder / "gradfan.toml"


@pytest.fixture
def client(local_client, config):
    return local_client(config)


def codes(report):
    return [warning["code"] for warning in report.warnings]


def test_it_finds_the_rounding_and_the_parameter_that_is_never_read(client):
    report = check(client, "printed", {"a": 1, "unused": 5, "coarse": 4.5, "top": 1, "fixed": 2})

    assert (report.ok, report.repeats, report.no_effect) == (True, True, ["unused"])
    (output,) = report.outputs
    assert (output["name"], output["value"]) == ("y", 7.71828)
    rounding = 1e-5 / 12**0.5
    assert rounding / 3 < output["noise"] < 3 * rounding
    assert 8 * 4 <= report.cost["evaluations"] <= 12 * 5 + 20
    assert report.cost["at_rtol"]["evaluations"] <= report.cost["evaluations"]
    assert "with --rtol 0.01, it takes about" in str(report)
    assert "No effect on any output: unused" in str(report)
    assert json.loads(json.dumps(report.to_dict(), allow_nan=False))["ok"]


@pytest.mark.parametrize("n", [5, 50], ids=["every parameter tried", "some not tried"])
def test_the_quoted_costs_are_near_what_the_gradients_take(client, n):
    x = [0.5 + axis / 128 for axis in range(n)]
    cost = check(client, "wide", x).cost

    full, quick = (client.gradient("wide", x, seed=0, **options) for options in ({}, {"rtol": 0.01}))

    assert cost["evaluations"] == pytest.approx(full.evaluations, rel=0.35)
    assert cost["at_rtol"]["evaluations"] == pytest.approx(quick.evaluations, rel=0.35)
    assert cost["at_rtol"]["seconds"] < cost["seconds"]


def test_it_says_when_the_noise_puts_one_percent_out_of_reach(client):
    assert "The noise may put 1% out of reach" in str(check(client, "faint", [1]))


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


@pytest.mark.parametrize("alpha", [8.6e-6, 8.61234567891e-6])
def test_a_program_that_cuts_long_numbers_short_fails_until_it_has_a_format(client, alpha):
    narrow, formatted = (check(client, name, {"alpha": alpha}) for name in ("narrow", "formatted"))

    assert (narrow.ok, codes(narrow), narrow.failures) == (False, ["wild_answer"], [])
    assert "may cut long numbers short: give each parameter a `format`" in str(narrow)
    assert (formatted.ok, codes(formatted)) == (True, [])
    assert formatted.outputs[0]["noise"] < 1e-8


def test_a_program_that_fails_on_long_numbers_is_told_to_have_a_format(client):
    report = check(client, "picky", [1.5])

    assert (report.ok, codes(report)) == (False, ["long_numbers"])
    assert "give each parameter a `format`" in str(report)


def test_an_error_code_beside_valid_results_comes_with_its_remedy(client):
    report = check(client, "grumpy", [1])

    assert (report.ok, report.runs) == (False, 1)
    assert "set success_codes = [0, 3]" in str(report)


def test_a_run_that_diverges_is_quoted_with_its_point(client):
    report = check(client, "diverges", [1, 2])

    assert (report.ok, codes(report)) == (False, ["wild_answer"])
    assert "f is 1e+30 at [1.0, 2.02], but 2 at [1.0, 2.0]. The simulator jumps or diverges" in str(report)


def test_noise_as_large_as_the_value_fails_the_check(client):
    report = check(client, "rough", [1])

    assert (report.ok, report.repeats, codes(report)) == (False, True, ["noise_near_value"])


@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_simulator_raises_no_alarm(client, name):
    report = check(client, name, [1, 1])

    assert (report.ok, codes(report)) == (True, [])
    assert len(str(report).splitlines()) < 20


def test_an_output_that_is_nan_is_named_and_the_others_are_examined(client):
    report = check(client, "gapped", [1])

    assert (report.ok, report.repeats, codes(report)) == (True, True, ["missing_output"])
    assert [output["value"] for output in json.loads(json.dumps(report.to_dict()))["outputs"]] == [1, None]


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
