"""Lines through x that move every coordinate at once, to measure noise at a cost independent of n."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.region import Region
from gradfan_core.points import Points

FINE = np.array([0.0, 5, 12, 23, 31, 41, 47])[1:]
"""All on one side, so that a kink or jump at x is not taken for noise."""
WIDE = np.array([-47.0, -41, -31, -20, -7, 9, 19, 32, 42, 47])
"""Uneven, so that rounding errors cannot fall into step with them."""
FINE_WIDTH = 2e-7
WIDE_WIDTH = 0.025


@dataclass(frozen=True, eq=False)
class Probe:
    """The points x + node·step. `width` is the longest move as a share of each coordinate's scale.

    Nodes are integers and each step a multiple of its coordinate's grain, so that rounding leaves the
    points on the line. `values` has shape (k, nodes).
    """

    nodes: Floats
    step: Floats
    width: float
    values: Floats

    @classmethod
    def plan(cls, region: Region, nodes: Floats, width: float) -> Self | None:
        """None if no coordinate can move so little."""
        # The same for every job, so that a cache of the simulator's values can answer it.
        draw = np.random.default_rng(0).uniform(-0.5, 0.5, region.x.size)
        size = (0.5 + np.abs(draw)) * width * region.scale / max(1, region.free.sum() / 4) ** 0.25
        sign = np.sign(draw)
        cramped = region.free & (region.room.min(axis=0) < size)
        if cramped.any():
            sign = np.where(cramped, np.where(region.room[1] >= region.room[0], 1, -1), sign)
            size = np.minimum(size, region.room.max(axis=0) / 2)
            if nodes[0] < 0:
                nodes, size = nodes[1:] - nodes[0], 2 * size
        grain = region.grain(size)
        step = sign * np.floor(size / nodes[-1] / grain) * grain * region.free
        return cls(nodes, step, width, np.empty((0, nodes.size))) if step.any() else None

    def points(self, region: Region) -> Points:
        return Points.whole(region.coordinates(self.step[:, None] * self.nodes).T)

    def with_values(self, values: Floats, centre: Floats | None = None) -> Self:
        if centre is None:
            return replace(self, values=values)
        return replace(self, nodes=np.append(self.nodes, 0), values=np.column_stack([values, centre]))
