"""The trust-region subproblem with constraints, and the multipliers at a point.

The step is composite, after Byrd and Omojokun (Nocedal and Wright, Numerical Optimization, section 18.5).
It first removes as much violation as most of the radius allows, and then lowers the objective with no
constraint worse than that. So there is always a step, however far the point is from feasible. SciPy's SLSQP
solves both parts on the quadratic models, which cost nothing to evaluate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.cancellation import checkpoint
from gradfan_core.optimization.minimize.quadratics import Quadratics

_NORMAL_SHARE = 0.8
"""Of the radius, for removing violation: the value that Nocedal and Wright give."""
_PRECISION = 1e-13
"""SLSQP's tolerance, as a share of what each output can change within the radius."""
_SLACK = 1e-7
"""In the same terms: how far a solution may be beyond a limit, or short of one that it counts as being on."""
_SAME, _ALIKE = 3.0, 0.01
"""Two directions are the same within this many deviations, if that is less than this angle."""


@dataclass(frozen=True)
class Subproblem:
    """Minimise the model's first output, with the others between `lower` and `upper` and the move in `room`.

    The constraints are already divided by their scales in the merit function.
    """

    model: Quadratics
    lower: Floats
    upper: Floats
    room: tuple[Floats, Floats]

    def excess(self, move: Floats) -> Floats:
        values = self.model(move)[1:]
        excess: Floats = values - np.clip(values, self.lower, self.upper)
        return excess

    def solve(self, radius: float) -> Floats:
        """The move, no longer than the radius."""
        checkpoint()
        model = self.model.scaled(radius)
        swing = model.swing()
        values = model.values[1:]
        reachable = (values + swing[1:] >= self.upper) | (values - swing[1:] <= self.lower)
        reachable &= swing[1:] > 0
        ball = Subproblem(
            model[np.append(True, reachable)],
            self.lower[reachable],
            self.upper[reachable],
            (self.room[0] / radius, self.room[1] / radius),
        )
        move = radius * ball._tangential(ball._normal())
        # A move that ends on a bound must end exactly on it.
        on_bound = [abs(move - side) < _SLACK * radius for side in self.room]
        return np.clip(np.select(on_bound, list(self.room), move), *self.room)

    def _normal(self) -> Floats:
        """The move of least violation."""
        start = np.zeros(self.room[0].size)
        first = np.hypot.reduce(self.excess(start), initial=0)
        if not first > 0:
            return start
        # In this unit the violation's curvature is about 1, as SLSQP first assumes.
        swing = float(self.model.swing()[1:].max())
        unit = swing * max(swing, first)

        def squared(move: Floats) -> tuple[float, Floats]:
            excess = self.excess(move)
            return (excess @ excess - first**2) / 2 / unit, excess @ self.model.gradients(move)[1:] / unit

        move = self._slsqp(squared, start, _NORMAL_SHARE, [], _PRECISION * min(1, first**2 / unit))
        return move if squared(move)[0] < 0 else start

    def _tangential(self, start: Floats) -> Floats:
        """From the normal step, the move of least objective. Its limits give way where that step ended."""
        swing = self.model.swing()
        if not swing[0] > 0:
            return start
        model = self.model.scaled(1.0, swing)
        model = Quadratics(np.zeros(swing.size), model.jacobian, model.hessians)
        lower, upper = ((limit - self.model.values[1:]) / swing[1:] for limit in (self.lower, self.upper))
        reached = model(start)[1:]
        lower, upper = np.minimum(lower, reached), np.maximum(upper, reached)
        lower, upper = lower - _PRECISION, upper + _PRECISION
        rows = np.concatenate([np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))])
        signs = np.where(np.arange(rows.size) < np.isfinite(lower).sum(), 1.0, -1.0)
        limits = np.where(signs > 0, lower[rows], upper[rows])

        def margins(move: Floats) -> Floats:
            margins: Floats = signs * (model(move)[1:][rows] - limits)
            return margins

        rule = {
            "type": "ineq",
            "fun": margins,
            "jac": lambda d: signs[:, None] * model.gradients(d)[1:][rows],
        }
        objective = model[np.arange(1)]
        move = self._slsqp(
            lambda d: (objective(d)[0], objective.gradients(d)[0]),
            start,
            1.0,
            [rule] * (rows.size > 0),
            _PRECISION,
        )
        sound = margins(move).min(initial=0) > -1e3 * _SLACK and objective(move)[0] <= objective(start)[0]
        return move if sound else start

    def _slsqp(
        self,
        function: Callable[[Floats], tuple[float, Floats]],
        start: Floats,
        radius: float,
        rules: list[dict[str, Any]],
        tolerance: float,
    ) -> Floats:
        from scipy.optimize import minimize  # Loading it takes longer than a command may take to start.

        # Bounds go in as constraints, since SciPy warns when SLSQP passes one by a rounding error.
        sides = np.concatenate([-self.room[0], self.room[1]])
        near = sides < radius
        normals = np.concatenate([np.eye(start.size), -np.eye(start.size)])[near]
        region = {
            "type": "ineq",
            "fun": lambda d: np.append(sides[near] + normals @ d, (radius**2 - d @ d) / 2),
            "jac": lambda d: np.vstack([normals, -d]),
        }
        constraints: Any = [region, *rules]
        options: Any = {"ftol": tolerance, "maxiter": 50 + 2 * min(start.size, 50)}
        found = minimize(function, start, jac=True, method="SLSQP", constraints=constraints, options=options)
        move: Floats = np.clip(found.x / max(1, np.linalg.norm(found.x) / radius), *self.room)
        return move if np.isfinite(move).all() else start


def repeated(normals: Floats, errors: Floats, among: Bools) -> Bools:
    """Those rows `among` the normals that earlier ones span, to within the `errors` in their lengths.

    Noise would otherwise make two equalities that say the same look like two that leave no freedom.
    """
    found, basis, blur = np.zeros(len(normals), dtype=bool), normals[:0], _SLACK
    for row in np.flatnonzero(among & normals.any(axis=1)):
        length = np.linalg.norm(normals[row])
        rest = (normals[row] - basis @ normals[row] @ basis) / length
        error = errors[row] / length
        found[row] = len(basis) > 0 and np.linalg.norm(rest) < min(_SAME * np.hypot(blur, error), _ALIKE)
        if not found[row]:
            basis, blur = np.vstack([basis, rest / np.linalg.norm(rest)]), max(blur, error)
    return found


def multipliers(gradient: Floats, normals: Floats, at_lower: Bools, at_upper: Bools) -> Floats:
    """The μ that makes gradient + μ·normals least, with μ ≥ 0 at an upper limit and μ ≤ 0 at a lower one.

    A row that is at both, as an equality is, may have either sign. A row that is at neither has 0.
    """
    from scipy.optimize import nnls

    lengths = np.hypot.reduce(normals, axis=1, initial=0)
    usable = (lengths > 0) & np.isfinite(lengths)
    below, above = np.flatnonzero(at_lower & usable), np.flatnonzero(at_upper & usable)
    rows = np.concatenate([below, above])
    factors = np.where(np.arange(rows.size) < below.size, -1, 1) / lengths[rows]
    norm = np.hypot.reduce(gradient, initial=0)
    found = np.zeros(len(normals))
    if rows.size and 0 < norm < np.inf:
        shares, _ = nnls((normals[rows] * factors[:, None]).T, -gradient / norm, maxiter=30 * rows.size)
        np.add.at(found, rows, shares * factors * norm)
    return found
