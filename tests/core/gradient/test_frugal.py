"""Paying only for what is asked: a tolerance, a budget, or an earlier gradient."""

import math

import numpy as np
import pytest

from gradfan_core.errors import InvalidRequest
from tests.core.gradient.running import Logged, codes, covers, gradient, noisy, printed, sines

X = np.linspace(0.5, 1.3, 6)
SIX_DIGITS = printed(sines, 6)


def after(earlier, f, x, **options):
    return gradient(f, x, previous=earlier.calibration, **options)


def meets(result, exact, x, rtol):
    return np.abs((result.gradient - exact) * x).max() <= rtol * np.abs(exact * x).max()


def test_one_percent_costs_a_central_difference_and_a_few_runs_in_one_round():
    result = gradient(SIX_DIGITS, X, rtol=0.01)
    assert (result.rounds, result.tolerance_met, result.method, result.warnings) == (1, True, "refined", ())
    assert result.evaluations <= 2 * X.size + 10
    assert meets(result, np.cos(X), X, 0.01)
    assert gradient(SIX_DIGITS, X[:1]).tolerance_met is None


@pytest.mark.slow
@pytest.mark.parametrize("method", ["refined", "nmxfd"])
def test_a_tolerance_that_is_claimed_is_met_and_the_bars_hold(method):
    rng, covered, met = np.random.default_rng(0), [], []
    for seed in range(40):
        x, rates = rng.uniform(0.5, 2, (2, 3))
        f = noisy(lambda p, rates=rates: np.exp(rates @ np.sin(p) / 2), 10 ** rng.uniform(-8, -4.5), seed)
        exact = np.exp(rates @ np.sin(x) / 2) * rates * np.cos(x) / 2
        result = gradient(f, x, rtol=0.01, method=method)
        covered.extend(np.abs(result.gradient - exact) <= result.error)
        met.append(result.tolerance_met and meets(result, exact, x, 0.01))
    assert np.mean(covered) >= 0.9
    assert np.mean(met) >= 0.92


def test_pairs_are_added_only_on_the_axes_that_need_them():
    f = Logged(printed(lambda p: p[0] + p[1] + np.sin(12 * p[2]), 9))
    result = gradient(f, [1, 1, 1], rtol=1e-5)
    moved = np.array(f.points) != 1
    counts = moved[moved.sum(axis=1) == 1].sum(axis=0)
    assert result.tolerance_met
    assert meets(result, np.array([1, 1, 12 * math.cos(12)]), 1, 1e-5)
    assert counts[2] > 2 >= counts[:2].min() - 2
    assert len({tuple(point) for point in f.points}) == len(f.points)


def test_a_tolerance_out_of_reach_is_given_up_early_and_the_limit_is_named():
    result = gradient(noisy(sines, 1e-3), X, rtol=1e-6)
    assert (result.tolerance_met, codes(result)) == (False, {"tolerance_not_met"})
    assert "noise limits it" in result.warnings[0].message
    assert result.evaluations < 12 * X.size
    assert covers(result, np.cos(X))


def test_the_papers_weights_get_as_many_pairs_as_the_tolerance_needs():
    loose, tight = (gradient(noisy(sines, 1e-4), X[:2], rtol=rtol, method="nmxfd") for rtol in (0.1, 0.005))
    assert (loose.tolerance_met, tight.tolerance_met, tight.method) == (True, True, "nmxfd")
    assert loose.evaluations < tight.evaluations


def test_a_seeded_simulator_gets_seeds_until_the_tolerance_is_met():
    def f(x, seed):
        return sines(x) * (1 + 0.1 * np.random.default_rng(seed).normal())

    loose, tight = (gradient(f, X[:2], seeded=True, rtol=rtol) for rtol in (0.2, 0.03))
    assert (loose.tolerance_met, tight.tolerance_met) == (True, True)
    assert tight.evaluations > 2 * loose.evaluations
    assert covers(tight, np.cos(X[:2]))


def test_idle_slots_save_rounds():
    few, many = (gradient(noisy(sines, 3e-4), X[:3], rtol=0.002, slots=slots) for slots in (1, 128))
    assert many.rounds < few.rounds


@pytest.mark.parametrize("cap", [7, 8, 11, 12, 13, 17, 21, 30, 50, 86])
def test_any_budget_gives_a_gradient_and_any_bar_that_it_gives_holds(cap):
    result = gradient(SIX_DIGITS, X, max_evaluations=cap)
    assert result.evaluations <= cap
    np.testing.assert_allclose(result.gradient, np.cos(X), atol=0.02 if cap < 30 else 1e-3)
    assert not (np.abs(result.gradient - np.cos(X)) > 2 * result.error).any()
    assert np.isfinite(result.error).all() or (cap < X.size + 5 and result.warnings)


