"""Lines through x that move every coordinate at once, so that their cost does not depend on n."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.points import Points
from gradfan_core.sampling.region import Region

WIDE_NODES = np.array([21.0, -13, 53, -34, 8, -87, -5, 100, 3])
"""Roughly geometric, to show the noise at every step that a user might take, and coprime, so that rounding
errors cannot fall into step with them. Any first few make a smaller probe."""
MORE_NODES = np.array([37.0, -22, -59, 14, 71])
"""Between those, where so few could not tell a solver's small jumps from the curve."""
WIDE_WIDTH = 0.08
FINE_NODES = np.array([5.0, 12, 23, 31, 47])
"""All on one side, so that a kink or jump at x is not taken for noise."""
_FINE_WIDTH = 2e-7
"""Short enough to stay between a solver's jumps, and long enough to show a curvature in double precision."""
_FINE_MOST = 1e-3
"""The origin of a large coordinate, such as a time stamp, is arbitrary, so its features may be of size 1."""
_GOLDEN = (5**0.5 - 1) / 2
_SPREAD = 0.7
"""The shortest move along an axis is this share below the longest."""


@dataclass(frozen=True, eq=False)
class Probe:
    """The points x + t·direction for each t in `offsets`, which are shares of the coordinates' sizes.

    Each step is a whole multiple of its coordinate's grain, so that rounding leaves the points on the line.
    """

    offsets: Floats
    direction: Floats
    fine: bool = False

    @classmethod
    def wide(cls, region: Region, limit: Floats, count: int = WIDE_NODES.size) -> Self | None:
        """`limit` is the longest step along each axis. None if no coordinate can move so little."""
        # The sum of n moves bends more than one does.
        size = region.size / max(1, region.free.sum() / 4) ** 0.25
        return cls.through(
            region, WIDE_NODES[:count], np.minimum(WIDE_WIDTH * size, limit) / WIDE_NODES.max()
        )

    @classmethod
    def close(cls, region: Region, limit: Floats, least: float = 0.0) -> Self | None:
        """`least` is the shortest length, as a share of the sizes, that the outputs' digits can follow."""
        move = np.minimum(_FINE_WIDTH * region.size, np.maximum(_FINE_MOST, 1e-12 * region.size))
        move = np.maximum(move, least * region.size)
        probe = cls.through(region, FINE_NODES, np.minimum(move, limit) / FINE_NODES.max())
        return probe and cls(probe.offsets, probe.direction, fine=True)

    @classmethod
    def through(cls, region: Region, nodes: Floats, unit: Floats) -> Self | None:
        """At whole `nodes`, with each coordinate's step somewhat below `unit`, up or down."""
        # The same for every job, so that a cache of the simulator's values can answer it.
        sign = np.random.default_rng(0).choice([1.0, -1.0], region.x.size)
        # Neighbours move by unlike shares, so that their product and their ratio both change.
        step, last = (1 - _SPREAD * (_GOLDEN * np.arange(sign.size) % 1)) * unit, np.abs(nodes).max()
        cramped = region.free & (region.room.min(axis=0) < last * step)
        if cramped.any():
            sign = np.where(cramped, np.where(region.room[1] >= region.room[0], 1, -1), sign)
            step, nodes = np.minimum(step, region.room.max(axis=0) / 2 / last), np.abs(nodes)
        grain = region.grain(last * step, short=True)
        step = sign * np.floor(step / grain) * grain * region.free
        share = float(np.abs(step / region.size).max())
        return cls(nodes * share, step / share) if share > 0 else None

    def filled_in(self) -> Self:
        """Further points on a wide probe's line."""
        offsets = MORE_NODES * (self.offsets[0] / WIDE_NODES[0])
        return type(self)(offsets if self.offsets.min() < 0 else np.abs(offsets), self.direction)

    def lengthened(self, region: Region, length: float) -> Self | None:
        """Three further points on a fine probe's line, or None if it is already about that long."""
        room = np.where(self.direction > 0, region.room[1], region.room[0]) / np.abs(self.direction)
        factor = np.floor(np.fmin.reduce(room, initial=length) / self.offsets[-1])
        return type(self)(self.offsets[-3:] * factor, self.direction, fine=True) if factor >= 3 else None

    def points(self, region: Region) -> Points:
        return Points.whole(region.coordinates(self.direction[:, None] * self.offsets).T)
