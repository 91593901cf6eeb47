"""Steps and noise that the plan finds for itself."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gradfan_core.errors import InvalidRequest
from gradfan_core.problem import Parameter
from tests.core.gradient.running import Logged, codes, covers, gradient, noisy, printed, sines


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nmxfd", "refined"])
@pytest.mark.parametrize("n", [1, 3, 40])
@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_a_well_behaved_function_takes_three_rounds_and_12n_plus_20_runs(noise, n, method):
    f = Logged(noisy(sines, noise))
    result = gradient(f, np.linspace(0.5, 1.3, n), method=method)
    assert result.evaluations == len(f.points) <= 12 * n + 20
    assert (result.rounds, result.warnings, set(result.status)) == (3, (), {"ok"})


@pytest.mark.slow
@pytest.mark.parametrize(("method", "power"), [("nmxfd", 2 / 3), ("refined", 0.85)])
@pytest.mark.parametrize("noise", [1e-9, 1e-3])
def test_error_bars_hold_and_are_not_much_wider_than_the_error(noise, method, power):
    misses, errors, levels = [], [], []
    for seed, x in enumerate(np.random.default_rng(0).uniform(0.5, 3, (25, 4))):
        result = gradient(noisy(sines, noise, seed), x, method=method)
        misses.extend(np.abs(result.gradient - np.cos(x)))
        errors.extend(result.error)
        levels.append(result.noise)
    assert np.mean(np.less(misses, errors)) >= 0.9
    assert np.median(errors) < 7 * np.median(misses) < 7 * noise**power
    assert np.median(levels) == pytest.approx(noise, rel=0.3)


def test_tuned_nmxfd_is_the_papers_sum_at_its_sigma_which_skips_tuning_when_passed_back():
    f = printed(sines, 6)
    tuned = gradient(f, [1, 2])
    again = gradient(f, [1, 2], sigma=tuned.sigma, noise=tuned.noise)
    assert (again.evaluations, again.rounds, again.noise_source) == (16, 1, "stated")
    np.testing.assert_allclose(again.gradient, tuned.gradient, rtol=1e-12)


def test_only_the_coordinates_without_a_sigma_are_tuned():
    result = gradient(sines, [1, 2], sigma=[0.01, None])
    assert result.sigma[0] == 0.01 > 100 * result.sigma[1]
    assert result.evaluations <= 8 + 12 + 20


def test_refined_cancels_the_bias_of_the_same_points():
    plain, refined = (gradient(sines, [1], sigma=0.1, method=method) for method in ("nmxfd", "refined"))
    assert abs(refined.gradient - np.cos(1)) < 1e-5 * abs(plain.gradient - np.cos(1))


def test_a_known_value_is_not_run_again():
    f = Logged(sines)
    result = gradient(f, [1, 2], value=sines([1, 2]))
    assert [1, 2] not in [x.tolist() for x in f.points]
    assert result.value == sines([1, 2])


@pytest.mark.parametrize("cap", [16, 20, 24, 28, 32, 40])
def test_any_cap_that_pays_for_the_stencil_gives_an_honest_gradient(cap):
    result = gradient(printed(sines, 6), [1, 0.5], max_evaluations=cap)
    assert result.evaluations <= cap
    assert covers(result, np.cos([1, 0.5]))
    assert (result.error < 0.01).all()


def test_a_cap_below_the_stencil_asked_for_is_refused():
    with pytest.raises(InvalidRequest, match="needs at least 16"):
        gradient(sines, [1, 2], m=4, max_evaluations=15)


@pytest.mark.parametrize("method", ["nmxfd", "refined"])
def test_outputs_of_very_different_size_and_noise_share_their_runs(method):
    levels = np.array([1, 1e-14, 1e-3])
    f = noisy(lambda x: np.array([1e6 * np.sin(x[0]) * x[1], 1e-6 * np.exp(x.sum()), x[0] * x[1]]), levels)
    result = gradient(f, [1, 1], method=method)
    exact = [[1e6 * np.cos(1), 1e6 * np.sin(1)], [1e-6 * np.e**2] * 2, [1, 1]]
    np.testing.assert_allclose(result.gradient, exact, rtol=0.05)
    np.testing.assert_allclose(result.noise, levels, rtol=0.6)
    assert covers(result, exact)
    assert result.evaluations <= 44


def test_the_jumps_of_an_adaptive_solver_count_as_noise_and_bring_an_allowance_for_its_bias():
    def spring(x):
        run = solve_ivp(lambda _, y: [y[1], -(x[0] ** 2) * y[0]], (0, 9), [x[1], 0], "LSODA", rtol=1e-4)
        return run.y[0, -1]

    result = gradient(spring, [1.3, 2])
    assert "solver_noise" in codes(result)
    assert (result.error_parts["solver"] > 0).all()
    assert covers(result, [-18 * np.sin(11.7), np.cos(11.7)])


@pytest.mark.parametrize("x", [1.1, 1.3, 1.7, 2.3])
def test_one_steep_patch_between_a_solvers_jumps_is_not_passed_off_as_the_slope(x):
    def patchy(x):
        """An error of 0.002 at most, whose slope is 7 to 20 within each patch."""
        return np.exp(x[0]) + 0.002 * np.expm1((x[0] * 6173.3 + 0.2 * np.sin(900 * x[0])) % 1) / (np.e - 1)

    assert covers(gradient(patchy, [x], method="refined"), [np.exp(x)])


def test_a_declared_scale_sets_the_steps_at_zero():
    f = printed(lambda x: np.exp(x[0] / 1e6), 6)
    result = gradient(f, {"load": 0}, parameters=(Parameter("load", scale=1e6),))
    assert (result.gradient[0], result.parameters) == (pytest.approx(1e-6, rel=1e-3), ("load",))


@pytest.mark.parametrize("sigma", [0.0077, None])
def test_a_format_rounds_the_points_and_the_formulas_use_what_was_written(sigma):
    f = Logged(lambda x: 3 * x[0] - 2 * x[1])
    parameters = Parameter("a", format=".3f"), Parameter("b", format="10.4e")
    result = gradient(f, [1.00004, 0.5], parameters=parameters, sigma=sigma)
    np.testing.assert_allclose(result.gradient, [3, -2], rtol=1e-9)
    assert all(a == float(f"{a:.3f}") and b == float(f"{b:.4e}") for a, b in f.points)
    assert result.x.tolist() == [1, 0.5]


def test_a_parameter_keeps_its_sign_where_there_is_no_need_to_change_it():
    f = Logged(printed(lambda x: np.exp(x).prod() * x[0], 6))
    gradient(f, [0.02, -1.5], method="refined")
    assert (np.sign(f.points) == [1, -1]).all()
