"""The line search and the trust region in one batch: trial steps of many lengths and dampings."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.curvature import Curvature, Room
from gradfan_core.optimization.minimize.slopes import Slopes
from gradfan_core.optimization.space import Space

_FARTHEST = 10.0
"""No trial moves a coordinate by more than this many times its size."""
_OVERSHOOT = 1.4
"""Trials centre beyond the model's step, which falls short wherever f is steeper than a parabola."""


class Search:
    """Trial points around the centre of one stencil. Lengths are measured in the coordinates' sizes."""

    def __init__(self, space: Space, model: Curvature, slopes: Slopes) -> None:
        self.slopes, self.centre = slopes, slopes.stencil.centre
        self._space, self._model, self._gradient = space, model, slopes.gradient
        self._size = space.size(self.centre)
        self._room = space.lower - self.centre, space.upper - self.centre
        # Rounding would undo a move of under half a digit, and the other coordinates must not count on it.
        alone = self._gradient / model.along_axes(np.ones(space.n))
        stuck = np.maximum(abs(alone), abs(self._damped(0.0))) < space.digit(self.centre) / 2
        self._room = self._holding(stuck)
        # From a damping that changes nothing to one that gives steepest descent.
        self._dampings = model.along_axes(self._size).max() * np.logspace(-16, 3, 20)
        lengths = [self._length(self._damped(damping)) for damping in self._dampings]
        self._lengths = np.minimum.accumulate(np.nan_to_num(lengths, nan=np.inf))

    def distance(self, point: Floats) -> float:
        return self._length(point - self.centre)

    def gain(self, point: Floats) -> float:
        """The least decrease that the model expects of one of its own steps."""
        return float(self._gradient @ (self.centre - point)) / 2

    def lead(self, radius: float) -> Floats:
        """The model's best point within the radius."""
        length = self._lead_length(radius)
        point: Floats = self._points([self._stretch(self._within(length), length)])[0]
        return point

    def trials(self, radius: float, count: int, rng: np.random.Generator) -> Floats:
        """Steps of lengths spread around the lead's, densely near it and thinly far off.

        They take turns among the trust-region path, that path stretched, and a straight line.
        """
        shares = np.clip((np.arange(count) + rng.random()) / max(count, 1), 0.005, 0.995)
        lengths = _OVERSHOOT * self._lead_length(radius) * shares / (1 - shares)
        line = self._model.line(self._gradient, self._room)
        moves = [
            self._stretch(line if index % 3 == 1 else self._within(length / (4 if index % 3 else 1)), length)
            for index, length in enumerate(lengths)
        ]
        return self._points(moves)

    def slides(self, radius: float, count: int, rng: np.random.Generator) -> Floats:
        """Steps that each leave one coordinate alone, to get along the edge of a region where runs fail."""
        lead = abs(self.lead(radius) - self.centre) / self._size
        frame = self.slopes.stencil.frame
        suspicion = np.nan_to_num(lead) * (0.01 + frame.by_axis(self.slopes.failed.astype(float)))
        suspects = np.argsort(-suspicion * rng.uniform(0.3, 1, lead.size))[: max(count // 3, 1)]
        moves = []
        for axis in np.resize(suspects, count):
            line = self._model.line(self._gradient, self._holding(np.arange(lead.size) == axis))
            moves.append(line * 2 ** rng.uniform(-3, 0.5))
        # An edge that lies across the axes can only be followed by chance.
        for index in range(2, count, 3):
            sideways = self._size * rng.normal(size=lead.size)
            moves[index] = self._stretch(
                sideways * -np.sign(sideways @ self._gradient), 0.3 ** rng.uniform(1, 6)
            )
        return self._points(moves)

    def polls(self, count: int, rng: np.random.Generator) -> Floats:
        """Points that owe nothing to the gradient, to get off a saddle, a ridge or a plateau.

        They lie between a few steps and a whole size away, along one direction or in proportion to the steps.
        """
        steps = np.nan_to_num(self.slopes.step, nan=1.0)
        lengths = rng.normal(size=(count, steps.size)) * steps
        softest = np.resize(np.argsort(-steps, kind="stable"), count // 2 + 1)
        for row in range(0, count, 2):
            lengths[row] = 0
            lengths[row, softest[row // 4]] = (-1) ** (row // 2)
        reach = np.minimum(3 * steps.max(), 1) ** (rng.random(count) ** 2)
        lengths *= (reach / abs(lengths).max(axis=1, initial=0))[:, None]
        if count and (downward := self.slopes.downward()) is not None:
            lengths[:2] = np.outer([2, -2], downward)[:count]
        return self._points(list(self.slopes.stencil.frame.move(lengths)))

    def _holding(self, which: Bools) -> Room:
        return np.where(which, 0, self._room[0]), np.where(which, 0, self._room[1])

    def _lead_length(self, radius: float) -> float:
        return min(radius, float(self._lengths[0]))

    def _length(self, move: Floats) -> float:
        return float(np.hypot.reduce(move / self._size, initial=0))

    def _damped(self, damping: float) -> Floats:
        return self._model.step(self._gradient, damping / self._size**2, self._room)

    def _within(self, length: float) -> Floats:
        return self._damped(
            np.exp(np.interp(-np.log(length), -np.log(self._lengths), np.log(self._dampings)))
        )

    def _stretch(self, move: Floats, length: float) -> Floats:
        stretched: Floats = move * np.divide(length, self._length(move))
        return stretched

    def _points(self, moves: list[Floats]) -> Floats:
        rows = np.nan_to_num(np.reshape(moves, (-1, self._space.n)), posinf=0, neginf=0)
        rows /= np.maximum(1, abs(rows / self._size).max(axis=1, keepdims=True) / _FARTHEST)
        # A step that was meant to end on a bound must not stop a rounding error short of it.
        beyond = self.centre + rows * (1 + 1e-9)
        at_bound = (beyond <= self._space.lower) | (beyond >= self._space.upper)
        points = np.where(at_bound, beyond, self.centre + rows)
        return self._space.snap(np.where(np.isfinite(points), points, self.centre))
