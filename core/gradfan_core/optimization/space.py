"""The coordinates that an optimiser works in, and their passage to points that a simulator can run."""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.points import Points
from gradfan_core.sampling.region import Region

_ENDLESS = 1e12
"""A coordinate this many times its first size has left any range that the simulator was written for."""
_WIDEST_GUESS = 1e6
"""How many times its start, or 1, the size of a parameter with no scale and an open bound may become."""
_ROUNDING_SHARE = 1e-6
"""A parameter is shortened to the objective's digits unless that moves it by this share of its scale."""
_POSITIVE = 1e-300, 1e300
"""The range of a `log` parameter."""


class Space:
    """The `free` parameters, each divided by a `unit`: a power of two near its scale.

    That keeps squares of very small and very large parameters in range, and is exact, so a point on a bound
    stays on it. The coordinate of a `log` parameter is log(x / start), and its size is 1.
    """

    def __init__(self, region: Region, seed: int) -> None:
        self._region, self._seed = region, seed
        self.free: Ints = np.flatnonzero(region.free)
        self.log: Bools = region.domain.log[self.free]
        self.formatted: Bools = np.isin(self.free, list(region.domain.formats))
        self.n = self.free.size
        self._x = region.x[self.free]
        box = np.array([region.lower[self.free], region.upper[self.free]])
        positive = np.clip(box, np.minimum(_POSITIVE[0], self._x), np.maximum(_POSITIVE[1], self._x))
        self._box = np.where(self.log, positive, box)
        span = self._box[1] - self._box[0]
        guessed = np.isnan(region.domain.scale[self.free]) & ~self.log
        scale = region.scale[self.free]
        # A parameter below 1 may be small by nature or just near zero, so its scale lies in between.
        scale = np.where(guessed, np.clip(0.3, scale, 10 * scale), scale)
        typical = np.where(self.log, 1, np.clip(scale, 1e-100 * abs(self._x), span))
        self.unit: Floats = np.ldexp(0.5, np.frexp(typical)[1])
        self.start: Floats = self._coordinates(self._x)
        self.lower, self.upper = self._coordinates(self._box)
        self.is_open: Bools = np.isinf([region.domain.lower[self.free], region.domain.upper[self.free]])
        self._typical = typical / self.unit
        self._usual = np.where(guessed, np.maximum(typical, 1), typical) / self.unit
        widest = np.where(self.is_open.any(axis=0), _WIDEST_GUESS * self._usual, span / self.unit)
        self._widest = np.where(guessed, widest, self._usual)
        self._width = np.full(self.n, np.inf)
        self._short = region.grain(0.0, short=True) < _ROUNDING_SHARE * region.size

    def size(self, point: Floats) -> Floats:
        """What counts as a large change in each coordinate."""
        size = np.maximum(abs(point) * ~self.log, self._typical)
        limited: Floats = np.minimum(size, np.minimum(self.upper - self.lower, self._width))
        return limited

    def narrow(self, width: Floats) -> None:
        """Limits the sizes. A parameter such as a time stamp acts over a width far below its value."""
        self._width = np.where(width > 0, width, np.inf)

    def shrink(self, most: Floats) -> None:
        """Takes sizes to be smaller than the start suggested. Each still grows with its coordinate."""
        most = np.where((most > 0) & ~self.log, most, np.inf)
        self._typical = np.minimum(self._typical, most)
        self._usual = np.minimum(self._usual, np.maximum(most, 1 / self.unit))

    def enlarge(self, point: Floats, factor: Floats, without_effect: Bools | bool = False) -> bool:
        """Takes sizes to be larger than the start suggested, and says whether that changed much.

        A start of 1e-9 may be a capacitance, or a guess at something near 1: only the simulator can tell.
        A declared scale stands. A guessed one grows to 1 at most, unless the parameter is `without_effect`
        at that size: it may then grow to the width of its bounds.
        """
        size = self.size(point)
        wanted = np.minimum(size * factor, np.where(without_effect, self._widest, self._usual))
        self._typical = np.where(factor > 1, np.fmax(self._typical, wanted), self._typical)
        return bool((self.size(point) > 2 * size).any())

    def has_run_away(self, point: Floats) -> bool:
        """Whether a coordinate has grown out of all proportion, with no bound ahead of it."""
        domain, x = self._region.domain, self._parameters(point)
        ahead = np.where(x > 0, domain.upper[self.free], domain.lower[self.free])
        endless = abs(x) > _ENDLESS * np.maximum(self._usual * self.unit, abs(self._x))
        return bool((endless & np.isinf(ahead)).any())

    def snap(self, points: Floats) -> Floats:
        """For each row, the nearest point within the bounds that can be written exactly."""
        inside: Floats = np.clip(points, self.lower, self.upper)
        rounded = self.formatted | (self._region.domain.digits is not None and ~self.log)
        if not rounded.any():
            return inside
        return np.where(rounded, self._coordinates(self.vector(inside)[..., self.free]), inside)

    def grain(self, point: Floats, reach: Floats) -> Floats:
        """The least change in each coordinate that surely reaches the simulator, within `reach` of here."""
        farthest = np.where(self.log, point, abs(point)) + reach
        x = self._region.x.copy()
        x[self.free] = self._parameters(farthest)
        there = replace(self._region, x=x)
        grain = np.where(self._short, there.grain(0.0, short=True), there.grain(0.0))[self.free]
        coarsest: Floats = np.maximum(grain / self.derivative(point), np.spacing(abs(farthest)))
        return coarsest

    def digit(self, point: Floats) -> Floats:
        """The worth of the last digit that each format writes, and 0 where there is none."""
        if not self.formatted.any():
            return np.zeros(self.n)
        return np.where(self.formatted, self.grain(point, np.zeros(self.n)), 0)

    def vector(self, points: Floats) -> Floats:
        """A point, or each row, as the simulator is given it, with the fixed parameters."""
        x = np.tile(self._region.x, (*points.shape[:-1], 1))
        x[..., self.free] = self._parameters(points)
        moved = x != self._region.x
        x = self._region.written(x, np.where(moved & self._short, np.inf, 0))
        inside = np.clip(x[..., self.free], *self._box)
        x[..., self.free] = np.select([points <= self.lower, points >= self.upper], list(self._box), inside)
        return x + 0.0  # −0 would be a second name for the same point.

    def derivative(self, point: Floats) -> Floats:
        """dx/dz: the change of each free parameter for a unit change of its coordinate."""
        return np.where(self.log, self._parameters(point), self.unit)

    def gradient(self, point: Floats, entries: Floats) -> Floats:
        """A gradient at that point, or its error, in the caller's terms: NaN for a fixed parameter."""
        full = np.full(self._region.x.size, np.nan)
        full[self.free] = entries / self.derivative(point)
        return full

    def whole(self, points: Floats) -> Points:
        return Points.whole(self.vector(points), self._seed)

    def along_axes(self, centre: Floats, axis: Ints, coordinate: Floats) -> Points:
        """The centre with one coordinate changed, for each axis and coordinate, in O(n) memory."""
        order = np.argsort(axis, kind="stable")
        row = np.empty_like(axis)
        row[order] = np.arange(axis.size) - np.searchsorted(axis[order], axis[order])
        rows = np.tile(centre, (row.max(initial=0) + 1, 1))
        rows[row, axis] = coordinate
        moved = self.vector(rows)[row, self.free[axis]]
        return Points.along_axes(self.vector(centre), self.free[axis], moved, self._seed)

    def _parameters(self, points: Floats) -> Floats:
        if not self.log.any():
            return points * self.unit
        root = np.exp(np.where(self.log, points, 0) / 2)  # The whole ratio may overflow where x does not.
        return np.where(self.log, self._x * root * root, points * self.unit)

    def _coordinates(self, x: Floats) -> Floats:
        logarithms = np.log(np.where(self.log, x, 1)) - np.log(np.where(self.log, self._x, 1))
        return np.where(self.log, logarithms, x / self.unit)
