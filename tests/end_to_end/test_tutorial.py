"""The tutorial's commands give the answers of the circuit's formulas, and print what the page shows."""

import re
import shutil
import tomllib

import numpy as np
import pytest
from scipy.differentiate import jacobian
from scipy.optimize import brentq, curve_fit, fsolve

from tests.end_to_end.tutorial import EXAMPLE, NAMES, PAGE, follow, serve

pytestmark = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
NUMBER = r"-?\d[\d.]*(?:e[-+]\d+)?"


def voltage(t, resistance, inductance, capacitance):
    decay = resistance / (2 * inductance)
    frequency = np.sqrt(1 / (inductance * capacitance) - decay**2)
    return 5 - 5 * np.exp(-decay * t) * (np.cos(frequency * t) + decay / frequency * np.sin(frequency * t))


def outputs(x):
    """The peak, the rise time and the ripple."""
    resistance, inductance, capacitance = x
    peak_time = np.pi / np.sqrt(1 / (inductance * capacitance) - (resistance / (2 * inductance)) ** 2)
    rise = brentq(lambda t: voltage(t, *x) - 4.5, 0, peak_time, xtol=1e-20)
    s = 2j * np.pi * 50e3
    ripple = 1 / abs(1 + s * resistance * capacitance + s**2 * inductance * capacitance)
    return np.array([voltage(peak_time, *x), rise, ripple])


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("tutorial")) as server:
        return follow(server.start())


def test_the_gradient_meets_its_tolerance_in_few_runs(steps):
    x, result = np.array([1.2, 100e-6, 10e-6]), steps["gradient"].job["result"]
    exact = jacobian(lambda ratios: np.apply_along_axis(lambda r: outputs(r * x), 0, ratios), np.ones(3)).df
    assert np.all(abs(result["gradient"] * x - exact) <= 0.01 * abs(exact).max(axis=1, keepdims=True))
    assert result["tolerance_met"]
    assert result["evaluations"] <= 35


def test_three_parameters_cannot_be_told_from_one_trace(steps):
    assert steps["inseparable"].job["result"]["parameter_status"] == ["inseparable"] * 3


def test_the_fit_and_its_errors_are_those_of_the_formula(steps):
    microseconds, measured = np.loadtxt(EXAMPLE / "scope.csv", delimiter=",", skiprows=1, encoding="utf-8").T
    best, covariance = curve_fit(lambda t, *lc: voltage(t, 1.2, *lc), microseconds, measured, p0=[112, 8.6])
    stderr, result = np.sqrt(np.diag(covariance)), steps["fit"].job["result"]
    found = 1e6 * np.array(result["x"][1:])
    assert result["success"]
    assert np.all(abs(found - best) < 0.3 * stderr)
    assert np.all(abs(found - [112, 8.6]) < 2 * stderr)
    assert 1e6 * np.array(result["stderr"][1:]) == pytest.approx(stderr, rel=0.1)


def test_the_design_is_where_both_limits_bind(steps):
    def design(peak):
        def excess(rc):
            return outputs([rc[0], 112e-6, rc[1] * 1e-6])[[0, 2]] / [peak, 0.005] - 1

        resistance, microfarads = fsolve(excess, [3, 18])
        return [resistance, 112e-6, microfarads * 1e-6]

    result = steps["design"].job["result"]
    saving = (outputs(design(5.249))[1] - outputs(design(5.251))[1]) / 0.002
    assert result["success"]
    assert result["x"] == pytest.approx(design(5.25), rel=2e-3)
    assert result["multipliers"]["peak"] == pytest.approx(saving, rel=0.05)


@pytest.mark.parametrize("name", NAMES)
def test_the_page_shows_the_rows_and_verdicts_that_are_printed(steps, name):
    """Digits, times and numbers of runs may differ, and a search may meet a point where ngspice fails."""

    def first_words(text):
        return [
            re.sub(NUMBER, "", line).split()[:1] for line in text.splitlines() if "runs_failed" not in line
        ]

    assert first_words(steps[name].shown) == first_words(steps[name].printed)


def test_the_page_quotes_the_example_as_it_is():
    quoted = tomllib.loads(re.search(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL)[1])
    config = tomllib.loads((EXAMPLE / "gradfan.toml").read_text())
    assert quoted["objectives"]["filter"] == config["objectives"]["filter"]
