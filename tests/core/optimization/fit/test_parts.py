"""The numerical parts of a fit, each against mathematics or SciPy."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from gradfan_core.optimization.fit.jacobian import Decomposition, Jacobian
from gradfan_core.optimization.fit.lines import Line
from gradfan_core.optimization.fit.loss import LOSSES
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.observations import Observations
from gradfan_core.optimization.fit.parameters import Priors
from gradfan_core.optimization.fit.subproblem import bounded_step, levenberg_marquardt
from gradfan_core.optimization.fit.surrogate import Smoothness, Surrogate
from gradfan_core.optimization.space import Space
from gradfan_core.problem import Problem, locate
from gradfan_core.sampling.region import Region
from tests.core.optimization.fit.models import (
    DATA,
    TRUTH,
    decay,
    decay_jacobian,
)

RATES = np.linspace(0.5, 2, 40)
NODES = np.array([-1, -0.45, 0, 0.45, 1])
MISFIT = Misfit(
    Observations(RATES.size, None, None, None),
    (),
    LOSSES["linear"],
    Priors(np.zeros(1), np.full(1, np.inf)),
    Space(Region.of(locate(Problem(), [1.0], [(0, 2)])), 0),
)


def line(reach, noise, strong=None, extra=0):
    values = np.random.default_rng(0).normal(np.exp(np.outer(reach * NODES, RATES)) + extra, noise)
    return Line(reach * NODES, values - values[2], MISFIT, strong)


@pytest.mark.parametrize("radius", [1e-3, 0.1, 100])
def test_a_damped_step_meets_the_conditions_for_a_minimum_in_the_ball(radius):
    matrix, vector = decay_jacobian(TRUTH), DATA - 1

    step = levenberg_marquardt(matrix, vector, radius)

    gradient = (vector + matrix @ step) @ matrix
    damping = -gradient @ step / (step @ step)
    assert damping > -1e-9
    assert gradient + damping * step == pytest.approx(np.zeros(3), abs=1e-9)
    free = np.linalg.norm(np.linalg.lstsq(matrix, vector)[0])
    assert np.linalg.norm(step) == pytest.approx(min(radius, free), rel=0.02)


@pytest.mark.parametrize("seed", range(20))
def test_a_bounded_step_is_that_of_scipy(seed):
    rng = np.random.default_rng(seed)
    matrix, vector = rng.normal(size=(8, 4)) + rng.normal(size=(8, 1)), 2 * rng.normal(size=8)
    lower, upper = -rng.random(4) * [0, 0, 1, 1], rng.random(4)

    step = bounded_step(matrix, vector, np.inf, lower, upper)

    assert step == pytest.approx(lsq_linear(matrix, -vector, (lower, upper), method="bvls").x, abs=1e-8)


@pytest.mark.parametrize("name", LOSSES)
def test_a_losses_derivatives_are_those_of_its_value(name):
    loss, r, h = LOSSES[name], np.array([0.3, 0.8, 1.5, 7]), 1e-4
    low, middle, high = (loss.value((r + step) ** 2) / 2 for step in (-h, 0, h))

    assert r * loss.weight(r**2) == pytest.approx((high - low) / (2 * h), rel=1e-6)
    assert loss.stiffness(r**2) == pytest.approx((high - 2 * middle + low) / h**2, abs=1e-5)


def test_hubers_loss_has_its_known_efficiency_on_normal_errors():
    residuals = np.random.default_rng(0).normal(size=100_000)

    assert LOSSES["huber"].scatter(residuals, residuals.size) == pytest.approx(1, rel=0.02)
    assert LOSSES["huber"].variance(residuals, residuals.size) == pytest.approx(1.107, rel=0.02)


@np.errstate(over="ignore")
def test_the_surrogate_of_one_stencil_is_a_forward_difference():
    steps = np.vstack([np.zeros(3), 0.01 * np.eye(3)])
    runs = np.array([decay(TRUTH + step) for step in steps])

    surrogate = Surrogate.fit(steps, runs, Smoothness(1, np.ones(3), 0), 1e-12)

    assert surrogate.slope == pytest.approx((runs[1:] - runs[0]).T / 0.01, abs=1e-6)


def test_the_surrogate_learns_curvature_and_noise_from_scattered_runs():
    rng = np.random.default_rng(0)
    steps = np.vstack([np.zeros(3), rng.normal(0, 0.02, (40, 3))])
    runs = rng.normal([decay(TRUTH + step) for step in steps], 1e-5)
    smoothness, far = Smoothness(1, np.ones(3), 0), np.array([0.05, -0.05, 0])

    for _ in range(3):
        surrogate = Surrogate.fit(steps, runs, smoothness, 1e-6)
        smoothness = surrogate.smoothness

    assert smoothness.noise == pytest.approx(1e-5 * 30**0.5, rel=0.3)
    assert surrogate.residuals(far) == pytest.approx(decay(TRUTH + far), abs=3e-4)
    assert surrogate.jacobian(far) == pytest.approx(decay_jacobian(TRUTH + far), abs=0.02)


@pytest.mark.parametrize(("reach", "noise"), [(0.01, 1e-3), (0.03, 1e-6), (0.4, 1e-3), (0.4, 1e-2)])
def test_a_lines_error_is_about_what_it_claims(reach, noise):
    estimate = line(reach, noise).estimate(noise * RATES.size**0.5)

    assert 0.3 < np.linalg.norm(estimate.slope - RATES) / estimate.error < 2


def test_a_line_asks_for_a_longer_reach_in_noise_and_a_shorter_one_on_a_curve():
    assert line(0.01, 1e-3).estimate(6e-3).best_reach > 0.03
    assert line(0.4, 1e-9).estimate(6e-9).best_reach < 0.1


def test_a_wrong_run_widens_the_error_of_its_line():
    estimate = line(0.03, 1e-6, extra=np.eye(5)[:, [3]]).estimate(6e-6)

    assert estimate.error > np.linalg.norm(estimate.slope - RATES) / 3


def test_a_curve_that_other_parameters_could_undo_does_not_count_as_error():
    strong, curve = np.full((RATES.size, 1), RATES.size**-0.5), np.sin(1 + 2 * NODES)[:, None]

    plain, apart = (line(0.1, 1e-5, each, curve).estimate(6e-5) for each in (None, strong))

    assert apart.error < plain.error / 30
    assert apart.slope - apart.slope.mean() == pytest.approx(RATES - RATES.mean(), abs=apart.error)


def test_slopes_along_lines_are_weighted_by_their_errors():
    jacobian = Jacobian.from_slopes(np.array([[1.0], [2.0]]), np.array([[3.0], [8.0]]), np.array([1.0, 1.0]))

    assert jacobian.matrix.item() == pytest.approx((3 + 4 * 4) / 5)
    assert abs(jacobian.error.item()) == pytest.approx(5**-0.5)


def test_a_direction_within_the_jacobians_error_is_unresolved_in_any_units():
    exact, units = decay_jacobian(TRUTH)[:, [0, 1, 0]], np.array([1e-6, 1, 1e6])
    matrix = np.random.default_rng(0).normal(exact, 1e-4 / 30**0.5)

    parts = Decomposition.of(matrix * units, np.diag(1e-4 * units))

    assert parts.resolved.tolist() == [True, True, False]
    assert parts.is_undetermined(np.eye(3), 1 / units).tolist() == [True, False, True]
