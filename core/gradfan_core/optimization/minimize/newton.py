"""Steps without constraints: the line search and the trust region of a quasi-Newton method, in one batch."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.hessian import MOST_IN_FULL, FullBfgs, Hessian, LimitedBfgs, Room
from gradfan_core.optimization.minimize.model import Optimality, Sample
from gradfan_core.optimization.minimize.stencil import Frame
from gradfan_core.optimization.minimize.trials import OVERSHOOT, placed
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.trust_region import trial_lengths


class QuasiNewton:
    """The `Model` of an objective alone. It searches from the centre of the last stencil, good or not."""

    def __init__(self, space: Space) -> None:
        self.weights = np.ones(1)
        self.poles = np.zeros((1, space.n), dtype=bool)
        self._space = space
        self._hessian: Hessian = FullBfgs(space.n) if space.n <= MOST_IN_FULL else LimitedBfgs(space.unit)
        self._last: tuple[Sample, Derivatives] | None = None

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        frame, curvature = self._hessian.frame(size, aligned)
        return frame, curvature[None]

    def along_axes(self, size: Floats) -> Floats:
        return self._hessian.along_axes(size)[None]

    def learn(self, centre: Sample, derivatives: Derivatives) -> None:
        objective = derivatives.combined(self.weights)
        self._hessian.learn(objective, self._last[1] if self._last else None)
        self._last = centre, objective

    def search(self, best: Sample, radius: float) -> "NewtonSearch":
        assert self._last is not None
        return NewtonSearch(self._space, self._hessian, *self._last)

    def optimality(self, derivatives: Derivatives) -> Optimality:
        objective = derivatives.combined(self.weights)
        return Optimality(objective, np.zeros(0), np.zeros(0, dtype=bool), None, objective.curvature)

    def violated(self, sample: Sample) -> Bools:
        return np.zeros(0, dtype=bool)

    def removable(self) -> float:
        return 0.0

    def prices(self, sample: Sample) -> tuple[Floats, Bools]:
        return np.zeros(0), np.zeros(0, dtype=bool)


class NewtonSearch:
    """The `Search` along the path of damped Newton steps, −(B + δI)⁻¹g."""

    def __init__(self, space: Space, hessian: Hessian, origin: Sample, derivatives: Derivatives) -> None:
        self.origin, self._centre = origin, derivatives.stencil.centre
        self._space, self._hessian, self._gradient = space, hessian, derivatives.gradient
        self._size = space.size(self._centre)
        self._room = space.lower - self._centre, space.upper - self._centre
        # Rounding would undo a move of under half a digit, and the other coordinates must not count on it.
        alone = self._gradient / hessian.along_axes(np.ones(space.n))
        stuck = np.maximum(abs(alone), abs(self._damped(0.0))) < space.digit(self._centre) / 2
        self._room = self._without(stuck)
        # From a damping that changes nothing to one that gives steepest descent.
        self._dampings = hessian.along_axes(self._size).max() * np.logspace(-16, 3, 20)
        lengths = [self._length(self._damped(damping)) for damping in self._dampings]
        self._lengths = np.minimum.accumulate(np.nan_to_num(lengths, nan=np.inf))

    def distance(self, point: Floats) -> float:
        return self._length(point - self._centre)

    def gain(self, point: Floats) -> float:
        return float(self._gradient @ (self._centre - point)) / 2

    def likeliest(self, radius: float) -> Floats:
        length = min(radius, float(self._lengths[0]))
        point: Floats = placed(self._space, self._centre, [self._stretch(self._within(length), length)])[0]
        return point

    def trials(self, radius: float, count: int, rng: np.random.Generator) -> Floats:
        """They take turns among the trust-region path, that path stretched, and a straight line."""
        lengths = trial_lengths(OVERSHOOT * min(radius, float(self._lengths[0])), count, rng)
        line = self._hessian.line(self._gradient, self._room)
        moves = [
            self._stretch(line if index % 3 == 1 else self._within(length / (4 if index % 3 else 1)), length)
            for index, length in enumerate(lengths)
        ]
        return placed(self._space, self._centre, moves)

    def holding(self, axis: int, radius: float) -> Floats:
        return self._hessian.line(self._gradient, self._without(np.arange(self._space.n) == axis))

    def restored(self, points: Floats) -> Floats:
        return points

    def _without(self, held: Bools) -> Room:
        return np.where(held, 0, self._room[0]), np.where(held, 0, self._room[1])

    def _length(self, move: Floats) -> float:
        return float(np.hypot.reduce(move / self._size, initial=0))

    def _damped(self, damping: float) -> Floats:
        return self._hessian.step(self._gradient, damping / self._size**2, self._room)

    def _within(self, length: float) -> Floats:
        return self._damped(
            np.exp(np.interp(-np.log(length), -np.log(self._lengths), np.log(self._dampings)))
        )

    def _stretch(self, move: Floats, length: float) -> Floats:
        stretched: Floats = move * np.divide(length, self._length(move))
        return stretched
