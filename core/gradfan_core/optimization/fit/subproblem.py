"""Trial steps: the least cost that the surrogate predicts within a ball and the bounds."""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.cancellation import checkpoint
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.surrogate import Surrogate

_ITERATIONS = 8
_CORRECTION = 0.3
"""The longest move back to the floor of a valley, as a share of the step along it. From the fit race."""
_SETTLED = 1e-3
"""An iteration that adds less than this share to the predicted decrease is the last."""


def levenberg_marquardt(matrix: Floats, vector: Floats, radius: float) -> Floats:
    """The s that minimises ‖vector + matrix·s‖ with ‖s‖ ≤ radius, to 2%.

    The damping comes from Newton's method on 1/‖s‖: Moré, "The Levenberg–Marquardt algorithm" (1978).
    """
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    if not singular.any() or not radius > 0:
        return np.zeros(matrix.shape[1])
    pull, squares = singular / singular[0] * (vector @ left) / singular[0], (singular / singular[0]) ** 2
    damping = np.finfo(float).eps ** 1.75
    for _ in range(20):
        step = pull / (squares + damping)
        length = np.sqrt(step @ step)
        if not length > 1.02 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (squares + damping)))
    return np.asarray(-step @ right)


def bounded_step(matrix: Floats, vector: Floats, radius: float, lower: Floats, upper: Floats) -> Floats:
    """The same within bounds on s, by an active set: Stark and Parker, Computational Statistics 10 (1995)."""
    gradient = vector @ matrix
    free = ~((lower >= 0) & (gradient > 0) | (upper <= 0) & (gradient < 0))
    step, released = np.zeros(free.size), np.zeros(free.size, bool)
    while free.any():
        held = np.where(free, 0, step)
        room = np.sqrt(max(radius**2 - held @ held, 0))
        wanted = held.copy()
        wanted[free] = levenberg_marquardt(matrix[:, free], vector + matrix @ held, room)
        inside = np.clip(wanted, lower, upper)
        if np.isnan(wanted).any():
            break
        if (blocked := inside != wanted).any():
            share = np.full(free.size, np.inf)
            share[blocked] = (inside - step)[blocked] / (wanted - step)[blocked]
            first = share == share.min()
            step = np.where(first, inside, np.clip(step + share.min() * (wanted - step), lower, upper))
            free &= ~first
            if free.any():
                continue
        else:
            step = wanted
        # A held bound that the cost now pulls away from is let go, but only once, so that the loop ends.
        gradient = (vector + matrix @ step) @ matrix
        pull = np.where(step <= lower, -gradient, gradient) * (~free & ~released)
        if pull.max() <= 0:
            break
        free[pull.argmax()] = released[pull.argmax()] = True
    return step


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Steps from `centre` are in units of `size`, as are their bounds, `lower` and `upper`."""

    surrogate: Surrogate
    misfit: Misfit
    centre: Floats
    size: Floats
    lower: Floats
    upper: Floats

    def cost(self, step: Floats) -> float:
        return self.misfit.cost(self.surrogate.residuals(step), self.centre + step * self.size)

    def solve(self, radius: float, start: Floats) -> Floats:
        """By Gauss–Newton iterations on the surrogate, within about ‖step‖ ≤ radius."""
        step, cost, first, share = start, self.cost(start), self.cost(0 * start), 1.0
        for _ in range(_ITERATIONS):
            checkpoint()
            jacobian = self.surrogate.jacobian(step) / self.size
            move = self._linear_step(step, 0 * step, jacobian, radius) - step
            before, share = cost, min(3 * share, 1)
            while cost == before and share > 1e-3:
                trial = step + share * move
                if not (found := self.cost(trial)) < cost:
                    # A step that leaves the floor of a curved valley is brought back to it.
                    reach = _CORRECTION * share * np.hypot.reduce(move)
                    trial = self._linear_step(trial, trial, jacobian, reach)
                    found = self.cost(trial)
                if found < cost:
                    step, cost = trial, found
                else:
                    share /= 3
            if before - cost <= _SETTLED * share * min(first - cost, 10 * cost):
                break
        return step

    def _linear_step(self, step: Floats, origin: Floats, jacobian: Floats, radius: float) -> Floats:
        """The best step within `radius` of `origin`, if the residuals were linear about `step`."""
        residuals = self.surrogate.residuals(step)
        matrix, vector = self.misfit.linearize(residuals, jacobian, self.centre + step * self.size)
        matrix = matrix * self.size
        vector = vector + matrix @ (origin - step)
        if not (np.isfinite(matrix).all() and np.isfinite(vector).all()):
            return step
        return origin + bounded_step(matrix, vector, radius, self.lower - origin, self.upper - origin)
