"""Values and standard errors, against SciPy on the exact model and against linear algebra."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from gradfan_core.problem import Parameter, Problem
from tests.core.optimization.fit.models import (
    DATA,
    DEVIATION,
    START,
    TIMES,
    TRUTH,
    Cluster,
    decay,
    decay_jacobian,
    fit,
    measured,
    noisy,
    printed,
)

BEST = least_squares(lambda x: decay(x) - DATA, TRUTH, decay_jacobian, xtol=1e-14, ftol=1e-14)
COVARIANCE = DEVIATION**2 * np.linalg.inv(BEST.jac.T @ BEST.jac)
STDERR = np.sqrt(np.diag(COVARIANCE))
POWERS = np.vander(TIMES, 3)


def miss(result):
    return abs((result.x - BEST.x) / STDERR).max()


@pytest.mark.parametrize("slots", [None, 1, 2, 32, 1000])
def test_the_optimum_and_its_covariance_are_found_on_any_number_of_slots(slots):
    result = fit(printed(decay), START, DATA, uncertainty=DEVIATION, slots=slots)

    assert result.success
    assert not result.warnings
    assert miss(result) < 0.05
    assert result.covariance == pytest.approx(COVARIANCE, abs=0.01 * STDERR.min() ** 2)
    assert result.correlation == pytest.approx(COVARIANCE / np.outer(STDERR, STDERR), abs=0.01)
    assert result.jac == pytest.approx(BEST.jac / DEVIATION, abs=0.5)
    assert result.cost == pytest.approx(BEST.cost / DEVIATION**2, rel=1e-3)


def test_many_slots_take_few_rounds_and_few_slots_few_runs():
    assert fit(printed(decay), START, DATA, slots=32).rounds <= 6
    assert fit(printed(decay), START, DATA, slots=2).nfev <= 60


def test_an_unstated_uncertainty_is_estimated_from_the_residuals():
    scatter = np.sqrt(2 * BEST.cost / 27)

    result = fit(printed(decay), START, DATA)

    assert (result.dof, result.residual_std) == (27, pytest.approx(scatter, rel=1e-3))
    assert result.stderr == pytest.approx(STDERR * scatter / DEVIATION, rel=0.01)


def test_a_model_may_return_residuals():
    assert miss(fit(lambda x: printed(decay)(x) - DATA, START)) < 0.05


@pytest.mark.parametrize("slots", [2, 32])
def test_exact_data_give_the_parameters_to_many_digits(slots):
    result = fit(decay, START, decay(TRUTH), slots=slots)

    assert result.success
    assert result.x == pytest.approx(TRUTH, rel=1e-8)
    assert (result.stderr < 1e-6).all()


@pytest.mark.parametrize("unit", [1e-18, 1e12])
def test_units_do_not_matter(unit):
    units = np.array([unit, 1 / unit, 1])

    result = fit(
        printed(lambda x: unit * decay(x / units)), START * units, unit * DATA, uncertainty=unit * DEVIATION
    )

    assert abs((result.x / units - BEST.x) / STDERR).max() < 0.05
    assert result.stderr / units == pytest.approx(STDERR, rel=0.01)


@pytest.mark.parametrize("start", [[0, 1, 0], [1e-9, 1, 1e-9], [50, 5, -20]])
def test_a_start_that_says_nothing_of_the_sizes_will_do(start):
    result = fit(printed(decay), start, DATA, uncertainty=DEVIATION)

    assert result.success
    assert miss(result) < 0.1


@pytest.mark.parametrize(
    ("start", "unit"), [([1, 0, 0], 1e-7), ([1, 0, 0.5], 1e-10), ([1, 0, 0], -1e-20), ([0, 0, 0], 1e-10)]
)
def test_a_tiny_rate_is_found_from_zero_though_the_first_steps_overflow(start, unit):
    units = np.array([1, unit, 1])

    with np.errstate(all="ignore"):
        result = fit(printed(lambda x: decay(x / units)), start, DATA, uncertainty=DEVIATION)

    assert result.success
    assert abs((result.x / units - BEST.x) / STDERR).max() < 0.1


def test_weights_gaps_and_predictions_are_those_of_weighted_regression():
    uncertainty = DEVIATION * (1 + TIMES)
    data = POWERS @ TRUTH + measured(0 * TIMES) * (1 + TIMES)
    data[[4, 28, 29]] = np.nan
    known = ~np.isnan(data)
    inverse = np.linalg.pinv(POWERS[known] / uncertainty[known, None])

    result = fit(lambda x: POWERS @ x, START, data, uncertainty=uncertainty)

    assert result.x == pytest.approx(inverse @ (data / uncertainty)[known], abs=1e-5)
    assert result.prediction == pytest.approx(POWERS @ result.x)
    assert result.prediction_stderr == pytest.approx(np.linalg.norm(POWERS @ inverse, axis=1), rel=1e-4)
    assert (np.isnan(result.fun) == ~known).all()


def test_a_prior_counts_as_one_more_measurement():
    data = measured(POWERS @ TRUTH)
    inverse = np.linalg.pinv(np.vstack([POWERS / DEVIATION, [0, 1 / 0.004, 0]]))

    result = fit(lambda x: POWERS @ x, START, data, uncertainty=DEVIATION, priors={1: (0.71, 0.004)})

    assert result.x == pytest.approx(inverse @ np.append(data / DEVIATION, 0.71 / 0.004), abs=1e-4)
    assert result.covariance == pytest.approx(inverse @ inverse.T, rel=1e-3)


def test_log_parameters_stay_positive_and_report_in_their_own_units():
    cluster = Cluster()

    result = fit(printed(decay), [200, 0.01, 0.5], DATA, cluster, uncertainty=DEVIATION, log=[0, 1])

    assert (cluster.runs[:, :2] > 0).all()
    assert miss(result) < 0.1
    assert result.stderr == pytest.approx(STDERR, rel=0.01)


def test_a_fixed_parameter_never_moves_and_has_no_error():
    cluster = Cluster()
    exact = least_squares(lambda x: (decay([*x, 0.3]) - DATA) / DEVIATION, TRUTH[:2])

    result = fit(decay, [1, 1, 0.3], DATA, cluster, uncertainty=DEVIATION, bounds=[None, None, (0.3, 0.3)])

    assert (cluster.runs[:, 2] == 0.3).all()
    assert result.parameter_status == ("ok", "ok", "fixed")
    assert result.x[:2] == pytest.approx(exact.x, abs=1e-3)
    assert result.stderr == pytest.approx(
        [*np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac))), 0], rel=0.01
    )


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
def test_a_robust_loss_has_scipys_optimum(loss):
    data = DATA + np.isin(np.arange(30), [3, 17, 25])
    exact = least_squares(lambda x: (decay(x) - data) / DEVIATION, TRUTH, loss=loss, ftol=1e-13)

    result = fit(printed(decay), START, data, uncertainty=DEVIATION, loss=loss)

    assert result.success
    assert not result.warnings
    assert result.cost == pytest.approx(exact.cost, abs=0.01)
    assert abs((result.x - exact.x) / STDERR).max() < 0.2
    assert result.stderr == pytest.approx(STDERR, rel=0.5)


def test_a_robust_loss_finds_its_own_scale():
    data = DATA + np.isin(np.arange(30), [3, 17, 25])

    assert miss(fit(printed(decay), START, data, loss="cauchy")) < 2


@pytest.mark.parametrize("noise", [None, DEVIATION])
def test_the_simulators_noise_is_measured_and_adds_to_the_errors(noise):
    result = fit(noisy(decay, DEVIATION), START, DATA, uncertainty=DEVIATION, noise=noise)

    assert result.success
    assert not result.warnings
    assert np.sqrt(np.mean(result.noise**2)) == pytest.approx(DEVIATION, rel=0.3)
    assert result.stderr == pytest.approx(2**0.5 * STDERR, rel=0.25)
    assert (result.prediction_stderr > result.noise).all()
    assert miss(result) < 3


def test_the_error_that_a_seed_brings_is_in_the_standard_error():
    def shifted(x, seed):
        return decay(x) + np.random.default_rng(seed).normal(0, 0.1)

    result = fit(shifted, START, DATA, problem=Problem(seeded=True), uncertainty=DEVIATION)

    assert result.stderr == pytest.approx([*STDERR[:2], 0.1], rel=0.5)


@pytest.mark.parametrize("slots", [2, 32])
def test_an_adaptive_solver_with_a_loose_tolerance_is_fitted(slots):
    def solved(x):
        return solve_ivp(lambda _, y: -x[1] * y, (0, 5), [x[0]], t_eval=TIMES).y[0] + x[2]

    result = fit(solved, START, DATA, uncertainty=DEVIATION, slots=slots)

    assert result.success
    assert miss(result) < 0.5
    assert result.stderr == pytest.approx(STDERR, rel=0.05)


def test_outputs_that_move_in_stairs_get_the_errors_of_their_trend():
    def stairs(x):
        return decay(np.round(x / 7e-4) * 7e-4)

    result = fit(stairs, START, DATA, uncertainty=DEVIATION)

    assert result.success
    assert miss(result) < 0.7
    assert result.stderr == pytest.approx(STDERR, rel=0.1)


def test_parameters_that_are_written_with_few_digits_are_fitted():
    problem, cluster = Problem(tuple(Parameter(name, format=".4g") for name in "abc")), Cluster()

    result = fit(printed(decay), START, DATA, cluster, problem, uncertainty=DEVIATION)

    assert all(float(f"{value:.4g}") == value for value in cluster.runs.ravel())
    assert result.success
    assert miss(result) < 0.3
    assert result.stderr == pytest.approx(STDERR, rel=0.02)


def test_twenty_parameters_are_fitted():
    matrix = np.random.default_rng(0).normal(size=(80, 20)) / 5
    data = measured(np.tanh(matrix.sum(axis=1)))
    exact = least_squares(lambda x: (np.tanh(matrix @ x) - data) / DEVIATION, np.ones(20))
    stderr = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))

    result = fit(printed(lambda x: np.tanh(matrix @ x)), [0.5] * 20, data, uncertainty=DEVIATION, slots=32)

    assert result.success
    assert abs((result.x - exact.x) / stderr).max() < 0.1
    assert result.stderr == pytest.approx(stderr, rel=0.01)


@pytest.mark.slow
def test_intervals_cover_the_truth_as_often_as_they_claim_and_nothing_warns():
    results = [
        fit(
            noisy(decay, DEVIATION / 2, -seed % 999),
            START,
            measured(decay(TRUTH), seed),
            uncertainty=DEVIATION,
            seed=seed,
        )
        for seed in range(1, 61)
    ]

    deviations = np.array([(result.x - TRUTH) / result.stderr for result in results])
    assert 0.9 <= (abs(deviations) < 1.96).mean() <= 0.99
    assert deviations.std() == pytest.approx(1, abs=0.15)
    assert all(result.success and not result.warnings for result in results)


def test_parameters_that_end_far_below_their_start_take_few_rounds():
    result = fit(printed(decay), [20, 10, 5], DATA, slots=32)

    assert result.success
    assert result.rounds <= 12
