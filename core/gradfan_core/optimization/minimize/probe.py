"""A few points on a line, and what their values show of the noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.space import Space

_SPACING = np.array([0.131, 0.277, 0.409, 0.571, 0.701, 0.863, 1.0])
"""Uneven, so that the rounding errors of a straight line do not repeat."""
PROBE_POINTS = _SPACING.size


@dataclass(frozen=True)
class Probe:
    """Points on a line from a centre. A `wide` one is as long as a step of the search or stencil."""

    centre: Floats
    points: Floats
    wide: bool

    @classmethod
    def along(cls, space: Space, centre: Floats, reach: Floats, *, wide: bool = False) -> Self:
        if space.formatted.all():
            least = (PROBE_POINTS + 2) * space.grain(centre, abs(reach))
            reach = np.where(np.arange(space.n) == 0, np.copysign(np.maximum(abs(reach), least), reach), 0)
        else:
            # A rounded coordinate would leave the line, and that would pass for noise.
            reach = np.where(space.formatted, 0, reach)
        outside = (centre + reach < space.lower) | (centre + reach > space.upper)
        reach = np.clip(np.where(outside, -reach, reach), space.lower - centre, space.upper - centre)
        return cls(centre, space.snap(centre + np.outer(_SPACING, np.nan_to_num(reach))), wide)

    def scatter(self, rises: Floats, degree: int) -> tuple[float, int]:
        """The deviation of the values about a polynomial, and its degrees of freedom."""
        t, rises = self._profile(rises)
        freedom = t.size - degree - 1
        if freedom < 1:
            return np.nan, 0
        basis, _ = np.linalg.qr(np.vander(t, degree + 1))
        residuals = rises - basis @ (basis.T @ rises)
        return float(np.hypot.reduce(residuals)) / freedom**0.5, freedom

    def bulge(self, rises: Floats) -> float:
        """The most by which a value lies above the chord of its neighbours. A kink or a valley has none."""
        t, rises = self._profile(rises)
        share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
        return float(np.max(rises[1:-1] - (1 - share) * rises[:-2] - share * rises[2:], initial=0))

    def jump(self, rises: Floats) -> float:
        """The height of a lone step in an otherwise even line, or 0. In the last gap it could be a kink."""
        t, rises = self._profile(rises)
        slopes = np.diff(rises) / np.diff(t)
        steps = abs(slopes - np.median(slopes)) * np.diff(t)
        second, highest = np.sort(steps)[-2:]
        return float(highest) if highest > 5 * second and highest > steps[-1] else 0.0

    def _profile(self, rises: Floats) -> tuple[Floats, Floats]:
        """Distinct places along the line, in order from the centre, and the rise at each."""
        moves = self.points - self.centre
        longest = abs(moves[-1]).argmax()
        t, first = np.unique(np.append(moves[:, longest] / moves[-1, longest], 0), return_index=True)
        rises = np.append(rises, 0)[first]
        usable = np.isfinite(t) & np.isfinite(rises)
        return t[usable], rises[usable]
