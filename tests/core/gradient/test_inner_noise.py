"""Simulators whose noise arises inside them: rounded, stepped, glitching or sharply featured."""

import math

import numpy as np
import pytest

from benchmarks.gauntlet import score
from benchmarks.problems import SOLVED, ode_cases
from gradfan_core.problem import Parameter
from tests.core.gradient.running import Logged, codes, covers, gradient, noisy, printed, sines

every_way = pytest.mark.parametrize("options", [{}, {"method": "refined"}, {"rtol": 0.01}], ids=str)


def ball(p):
    height, speed = p[0], -5
    for _ in range(50):
        height += 0.02 * speed
        speed = abs(speed) if height < 0 else speed
    return height


@pytest.mark.slow
@every_way
def test_error_bars_are_calibrated_on_the_gauntlet(options):
    def estimate(f, x):
        result = gradient(f, x, **options)
        return result.gradient, result.error

    kinds = ["other_units", "sum_of_squares", "short_inputs", "remeshed", "steep", "weak", "single_precision"]
    digits, runs, stray, coverage, wrong, vague = np.mean(
        [score(estimate, k, [11], 6) for k in kinds], axis=0
    )
    assert 0.92 <= coverage < 1
    assert wrong <= 0.03
    assert stray <= 0.05
    assert vague <= 0.05
    assert (digits > 2.7 and runs < 35) if "rtol" in options else (digits > 3.3 and runs <= 68)


@every_way
def test_subtracting_data_from_printed_outputs_costs_no_accuracy(options):
    times, x = np.linspace(0.2, 3, 6), np.array([2.0, 0.7])
    data = 2 * np.exp(-0.7 * times) + 1e-3 * np.sin(1e3 * times)

    def series(p):
        return np.array([float(f"{value:.6g}") for value in p[0] * np.exp(-p[1] * times)])

    plain, residuals = (gradient(f, x, **options) for f in (series, lambda p: series(p) - data))
    assert covers(residuals, np.column_stack([np.ones(6), -2 * times]) * np.exp(-0.7 * times)[:, None])
    assert np.median(residuals.error / plain.error) < 2
    assert not residuals.warnings


@pytest.mark.slow
@every_way
@pytest.mark.parametrize(
    ("f", "x", "trend"),
    [
        (ball, [2.95], [-1]),
        (lambda p: p[0] * round(p[1]) ** 2, [1.5, 6], [36, 18]),
        (printed(lambda p: math.exp(p[0]), 2), [0.4], [math.exp(0.4)]),
    ],
    ids=["bouncing ball", "rounded parameter", "two digits"],
)
def test_a_staircase_gives_its_trend_and_a_warning(f, x, trend, options):
    result = gradient(f, x, **options)
    assert covers(result, trend, slack=1.3)
    assert (result.error < 0.5 * np.abs(trend)).all()
    assert codes(result) & {"not_smooth", "tolerance_not_met"}


@pytest.mark.parametrize("method", ["nmxfd", "refined"])
def test_beside_a_jump_the_bar_reaches_both_the_local_slope_and_the_trend(method):
    for x, sigma in ((2.99, None), (-7.3, 0.4)):
        result = gradient(lambda p: math.floor(p[0]) + 3 * p[0], [x], sigma=sigma, method=method)
        assert covers(result, [3], slack=1)
        assert covers(result, [4], slack=1)
        assert "not_smooth" in codes(result)


@every_way
def test_a_wave_far_finer_than_any_step_has_no_bar_and_asks_for_a_scale(options):
    result = gradient(lambda p: math.sin(1e12 * p[0] + 0.3) + p[1] ** 2, [0, 3], **options)
    assert np.isnan(result.error[0])
    assert abs(result.gradient[1] - 6) <= 2 * result.error[1] < 1e-6
    assert any("`scale`" in warning.message for warning in result.warnings)


@every_way
def test_a_narrow_feature_on_one_axis_leaves_the_others_bars_tight(options):
    result = gradient(lambda u: u[0] ** 1.5 / (1 + ((u[1] - 1) / 0.01 + 0.6) ** 2), [1, 1], **options)
    np.testing.assert_allclose(result.gradient, [1.5 / 1.36, -120 / 1.36**2], rtol=1e-3)
    assert result.error[0] < 1e-4
    assert not result.warnings


@pytest.mark.parametrize("method", ["nmxfd", "refined"])
def test_an_input_that_is_rounded_leaves_the_others_bars_tight(method):
    result = gradient(lambda p: np.exp([p[0], p[1], round(p[2] * 777) / 777]).sum(), [1, 2, 1], method=method)
    assert covers(result, np.exp([1, 2, 1]))
    assert result.error[:2].max() < 1e-7 < result.error[2]


