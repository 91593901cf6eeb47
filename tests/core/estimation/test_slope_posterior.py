"""The line model and its posterior, against linear algebra and against simulated lines."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from gradfan_core.estimation.error_budget import ErrorBudget, solver_bias
from gradfan_core.estimation.line_model import LineModel
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.posterior import _mixture_half_width, student_95
from gradfan_core.estimation.slopes import estimate_line, estimate_slopes

NODES = np.array([-1, -0.7, -0.45, -0.2, 0, 0.15, 0.5, 0.8, 0.95])


def simulated(offsets, noise, count=600, seed=0):
    """Outputs a·sin(bt + c) on one line, and their slopes at 0."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.uniform(0.5, 2, (3, count, 1))
    values = a * np.sin(b * offsets + 3 * c) + noise * rng.normal(size=(count, offsets.size))
    return values, (a * b * np.cos(3 * c))[:, 0]


@pytest.mark.parametrize(("radius", "strength"), [(1, 5), (0.5, 100), (20, 0.1)])
def test_a_cell_is_generalised_least_squares_under_the_gaussian_process(radius, strength):
    weights, values = np.linspace(1, 3, NODES.size), np.random.default_rng(0).normal(size=NODES.size)
    covariance = np.diag(weights**2)
    for k in range(2, 26):
        covariance += (
            np.outer(NODES**k, NODES**k) * strength**2 * radius ** (4 - 2 * k) * 2 / math.factorial(k)
        )
    design, precision = np.vander(NODES, 2, increasing=True), np.linalg.inv(covariance)
    variances = np.linalg.inv(design.T @ precision @ design)
    coefficients = variances @ design.T @ precision @ values
    residuals = values - design @ coefficients

    model = LineModel.of(NODES, weights, np.log([radius]), np.log([strength]))
    z = values @ model.directions[0]
    slope = values @ model.straight + (z * model.effects[0, 0]) @ model.response[0, :, 0]
    assert slope == pytest.approx(coefficients[1], rel=1e-6)
    assert model.slope_variance[0, 0] == pytest.approx(variances[1, 1], rel=1e-6)
    assert z**2 @ model.shrink[0, :, 0] == pytest.approx(residuals @ precision @ residuals, rel=1e-6)


@pytest.mark.parametrize("freedom", [3, 5, 10, 100])
def test_students_factor_is_scipys(freedom):
    assert student_95(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.002)


@pytest.mark.parametrize("wide", [0.001, 0.04, 0.06, 0.3, 0.9])
@pytest.mark.parametrize("ratio", [2, 30, 1000])
def test_a_mixture_with_two_modes_leaves_5_percent_beyond_its_half_width(wide, ratio):
    weight, widths = np.array([1 - wide, wide]), np.array([1.0, ratio])
    exact = optimize.brentq(lambda h: weight @ (1 / (1 + 19 * (h / widths) ** 4)) - 0.05, 0.1, 1e4)
    found = _mixture_half_width(weight[None, None], widths[None, None] ** 2)
    assert found == pytest.approx([exact], rel=0.01)


@pytest.mark.parametrize(("reach", "noise"), [(0.02, 1e-4), (0.3, 1e-3), (0.3, 1e-6)])
def test_95_percent_intervals_cover_95_percent_and_are_no_wider_than_they_need_be(reach, noise):
    values, slopes = simulated(reach * NODES, noise)
    fit = estimate_slopes(Lines.of(reach * NODES[None], values[:, None])).fit[:, 0]
    ratios = np.abs(fit.slope - slopes) / fit.half_width
    assert 0.93 <= np.mean(ratios <= 1) <= 0.99
    assert np.quantile(ratios, 0.9) > 0.55


def test_a_short_lines_interval_allows_for_how_poorly_it_knows_its_noise():
    offsets = np.array([-1, -0.4, 0, 0.5, 1]) * 1e-4
    values, slopes = simulated(offsets, 1e-5, count=1500)
    fit = estimate_slopes(Lines.of(offsets[None], values[:, None])).fit[:, 0]
    assert 0.935 <= np.mean(np.abs(fit.slope - slopes) <= fit.half_width) <= 0.975


def test_an_exact_function_gives_its_taylor_coefficients():
    fit = estimate_line(0.05 * NODES, np.exp(2 * 0.05 * NODES)[None]).fit[0, 0]
    assert fit.slope == pytest.approx(2, rel=1e-12)
    assert (fit.curvature, fit.third) == pytest.approx((2, 8 / 6), rel=1e-6)


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-30, 1), (1e8, 1e-100), (1, 1e120)])
def test_units_change_nothing(x_unit, y_unit):
    values = simulated(0.1 * NODES, 1e-5, count=20)[0]
    plain = estimate_line(0.1 * NODES, values).fit
    scaled = estimate_line(0.1 * NODES * x_unit, values * y_unit, size=x_unit).fit
    assert (np.abs(scaled.slope * x_unit / y_unit - plain.slope) < 0.1 * plain.half_width).all()
    np.testing.assert_allclose(scaled.half_width * x_unit / y_unit, plain.half_width, rtol=0.15)


def test_the_budget_blames_noise_at_short_steps_and_truncation_at_long_ones():
    offsets = np.array([np.linspace(-1, 1, 9) * 1e-4, [np.nan] * 6 + [-0.2, 0, 0.2]])
    values = np.exp(offsets) + 1e-7 * np.random.default_rng(0).normal(size=offsets.shape)
    fit = estimate_slopes(Lines.of(offsets, values[None])).fit
    budget = ErrorBudget.of(fit, np.ones((1, 2)), np.zeros((1, 2)), np.zeros((1, 2)))
    np.testing.assert_allclose(budget.total, fit.half_width)
    assert budget.noise[0, 0] > 2 * budget.truncation[0, 0]
    assert budget.truncation[0, 1] > 100 * budget.noise[0, 1]


def test_the_solvers_allowance_has_the_units_of_a_slope():
    jumps, response, size = np.array([1e-6, 2.0, 3.0])
    expected = solver_bias(jumps, response, size) * 1e3 / 1e-2
    assert solver_bias(1e3 * jumps, 1e3 * response, 1e-2 * size) == pytest.approx(expected) != 0
