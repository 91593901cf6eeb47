"""A few points on a line from a sample, whose values the shared estimator turns into noise."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from gradfan_core.arrays import Floats, variation
from gradfan_core.estimation.slopes import Slopes, estimate_line
from gradfan_core.optimization.minimize.twins import stand_apart
from gradfan_core.optimization.space import Space

_NODES = np.array([6.0, 13, 19, 27, 32, 41, 47])
"""Uneven, so that the rounding errors of a straight line do not repeat."""
LINE_POINTS = _NODES.size
FINEST = 1e-12
"""The length of the finest line, in the coordinates' sizes: a few thousand steps of floating point."""

Span = Literal["finest", "fine", "wide"]
"""As short as the numbers allow; a fraction of the stencil's step; or as long as a step of the search."""


@dataclass(frozen=True)
class NoiseLine:
    """The `points` lie at `offsets` from the `centre`, in the coordinates' sizes, all on one side of it."""

    centre: Floats
    points: Floats
    offsets: Floats
    span: Span

    @classmethod
    def along(cls, space: Space, centre: Floats, reach: Floats, span: Span) -> Self:
        """Each coordinate moves in whole multiples of its grain, so that rounding cannot pass for noise."""
        grain, size = space.grain(centre, abs(reach)), space.size(centre)
        reach = np.nan_to_num(reach)
        if (abs(reach) < _NODES[-1] * grain).all():
            finest = np.arange(space.n) == (grain / size).argmin()
            reach = np.where(finest, np.copysign(_NODES[-1] * grain, reach), 0)
        outside = (centre + reach < space.lower) | (centre + reach > space.upper)
        reach = np.clip(np.where(outside, -reach, reach), space.lower - centre, space.upper - centre)
        unit = np.trunc(reach / _NODES[-1] / grain * (1 + 1e-9)) * grain
        unit = np.where(np.isfinite(unit), unit, reach / _NODES[-1])
        points = space.snap(centre + np.outer(_NODES, unit))
        return cls(centre, points, _NODES * (np.linalg.norm(unit / size) or 1), span)

    def estimate(self, centre: Floats, values: Floats) -> Slopes:
        """From the rows of values at the centre and at the points.

        They are moved away from zero. Where noise is as large as the value, the estimator might otherwise
        take it for a share of the value, and report too little at a centre that happens to be small.
        """
        rises = (np.vstack([centre, values]) - centre).T
        return estimate_line(np.append(0, self.offsets), rises + 4 * variation(rises)[:, None])

    def instead_of_centre(self, centre: Floats, values: Floats, noise: Floats) -> int | None:
        """A typical point of the line, if the centre's values stand far from those of the others."""
        ran = np.flatnonzero(~np.isnan(values[:, 0]))
        if ran.size < 3 or not stand_apart(centre, values, noise):
            return None
        return int(ran[np.argsort(values[ran, 0])[ran.size // 2]])

    def bulge(self, centre: Floats, values: Floats) -> Floats:
        """The most by which each output lies above the chord of its neighbours. A kink or valley has none."""
        ok = ~np.isnan(values[:, 0])
        t, rises = np.append(0, self.offsets[ok])[:, None], np.vstack([centre, values[ok]]) - centre
        share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        bulge: Floats = np.max(rises[1:-1] - (1 - share) * rises[:-2] - share * rises[2:], axis=0, initial=0)
        return bulge


def without_flukes(centre: Floats, values: Floats, noise: Floats) -> Floats:
    """The values along a line, with NaN for those that stand apart. A 0 would read as one digit."""
    apart = stand_apart(values, np.vstack([centre, values]), noise)
    return np.where(apart[:, None], np.nan, values)