@every_way
def test_the_exact_impedance_of_a_circuit_draws_no_warning(options):
    def impedance(p):
        z = p[0] + p[1] / (1 + 2j * np.pi * np.logspace(1, 5, 9) * p[1] * p[2])
        return np.r_[z.real, z.imag]

    assert not gradient(impedance, [10, 1000, 1e-6], **options).warnings


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nmxfd", "refined"])
def test_glitches_are_named_and_left_out(method):
    rates, rng = np.linspace(0.5, 2, 30), np.random.default_rng(0)
    result = gradient(
        lambda p: np.exp(rates * p[0]) * p[1] * (1 + 0.05 * (rng.random(30) < 0.02)), [1, 2], method=method
    )
    exact = np.column_stack([2 * rates, np.ones(30)]) * np.exp(rates)[:, None]
    np.testing.assert_allclose(result.gradient, exact, rtol=1e-3)
    assert any(
        w.code == "outliers" and "output" in w.message and " at " in w.message for w in result.warnings
    )


@every_way
def test_a_point_one_rounding_beyond_its_bound_is_on_it(options):
    assert covers(gradient(lambda p: p[0] ** 2, [1 + 2e-16], bounds=[[0, 1]], **options), [2], slack=3)


@every_way
def test_steps_stay_within_half_of_a_small_parameter_that_matters_little(options):
    x = np.array([3.3e-14, 2e4])
    f = Logged(noisy(lambda p: 1e-3 * np.log(p[0] / x[0]) + np.sqrt(p[1] / x[1]), 1e-5))
    assert covers(gradient(f, x, **options), [1e-3, 0.5] / x)
    assert np.abs(f.points / x - 1).max() <= 0.5


@every_way
@pytest.mark.parametrize("max_step", [0.003, [0.2, 0.001]])
def test_no_step_is_longer_than_max_step(max_step, options):
    f = Logged(printed(sines, 6))
    assert covers(gradient(f, [1, 0.5], max_step=max_step, **options), np.cos([1, 0.5]))
    assert (np.abs(np.divide(f.points, [1, 0.5]) - 1) <= np.multiply(max_step, 1 + 1e-9)).all()


@every_way
def test_a_log_parameter_stays_positive_whatever_its_scale(options):
    f = Logged(printed(lambda p: 1e-3 * math.log(p[0]) + 1, 6))
    result = gradient(f, [1e-8], parameters=(Parameter("k", log=True, scale=1.0),), **options)
    assert covers(result, [1e5])
    assert np.min(f.points) > 0


@every_way
def test_the_parts_of_a_bar_add_up_to_it(options):
    result = gradient(printed(sines, 5), [1, 2], **options)
    assert list(result.error_parts) == ["noise", "truncation", "trend", "solver"]
    np.testing.assert_allclose(np.hypot.reduce(list(result.error_parts.values())), result.error)
    assert not result.error_parts["solver"].any()


def cooled(x):
    """Nearly linear, so that rounding errors cancel at mirrored points."""
    return x[1] + x[0] / (25 + 6.84 * x[2])


def cooled_gradient(x):
    loss = 25 + 6.84 * x[2]
    return np.array([1 / loss, 1, -6.84 * x[0] / loss**2])


def with_short_inputs(f):
    return lambda x: f([float(f"{value:.4g}") for value in x])


def in_fahrenheit(x):
    return (float(f"{cooled(x) + 273.15:.5g}") - 273.15) * 1.8 + 32


@pytest.mark.slow
@pytest.mark.parametrize("budget", [6, 7, 8, 9, 10])
@pytest.mark.parametrize(("f", "factor"), [(with_short_inputs(cooled), 1), (in_fahrenheit, 1.8)])
def test_a_small_budget_gives_a_true_bar_or_none(f, factor, budget):
    for x in np.array([800, 20, 3]) * np.random.default_rng(budget).uniform(0.8, 1.2, (6, 3)):
        result = gradient(f, x, max_evaluations=budget)
        assert not (np.abs(result.gradient - factor * cooled_gradient(x)) > 3 * result.error).any()
        assert np.isfinite(result.error).all() == (budget >= x.size + 5)


@pytest.mark.slow
def test_rounded_inputs_are_noticed_at_a_point_that_they_leave_unchanged():
    def f(x):
        return x[0] ** 2 * math.log(x[1])

    for x in np.round(np.random.default_rng(0).uniform(2, 9, (12, 2)), 2):
        result = gradient(with_short_inputs(f), x, rtol=0.01)
        assert covers(result, [2 * x[0] * math.log(x[1]), x[0] ** 2 / x[1]], slack=3)


@pytest.mark.slow
def test_a_loose_solvers_spike_at_x_is_not_passed_off_as_the_slope():
    (case,) = [case for case in ode_cases(SOLVED["ode2"], 0) if case.name == "van_der_pol/RK45/0.001"]
    result = gradient(case.f, case.x)
    assert not (np.abs(result.gradient - case.gradient) > 3 * result.error).any()
