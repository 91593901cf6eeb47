"""Every point evaluated along the axes so far, and where the failures say not to go."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.ledger import Ledger, Rounds
from gradfan_core.gradient.stencil import Stencil, across_pairs
from gradfan_core.gradient.task import Task
from gradfan_core.points import Points


@dataclass(frozen=True, eq=False)
class Sweep:
    """A stencil along some of the axes. `offsets` is (n, 2m) and `values` (k, n, 2m), NaN on the others."""

    reach: Floats
    side: Ints
    offsets: Floats
    values: Floats

    @property
    def pairs(self) -> Ints:
        """How many pairs of each axis have both their values."""
        count: Ints = (~np.isnan(across_pairs(self.values[0]))).sum(axis=1)
        return count

    def updated(self, later: "Sweep", axes: Bools) -> "Sweep":
        return Sweep(
            np.where(axes, later.reach, self.reach),
            np.where(axes, later.side, self.side),
            np.where(axes[:, None], later.offsets, self.offsets),
            np.where(axes[:, None], later.values, self.values),
        )


class Survey:
    """Points beyond an axis's `horizon` tell nothing about x, and are neither used nor proposed.

    `scale` starts as the region's, and shrinks if the function proves to have finer features.
    `sporadic` is set once runs are seen to fail at random, and not only beyond some edge.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.ledger = Ledger(task.request.max_evaluations, task.region.domain.names)
        self.sweeps: list[Sweep] = []
        self.centre: Floats | None = None
        self.scale = task.region.scale
        self.horizon = np.full(task.region.x.size, np.inf)
        self.reach = np.zeros(task.region.x.size)
        self.sporadic = False
        self._pairs = 0
        if task.request.value is not None and not task.problem.seeded:
            self.centre = np.array(task.request.value, dtype=float, ndmin=1)

    def sweep(
        self, stencil: Stencil, reach: Floats, axes: Bools, *, first: Sequence[Points] = (), later: int = 0
    ) -> Rounds[Floats]:
        """Runs the stencil along `axes`, in one round with the points `first`, whose values it returns."""
        region, m = self.task.region, stencil.weights.size
        reach, side = region.place(np.minimum(reach, self.horizon), self.room(), m, stencil.central)
        coordinates = region.coordinates(np.where(axes[:, None], stencil.offsets(reach, side), np.nan))
        offsets = coordinates - region.x[:, None]
        known = (offsets == 0) & (self.centre is not None)
        axis, node = np.nonzero(axes[:, None] & ~known)
        # Forward differences share their one centre, and so their one seed.
        pair = (self._pairs + axis * m + node % m) * stencil.central
        self._pairs += axes.size * m
        points = Points.along_axes(region.x, axis, coordinates[axis, node], self.task.seeds(pair))
        table = yield from self.ledger.run(Points.join([*first, points]) if first else points, later)

        others = table.shape[1] - len(points)
        values = np.full((len(table), *offsets.shape), np.nan)
        values[:, axis, node] = table[:, others:]
        if self.centre is not None and self.centre.size == len(table):
            values[:, known] = self.centre[:, None]
        elif self.ledger.shape is not None:
            self.centre = None
        self.reach = np.where(axes, reach, self.reach)
        self.sweeps.append(Sweep(reach, side, offsets, values))
        if (offsets == 0).any() and not self.task.problem.seeded:
            self.note_centre(values[:, offsets == 0][:, 0])
        return table[:, :others]

    def note_centre(self, values: Floats) -> None:
        if not np.isnan(values[0]):
            self.centre = values

    def points(self) -> tuple[Floats, Floats]:
        """The offsets (n, points) and values (k, n, points) of all sweeps, and of the centre if known."""
        n, k = self.horizon.size, len(self.sweeps[-1].values)
        offsets = [sweep.offsets for sweep in self.sweeps]
        values = [np.broadcast_to(sweep.values, (k, *sweep.offsets.shape)) for sweep in self.sweeps]
        if self.centre is not None and self.centre.size == k:
            offsets.append(np.zeros((n, 1)))
            values.append(np.broadcast_to(self.centre[:, None, None], (k, n, 1)))
        return np.concatenate(offsets, axis=1), np.concatenate(values, axis=2)

    def room(self) -> Floats:
        """The distance, below and above x, within which runs are allowed and likely to succeed."""
        if not self.sweeps or not self.ledger.failed:
            return self.task.region.room
        success, failure, count = self._edges()
        # With no success on a side, the edge may be at x itself. One far shorter step tells.
        at_x = (count > 1) & (success[::-1] > 0) & (failure < self.horizon)
        room = np.where(success > 0, np.maximum(success, failure / 3), np.where(at_x, 0, failure / 30))
        chance = (count == 1) & (self.sporadic or bool(has_holes(*self._outcomes()).any()))
        return np.minimum(self.task.region.room, np.where(chance, np.inf, room))

    def answered(self) -> Bools:
        """The axes along which some run other than x has succeeded."""
        offsets, failed = self._outcomes()
        return np.asarray((~failed & (offsets != 0)).any(axis=1))

    def keep_signs(self) -> Bools:
        """Pulls in the horizon of the axes where every step across zero failed, and returns them."""
        x = self.task.region.x
        success, failure, _ = (edge[(x < 0).astype(int), np.arange(x.size)] for edge in self._edges())
        crossed: Bools = (x != 0) & (success == 0) & (np.abs(x) <= failure) & (failure < self.horizon)
        self.horizon = np.where(crossed, np.abs(x) / 2, self.horizon)
        return crossed

    def _outcomes(self) -> tuple[Floats, Bools]:
        offsets, values = self.points()
        return offsets, np.isnan(values[0])

    def _edges(self) -> tuple[Floats, Floats, Ints]:
        """Below and above x: the farthest success, the nearest failure beyond it, and how many lie beyond."""
        offsets, failed = self._outcomes()
        distance = np.array([-offsets, offsets])
        success = np.where(~failed & (distance > 0), distance, 0).max(axis=2)
        beyond = failed & (distance > success[..., None])
        return success, np.where(beyond, distance, np.inf).min(axis=2), beyond.sum(axis=2)


def has_holes(offsets: Floats, failed: Bools) -> Bools:
    """Whether each line has a failure between two successes."""
    good = np.where(failed, np.nan, offsets)
    low, high = np.fmin.reduce(good, axis=-1, keepdims=True), np.fmax.reduce(good, axis=-1, keepdims=True)
    holes: Bools = (failed & (offsets != 0) & (low < offsets) & (offsets < high)).any(axis=-1)
    return holes
