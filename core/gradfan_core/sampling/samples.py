"""The points sampled around x so far, by axis and by probe, and what their failures say of the room."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.points import NO_AXIS, Points
from gradfan_core.sampling.evaluations import KNOWN, NO_RUN, Evaluations, Known, Rounds
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.region import Region

_RETREAT = 16
"""Where a side has only failed, the next step on it is this many times shorter."""


@dataclass(frozen=True, eq=False)
class Sampled:
    """Steps as really taken and their runs, with a row for each line. No point is NaN and `NO_RUN`."""

    offsets: Floats
    runs: Ints

    @classmethod
    def none(cls, lines: int, width: int = 0) -> Self:
        return cls(np.full((lines, width), np.nan), np.full((lines, width), NO_RUN))

    def padded(self, width: int) -> "Sampled":
        return self.joined(self.none(len(self.runs), width - self.runs.shape[1]))

    def joined(self, other: "Sampled") -> "Sampled":
        return Sampled(np.hstack([self.offsets, other.offsets]), np.hstack([self.runs, other.runs]))

    def sorted(self) -> "Sampled":
        """Each row ascending, with no step twice and no column to spare."""
        order = np.argsort(self.offsets, axis=1, kind="stable")
        offsets, runs = np.take_along_axis(self.offsets, order, 1), np.take_along_axis(self.runs, order, 1)
        repeated = np.diff(offsets, axis=1, prepend=np.nan) == 0
        if repeated.any():
            return Sampled(np.where(repeated, np.nan, offsets), np.where(repeated, NO_RUN, runs)).sorted()
        width = (~np.isnan(offsets)).sum(axis=1).max()
        return Sampled(offsets[:, :width], runs[:, :width])


class Samples:
    """`axes` holds every step along an axis, and `centre` the run at x, unless its `value` is known."""

    def __init__(self, region: Region, cap: int | None, value: Known | None = None) -> None:
        self.region = region
        self.evaluations = Evaluations(cap, region.domain.names, value)
        self.axes = Sampled.none(region.x.size)
        self.probes: list[tuple[Probe, Ints]] = []
        self.centre = NO_RUN if value is None else KNOWN

    def run(
        self,
        offsets: Floats,
        *,
        probes: Sequence[Probe | None] = (),
        centre: bool = False,
        seeds: Ints | int = 0,
        later: int = 0,
    ) -> Rounds[Sampled]:
        """One round: x if `centre`, a row of `offsets` for each axis (NaN is no point), and the probes."""
        region, lines = self.region, [probe for probe in probes if probe]
        coordinates = region.coordinates(offsets)
        taken = region.offsets(coordinates)
        # Column by column, so that a round that is cut short has something of every axis.
        known = (taken == 0) & (self.centre == KNOWN)
        centre &= self.centre != KNOWN
        column, axis = np.nonzero(~np.isnan(taken.T) & ~known.T)
        moved = np.where(taken[axis, column] == 0, NO_AXIS, axis)
        seed = np.broadcast_to(seeds, offsets.shape)[axis, column]
        parts = [Points.whole(region.x)] * centre
        parts += [Points.along_axes(region.x, moved, coordinates[axis, column], seed)]
        parts += [probe.points(region) for probe in lines]
        runs = yield from self.evaluations.run(Points.join(parts), later)

        first, along, *probed = np.split(runs, np.cumsum([centre, *map(len, parts[centre:-1])]))
        new = Sampled(taken, np.where(known, KNOWN, NO_RUN))
        new.runs[axis, column] = along
        for probe, runs in zip(lines, probed, strict=True):
            self._record(probe, runs)
        self.centre = int(np.r_[first, new.runs[taken == 0], self.centre][0])
        self.axes = self.axes.joined(Sampled(np.where(taken == 0, np.nan, taken), new.runs)).sorted()
        return new

    def lines(self) -> Sampled:
        """A row for each axis and then each probe, with x first."""
        rows = [self.axes, *(Sampled(probe.offsets[None], runs[None]) for probe, runs in self.probes)]
        rows = [row.padded(max(row.runs.shape[1] for row in rows)) for row in rows]
        offsets, runs = np.vstack([row.offsets for row in rows]), np.vstack([row.runs for row in rows])
        centre = Sampled(np.zeros((len(runs), 1)), np.full((len(runs), 1), self.centre))
        return centre.joined(Sampled(offsets, runs))

    @property
    def good_steps(self) -> Floats:
        """The steps along each axis whose runs succeeded, and NaN for the others."""
        return np.where(self.evaluations.succeeded(self.axes.runs), self.axes.offsets, np.nan)

    @property
    def failed_steps(self) -> Floats:
        return np.where(self.evaluations.succeeded(self.axes.runs), np.nan, self.axes.offsets)

    def room(self) -> Floats:
        """As the region's, but short of where a side's runs fail from some step on."""
        sides = np.array([-1.0, 1.0])[:, None, None]
        good, failed = sides * self.good_steps, sides * self.failed_steps
        farthest = np.fmax.reduce(good, axis=2, initial=0)
        beyond = failed > farthest[..., None]
        wall = np.where(beyond, failed, np.inf).min(axis=2, initial=np.inf)
        # Where runs also fail between good ones, they fail at random, and it takes more to show a wall.
        at_random = ((failed > 0) & ~beyond).any() or any(self._has_holes(*probe) for probe in self.probes)
        walled = beyond.sum(axis=2) > 2 * at_random
        inside = np.where(farthest > 0, np.maximum(farthest, np.sqrt(farthest * wall) / 2), wall / _RETREAT)
        return np.where(walled, np.minimum(inside, self.region.room), self.region.room)

    def _record(self, probe: Probe, runs: Ints) -> None:
        """A probe along the direction of an earlier one adds to its line."""
        for index, (earlier, before) in enumerate(self.probes):
            if earlier.direction is probe.direction:
                offsets = np.append(earlier.offsets, probe.offsets)
                self.probes[index] = replace(earlier, offsets=offsets), np.append(before, runs)
                return
        self.probes.append((probe, runs))

    def _has_holes(self, probe: Probe, runs: Ints) -> bool:
        good: Bools = self.evaluations.succeeded(runs)
        low, high = probe.offsets[good].min(initial=0), probe.offsets[good].max(initial=0)
        return bool(((probe.offsets[~good] > low) & (probe.offsets[~good] < high)).any())
