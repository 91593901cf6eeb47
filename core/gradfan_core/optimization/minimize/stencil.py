"""One iteration's stencil: up to four points along each direction of a frame, and some corners."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.optimization.space import Space
from gradfan_core.points import Points

SIDES = 4
_PATTERNS = np.array([[1.0, 2, 3, 4], [1, -1, 2, 3], [1, -1, 2, -2]])
"""Offsets in steps, by how many whole steps fit between the centre and the nearer bound."""


@dataclass(frozen=True)
class Frame:
    """Directions that are orthonormal once each coordinate is divided by its `size`.

    They are the columns of `basis`, or the axes if there is none. An `aligned` one is its own axis anyway.
    """

    size: Floats
    aligned: Bools
    basis: Floats | None = None

    def move(self, lengths: Floats) -> Floats:
        """The displacement made of those lengths along the directions. Takes one row or several."""
        return self.size * (lengths if self.basis is None else lengths @ self.basis.T)

    def lengths(self, move: Floats) -> Floats:
        return move / self.size if self.basis is None else (move / self.size) @ self.basis

    def gradient(self, slopes: Floats) -> Floats:
        return (slopes if self.basis is None else slopes @ self.basis.T) / self.size

    def by_axis(self, amounts: Floats) -> Floats:
        """The root sum of squares that independent amounts along the directions give each axis."""
        if self.basis is None:
            return amounts
        parts = np.where(self.basis == 0, 0, self.basis * amounts[..., None, :])
        total: Floats = np.hypot.reduce(parts, axis=-1, initial=0)
        return total


@dataclass(frozen=True)
class Stencil:
    """`offsets[j, k]` is how far point k of direction j lies from the centre, or NaN if it is not run.

    A row (i, j, k) of `corners` is the point at both `offsets[i, k]` and `offsets[j, k]`.
    """

    centre: Floats
    frame: Frame
    offsets: Floats
    corners: Ints

    @classmethod
    def fitted(cls, space: Space, centre: Floats, frame: Frame, steps: Floats) -> Self:
        """Four points a direction, shortened or moved to one side to stay within the bounds."""
        above, below = (space.upper - centre) / frame.size, (centre - space.lower) / frame.size
        near, far = np.minimum(above, below), np.maximum(above, below)
        if frame.basis is not None:
            room = np.where(frame.basis == 0, np.inf, near[:, None] / abs(frame.basis)).min(axis=0)
            near, far = np.where(frame.aligned, near, room), np.where(frame.aligned, far, room)
        steps = np.minimum(steps, np.maximum(near / 2, far / SIDES))
        grain = space.grain(centre, SIDES * steps * frame.size) / frame.size
        steps = np.where(frame.aligned, np.maximum(steps, grain), steps)
        pattern = _PATTERNS[np.clip(np.nan_to_num(near / steps), 0, 2).astype(int)]
        offsets = pattern * np.where(frame.aligned & (above < below), -steps, steps)[:, None]
        taken = (space.snap(centre + frame.size * offsets.T) - centre) / frame.size
        offsets = np.where(frame.aligned[:, None], taken.T, offsets)
        for side in range(SIDES):
            # In a box a few digits wide, points fall on each other.
            column = offsets[:, side]
            column[(column == 0) | np.isinf(column) | (column == offsets[:, :side].T).any(axis=0)] = np.nan
        return cls(centre, frame, offsets, np.empty((0, 3), dtype=np.int64))

    def covers(self, point: Floats) -> bool:
        """Whether the point is within two steps of the centre along every direction."""
        return not (abs(self.frame.lengths(point - self.centre)) > 2 * abs(self.offsets[:, 0])).any()

    def cut_to(self, count: int, corners: int, rng: np.random.Generator) -> Self:
        """With `count` points shared evenly among the directions, and up to that many corners."""
        n = len(self.offsets)
        sides = count // n + (rng.permutation(n) < count % n)
        offsets = np.where(np.arange(SIDES) < sides[:, None], self.offsets, np.nan)
        if not corners:
            return replace(self, offsets=offsets)
        # Every pair of directions comes once before any comes a second time.
        pairs = rng.permutation(np.transpose(np.triu_indices(n, 1)))
        rows = np.concatenate([np.insert(pairs, 2, side, axis=1) for side in (0, 1)])
        possible = ~np.isnan(offsets[rows[:, :2], rows[:, [2]]]).any(axis=1)
        return replace(self, offsets=offsets, corners=rows[possible][:corners])

    def points(self, space: Space) -> Points:
        """Direction by direction, and then the corners."""
        direction, side = np.nonzero(~np.isnan(self.offsets))
        if self.frame.basis is None:
            coordinates = space.snap(self.centre + self.frame.size * np.nan_to_num(self.offsets.T))
            return space.along_axes(self.centre, direction, coordinates[side, direction])
        each = np.eye(space.n)
        i, j, k = self.corners.T
        lines = each[direction] * self.offsets[direction, side, None]
        corners = each[i] * self.offsets[i, k, None] + each[j] * self.offsets[j, k, None]
        return space.whole(space.snap(self.centre + self.frame.move(np.concatenate([lines, corners]))))