def test_a_larger_budget_buys_a_narrower_bar():
    errors = [gradient(SIX_DIGITS, X, max_evaluations=cap).error.max() for cap in (13, 32, 70)]
    assert errors == sorted(errors, reverse=True)


def test_a_budget_below_one_run_an_axis_is_refused():
    with pytest.raises(InvalidRequest, match="needs at least 7"):
        gradient(sines, X, max_evaluations=6)


@pytest.mark.parametrize("options", [{}, {"rtol": 0.01}], ids=str)
@pytest.mark.parametrize("f", [SIX_DIGITS, noisy(sines, 1e-6)], ids=["printed", "random"])
def test_gradients_near_an_earlier_one_take_one_round_of_at_most_2n_runs_and_a_check(f, options):
    result = gradient(f, X, **options)
    for x in X * np.array([[1.01], [1.03], [1.02]]):
        result = after(result, f, x, **options)
        assert (result.rounds, result.warnings) == (1, ())
        assert result.evaluations <= 2 * X.size + 3
        assert covers(result, np.cos(x))
        assert result.error.max() < 0.02


def test_known_curvature_makes_one_step_an_axis_enough():
    result = after(gradient(sines, X, rtol=0.01), sines, 1.01 * X, rtol=0.01)
    assert (result.evaluations, result.tolerance_met) == (X.size + 3, True)
    assert covers(result, np.cos(1.01 * X))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"rtol": 0.01}], ids=str)
@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (noisy(sines, 1e-4), np.cos(X)),
        (printed(sines, 4), np.cos(X)),
        (
            lambda x: sines(x) + 0.01 * np.sin(300 * x[2]),
            np.cos(X) + 3 * np.cos(300 * X) * (np.arange(6) == 2),
        ),
    ],
    ids=["noisier", "fewer digits", "sharper"],
)
def test_an_earlier_gradient_that_no_longer_fits_is_not_believed(f, exact, options):
    result = after(gradient(printed(sines, 9), X, **options), f, X, **options)
    assert covers(result, exact, slack=2.5)
    assert result.error.max() < 0.1


@pytest.mark.parametrize("rtol", [None, 0.01])
def test_an_earlier_gradient_from_far_away_costs_no_accuracy(rtol):
    f = printed(lambda x: math.sin(x[0] ** 2) + math.log(x[1]), 6)
    result = after(gradient(f, [0.5, 0.005], rtol=rtol), f, [12, 5], rtol=rtol)
    exact = np.array([24 * math.cos(144), 0.2])
    assert covers(result, exact)
    assert meets(result, exact, result.x, rtol or 1e-4)


@pytest.mark.parametrize("mishap", [lambda y: 1 / 0, lambda y: 1.05 * y], ids=["crash", "glitch"])
def test_single_steps_survive_a_mishap_at_x(mishap):
    x = 1.01 * X

    def f(point):
        return mishap(sines(point)) if (point == x).all() else sines(point)

    result = after(gradient(sines, X, rtol=0.01), f, x, rtol=0.01)
    assert result.tolerance_met
    assert covers(result, np.cos(x), slack=2)


@pytest.mark.parametrize("digits", [3, 4, 17])
def test_a_value_that_was_copied_with_too_few_digits_costs_one_run(digits):
    x = 1.01 * X
    result = after(gradient(sines, X, rtol=0.01), sines, x, rtol=0.01, value=printed(sines, digits)(x))
    assert result.evaluations == X.size + 2 + (digits < 17)
    assert covers(result, np.cos(x))


def test_the_noise_of_one_rough_coordinate_is_handed_on_for_it_alone():
    def f(x):
        return sines([round(x[0], 4), *x[1:]])

    result = gradient(f, X, method="refined")
    for x in X * np.random.default_rng(0).uniform(0.98, 1.02, (5, X.size)):
        result = after(result, f, x, rtol=0.01)
        assert result.tolerance_met
        assert covers(result, np.cos(x), slack=2)
        assert result.evaluations <= 2 * X.size + 7


def test_a_whole_result_as_json_serves_as_its_calibration():
    first = gradient(SIX_DIGITS, X, rtol=0.01)
    whole = gradient(SIX_DIGITS, 1.01 * X, previous=first.to_dict())
    assert whole.evaluations == after(first, SIX_DIGITS, 1.01 * X).evaluations == 2 * X.size + 3


def test_steps_shrink_with_their_parameter():
    f = printed(lambda x: math.log(x[0]), 6)
    result = after(gradient(f, [5], rtol=0.01), f, [5e-3], rtol=0.01)
    assert result.gradient[0] == pytest.approx(200, rel=0.01)


def test_an_earlier_gradient_of_other_parameters_is_refused():
    with pytest.raises(InvalidRequest, match="2 parameters, but x has 6"):
        after(gradient(sines, [1, 2], rtol=0.1), sines, X)
