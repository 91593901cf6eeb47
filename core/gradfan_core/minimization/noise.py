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

    An adaptive solver's error is smooth in patches, so only a wide probe sees it. But a wide probe can also
    take a sharp valley for noise, and too high a level passes any gradient as zero. So it is run only where
    a step has failed, and what it finds fades unless the stencils that follow find it too.
    """

    def __init__(self, stated: float | None) -> None:
        self.is_stated = stated is not None
        self._fine, self._freedom, self._fine_width = stated or 0.0, 0, 0.1
        self._wide, self._is_confirmed = 0.0, False
        self._rounding, self._probed_at = 0.0, np.nan

    @property
    def level(self) -> float:
        return max(self._fine, self._wide, self._rounding, 1e-300)

    @property
    def is_known(self) -> bool:
        return self.is_stated or not np.isnan(self._probed_at)

    @property
    def is_coarse(self) -> bool:
        return self._wide > 0

    @property
    def probe_width(self) -> float:
        """In steps of the stencil."""
        return 2.0 if self.is_coarse else self._fine_width

    def holds_at(self, value: float) -> bool:
        return self.is_stated or (self._is_near(value) and (self._is_confirmed or not self.is_coarse))

    def is_due(self, value: float) -> bool:
        vague = not self.is_stated and not self.is_coarse and self._freedom < _ENOUGH_FREEDOM
        return vague or not self.holds_at(value)

    def read_digits(self, value: float, values: Floats, moved: Floats) -> None:
        """From the `values` at points around one of that `value`, and the coordinates `moved` to get them."""
        if (np.isfinite(values) & (values != value)).any():
            self._rounding = float(Rounding.read(values[None], moved).noise(np.array([value]))[0])
        self._rounding = max(self._rounding, float(np.spacing(abs(value) / 2)))

    def read_probe(self, probe: Probe, value: float, values: Floats, progress: float) -> None:
        """`progress` is the decrease since the start. A cliff in the objective is of that order."""
        scatter, freedom = probe.scatter(values - value, _DEGREE)
        if freedom < 2 or not np.isfinite(scatter):
            return
        # What a higher degree explains is the objective's own shape.
        smooth = probe.scatter(values - value, _DEGREE + 2)[0] < scatter / 8
        credible = not smooth and scatter < progress / 100
        if probe.wide:
            self._read_wide(scatter if credible and scatter < abs(value) / 10 else 0.0)
        elif scatter == 0:
            self._fine_width = min(10 * self._fine_width, 1.0)  # The probe lay on one tread of a staircase.
        elif credible or scatter < 4 * self.level or not self._freedom:
            self._pool(scatter, freedom)
        if self.is_coarse or not probe.wide:
            self._probed_at = value

    def _read_wide(self, scatter: float) -> None:
        self._is_confirmed = self._wide / 4 < scatter < 4 * self._wide
        self._wide = (
            float(np.hypot(self._wide, scatter)) / 2**0.5
            if self._is_confirmed
            else max(scatter, self._wide / 10)
        )
        if self._wide < 4 * max(self._fine, self._rounding):
            self._wide = 0.0

    def _pool(self, scatter: float, freedom: int) -> None:
        kept = min(self._freedom, _MOST_FREEDOM) if self._fine / 5 < scatter < 4 * self._fine else 0
        self._freedom = kept + freedom
        self._fine = float(np.hypot(self._fine * kept**0.5, scatter * freedom**0.5)) / self._freedom**0.5

    def _is_near(self, value: float) -> bool:
        """Values within a few deviations of zero are all of one size."""
        size, then = abs(value) + 10 * self.level, abs(self._probed_at) + 10 * self.level
        return then / _NEARBY <= size <= then * _NEARBY
