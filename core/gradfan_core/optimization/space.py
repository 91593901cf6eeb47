"""The coordinates that the minimiser works in, and their passage to points that a simulator can run."""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.region import Region
from gradfan_core.points import Points

_ENDLESS = 1e12


class Space:
    """The free parameters, each divided by a `unit`: a power of two near its scale.

    That keeps squares of very small and very large parameters in range, and is exact, so a point on a bound
    stays on it.
    """

    def __init__(self, region: Region, seed: int) -> None:
        self._region, self._seed = region, seed
        self._free = free = np.flatnonzero(region.free)
        self._box = np.array([region.lower[free], region.upper[free]])
        x = region.x[free]
        typical = np.clip(region.scale[free], 1e-100 * abs(x), self._box[1] - self._box[0])
        self.n = free.size
        self.unit: Floats = np.ldexp(0.5, np.frexp(typical)[1])
        self.start: Floats = x / self.unit
        self.lower, self.upper = self._box / self.unit
        self.formatted: Bools = np.isin(free, list(region.domain.formats))
        self._typical = typical / self.unit
        guessed = np.isnan(region.domain.scale[free])
        self._most_typical = np.where(guessed, np.maximum(typical, 1), typical) / self.unit

    def size(self, point: Floats) -> Floats:
        """What counts as a large change in each coordinate."""
        size: Floats = np.minimum(np.maximum(abs(point), self._typical), self.upper - self.lower)
        return size

    def enlarge(self, point: Floats, factor: Floats) -> bool:
        """Takes sizes to be larger than the start suggested, and says whether that changed much.

        A start of 1e-9 may be a capacitance, or a guess at something near 1: only the simulator can tell.
        A declared scale stands, and a guessed one does not grow beyond 1.
        """
        size = self.size(point)
        wanted = np.minimum(size * factor, self._most_typical)
        self._typical = np.where(factor > 1, np.fmax(self._typical, wanted), self._typical)
        return bool((self.size(point) > 2 * size).any())

    def has_run_away(self, point: Floats) -> bool:
        """Whether a coordinate has grown out of all proportion, with no bound ahead of it."""
        domain = self._region.domain
        ahead = np.where(point > 0, domain.upper[self._free], domain.lower[self._free])
        endless = abs(point) > _ENDLESS * np.maximum(self._most_typical, abs(self.start))
        return bool((endless & np.isinf(ahead)).any())

    def snap(self, points: Floats) -> Floats:
        """For each row, the nearest point within the bounds that the parameters' formats write exactly."""
        inside: Floats = np.clip(points, self.lower, self.upper)
        if not self.formatted.any():
            return inside
        origin = replace(self._region, x=np.zeros_like(self._region.x))
        snapped: Floats = origin.coordinates(self.vector(inside).T).T[:, self._free] / self.unit
        return snapped

    def grain(self, point: Floats, reach: Floats) -> Floats:
        """The least change in each coordinate that surely reaches the simulator, within `reach` of here."""
        farthest = replace(self._region, x=self.vector(abs(point) + reach, clip=False))
        grain: Floats = farthest.grain(0.0)[self._free] / self.unit
        return grain

    def digit(self, point: Floats) -> Floats:
        """The worth of the last digit that each format writes, and 0 where there is none."""
        return np.where(self.formatted, self.grain(point, np.zeros(self.n)), 0)

    def vector(self, points: Floats, *, clip: bool = True) -> Floats:
        """A point, or each row, in the caller's terms, with the fixed parameters."""
        x = np.tile(self._region.x, (*points.shape[:-1], 1))
        x[..., self._free] = np.clip(points * self.unit, *self._box) if clip else points * self.unit
        return x + 0.0  # −0 would be a second name for the same point.

    def gradient(self, entries: Floats) -> Floats:
        """A gradient or its error in the caller's terms: NaN for a fixed parameter."""
        full = np.full(self._region.x.size, np.nan)
        full[self._free] = entries / self.unit
        return full

    def whole(self, points: Floats) -> Points:
        return Points.whole(self.vector(points), self._seed)

    def along_axes(self, centre: Floats, axis: Ints, coordinate: Floats) -> Points:
        moved = np.clip(coordinate * self.unit[axis], *self._box[:, axis]) + 0.0
        return Points.along_axes(self.vector(centre), self._free[axis], moved, self._seed)
