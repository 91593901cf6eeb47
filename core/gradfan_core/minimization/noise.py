"""The noise of one evaluation, followed as the minimiser moves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.rounding import Rounding
from gradfan_core.minimization.space import Space

_SPACING = np.array([0.131, 0.277, 0.409, 0.571, 0.701, 0.863, 1.0])
"""Uneven, so that the rounding errors of a straight line do not repeat."""
PROBE_POINTS = _SPACING.size
_DEGREE = 3
_ENOUGH_FREEDOM, _MOST_FREEDOM = 8, 16
_NEARBY = 5.0
"""Noise often follows the size of the value, so a reading holds only within this factor of its own."""


@dataclass(frozen=True)
class Probe:
    """Points on a line from a centre. A `wide` one spans a step that failed to descend."""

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
        moves = self.points - self.centre
        longest = abs(moves[-1]).argmax()
        t, first = np.unique(np.append(moves[:, longest] / moves[-1, longest], 0), return_index=True)
        rises = np.append(rises, 0)[first]
        usable = np.isfinite(t) & np.isfinite(rises)
        freedom = int(usable.sum()) - degree - 1
        if freedom < 1:
            return np.nan, 0
        basis, _ = np.linalg.qr(np.vander(t[usable], degree + 1))
        residuals = rises[usable] - basis @ (basis.T @ rises[usable])
        return float(np.hypot.reduce(residuals)) / freedom**0.5, freedom


class NoiseLevel:
    """The largest of: scatter on a fine probe, scatter on a wide one, and the rounding of the output.

    An adaptive solver's error is smooth in patches, so only a wide probe sees it. But a wide probe also takes
    a sharp valley for noise, and too high a level passes any gradient as zero. So it is kept for stalls.
    """

    def __init__(self, stated: float | None) -> None:
        self.is_stated = stated is not None
        self.width = 0.1
        """Of a fine probe, in steps of the stencil."""
        self._fine, self._freedom, self._fine_at = stated or 0.0, 0, np.nan
        self._wide, self._wide_at = 0.0, np.nan
        self._rounding = 0.0
        self._has_been_probed = False

    @property
    def level(self) -> float:
        return max(self._fine, self._wide, self._rounding, 1e-300)

    @property
    def is_known(self) -> bool:
        return self.is_stated or self._has_been_probed

    def is_due(self, value: float) -> bool:
        return not self.is_stated and not (self._freedom >= _ENOUGH_FREEDOM and _near(value, self._fine_at))

    def read_digits(self, value: float, values: Floats, moved: Floats) -> None:
        """From the `values` at points around one of that `value`, and the coordinates `moved` to get them."""
        if (np.isfinite(values) & (values != value)).any():
            self._rounding = float(Rounding.read(values[None], moved).noise(np.array([value]))[0])
        self._rounding = max(self._rounding, float(np.spacing(abs(value) / 2)))
        if not _near(value, self._wide_at):
            self._wide = 0.0

    def read_probe(self, probe: Probe, value: float, values: Floats, progress: float) -> None:
        """`progress` is the decrease since the start. A wall or a cliff in the objective is of that order."""
        self._has_been_probed |= bool(np.isfinite(values).sum() > _DEGREE + 1)
        if (values == value).all():
            self.width = min(10 * self.width, 1.0)  # The probe lay on one tread of a staircase.
            return
        scatter, freedom = probe.scatter(values - value, _DEGREE)
        if freedom < 2 or not np.isfinite(scatter):
            return
        # What a higher degree explains is the objective's own shape.
        smooth = probe.scatter(values - value, _DEGREE + 2)[0] < scatter / 8
        if scatter > 4 * self.level and self._freedom and (smooth or scatter > progress / 100):
            return
        if probe.wide:
            if scatter > 2 * self.level:
                self._wide, self._wide_at = scatter, value
            return
        kept = min(self._freedom, _MOST_FREEDOM) if self._fine / 5 < scatter < 4 * self._fine else 0
        self._freedom, self._fine_at = kept + freedom, value
        self._fine = float(np.hypot(self._fine * kept**0.5, scatter * freedom**0.5)) / self._freedom**0.5


def _near(value: float, other: float) -> bool:
    return abs(other) / _NEARBY <= abs(value) <= abs(other) * _NEARBY
