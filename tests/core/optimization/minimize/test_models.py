"""The minimiser's parts, each against its mathematics."""

import numpy as np
import pytest

from gradfan_core.estimation.noise import Noise
from gradfan_core.optimization.minimize import quadratics
from gradfan_core.optimization.minimize.convergence import FreeSlopes
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.hessian import FullBfgs, LimitedBfgs, bfgs_update
from gradfan_core.optimization.minimize.quadratics import Quadratics
from gradfan_core.optimization.minimize.stencil import Frame, Stencil
from gradfan_core.optimization.minimize.step_control import StepControl
from gradfan_core.optimization.minimize.subproblem import Subproblem, multipliers

HESSIAN = np.array([[2.0, 1.8], [1.8, 2.0]])
OPEN = np.full(2, -np.inf), np.full(2, np.inf)


def measured(f, centre, offsets=(0.01, -0.01), noise=1e-12):
    """The derivatives from a stencil along the axes, with no corners."""
    centre, table = np.array(centre, dtype=float), np.full((2, 4), np.nan)
    table[:, : len(offsets)] = offsets
    stencil = Stencil(centre, Frame(np.ones(2), np.ones(2, dtype=bool)), table, np.empty((0, 3), dtype=int))
    values = np.array([[f(centre + offset * axis)] for axis in np.eye(2) for offset in offsets])
    level = Noise(np.array([noise]), np.array([10.0]))
    with np.errstate(all="ignore"):
        return Derivatives.read(stencil, np.array([f(centre)]), values, level, np.full((1, 2), np.nan))


def valley(x):
    return x @ HESSIAN @ x / 2


def test_a_stencil_gives_the_taylor_coefficients():
    found = measured(lambda x: np.exp(x[0]) + x[1] ** 3, [0, 1], (0.01, -0.01, 0.02, -0.02))

    assert found.slope[0] == pytest.approx([1, 3], rel=1e-7)
    assert found.curvature[0] == pytest.approx([1, 6], rel=1e-4)
    assert found.third[0] == pytest.approx([1 / 6, 1], rel=1e-2)


def test_the_bfgs_update_meets_the_secant_equation_and_stays_positive_definite():
    move = np.array([1.0, -0.3])

    updated = bfgs_update(np.eye(2), move, HESSIAN @ move)

    assert updated @ move == pytest.approx(HESSIAN @ move)
    assert np.linalg.eigvalsh(updated).min() > 0


@pytest.mark.parametrize(
    "make", [lambda: FullBfgs(2), lambda: LimitedBfgs(np.ones(2))], ids=["full", "limited"]
)
def test_a_move_along_a_valley_teaches_the_hessian_what_the_axes_cannot(make):
    """The diagonal alone gives a tenth of the Newton step, which is (−1, 1)."""
    hessian = make()
    with np.errstate(all="ignore"):
        before, after = (measured(valley, at).combined(np.ones(1)) for at in ([2, -2], [1, -1]))
        hessian.learn(before, None)
        hessian.learn(after, before)
        step = hessian.step(after.gradient, np.zeros(2), OPEN)

    assert step[1] == pytest.approx(1, abs=0.5)
    assert step[0] == pytest.approx(-step[1])


def test_each_outputs_secant_update_is_symmetric_and_maps_the_move_to_the_residual():
    rng = np.random.default_rng(0)
    move, residuals = rng.normal(size=4), rng.normal(size=(3, 4))

    update = quadratics.secant_update(move, residuals)

    assert update @ move == pytest.approx(residuals)
    assert update == pytest.approx(update.transpose(0, 2, 1))


@pytest.mark.parametrize(
    ("least", "radius", "expected"),
    [(0, 10, [1, 1]), (4, 10, [2, 2]), (0, 0.5, [0.5**1.5] * 2), (100, 1, [0.5**0.5] * 2)],
    ids=["free", "on the limit", "on the radius", "out of reach"],
)
def test_the_subproblem_of_a_bowl_above_a_plane(least, radius, expected):
    model = Quadratics(np.zeros(2), np.array([[-1.0, -1], [1, 1]]), np.array([np.eye(2), np.zeros((2, 2))]))

    move = Subproblem(model, np.array([float(least)]), np.array([np.inf]), OPEN).solve(radius)

    assert move == pytest.approx(expected, abs=1e-5)


def test_a_limit_that_the_gradient_leads_away_from_has_no_multiplier():
    yes, no = np.ones(2, dtype=bool), np.zeros(2, dtype=bool)

    assert multipliers(np.array([-4.0, 3]), 2 * np.eye(2), no, yes) == pytest.approx([2, 0])
    assert multipliers(np.array([-4.0, 3]), 2 * np.eye(2), yes, yes) == pytest.approx([2, -1.5])


def test_a_step_grows_as_the_root_of_noise_over_curvature():
    steps = StepControl(2, relative_noise=1e-3)

    quiet, loud = (steps.choose(np.array([1.0, 100]), noise) for noise in (1e-10, 1e-8))

    assert quiet[0] == pytest.approx(10 * quiet[1]) == loud[0] / 10


def test_a_bar_that_could_hide_the_progress_made_proves_nothing():
    def slopes(tolerance):
        return FreeSlopes(np.full(2, tolerance / 2), np.full(2, tolerance), -np.ones(2), 1e-3, True, False)

    assert slopes(1e-4).are_zero()
    assert slopes(1e6).are_zero()
    assert slopes(1e-4).are_sharp(decrease=10)
    assert not slopes(1e6).are_sharp(decrease=10)
