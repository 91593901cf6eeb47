"""Each output's noise, followed as the minimiser moves."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.rounding import rounding_noise
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.optimization.minimize.noise_line import NoiseLine, without_flukes

_ENOUGH_FREEDOM, _MOST_FREEDOM = 7, 16
"""Two lines' worth is enough to judge a gradient by, and older lines than the last four are forgotten."""
_NEARBY = 5.0
"""Noise often follows the size of the value, so a reading holds only within this factor of its own."""
_ARITHMETIC = 1e-10
"""Noise below this share of a value is that of floating point, and not worth averaging."""
CREDIBLE = 0.01
"""Scatter above this share of how much an output has changed is more likely its shape than its noise."""


class NoiseTracker:
    """The `level` is the largest of: scatter on a fine line, scatter on a wide one, and rounding.

    An adaptive solver's error is smooth in patches, so only a wide line sees it. But a wide line can also
    take a sharp valley for noise, and too high a level passes any gradient as zero. So it is run only where
    progress stops, and counts only if its values are not convex.
    """

    def __init__(self, outputs: int, stated: float | None) -> None:
        self._stated = np.eye(1, outputs, dtype=bool)[0] & (stated is not None)
        self._fine = Noise(self._stated * (stated or 0.0), self._stated * float(_MOST_FREEDOM))
        self._wide, self._rounding = np.zeros((2, outputs))
        self._fine_width = 0.1
        self._values = np.full(outputs, np.nan)
        self.measured_at: Floats | None = None

    @property
    def level(self) -> Floats:
        level: Floats = np.max([self._fine.level, self._wide, self._rounding], axis=0, initial=1e-300)
        return level

    @property
    def estimate(self) -> Noise:
        return Noise(self.level, np.maximum(self._fine.freedom, _ENOUGH_FREEDOM))

    @property
    def is_stated(self) -> bool:
        return bool(self._stated.all())

    @property
    def is_known(self) -> bool:
        """For the objective."""
        return bool(self._stated[0]) or self.measured_at is not None

    @property
    def is_rough(self) -> bool:
        return bool(self._wide.any())

    @property
    def line_width(self) -> float:
        """In steps of the stencil."""
        return 2.0 if self.is_rough else self._fine_width

    def limits_are_random(self, weights: Floats) -> bool:
        """Whether a constraint that has weight has noise that repeats can average, unlike rounding."""
        random = self._fine.level > np.maximum(NOISIER**2 * self._rounding, _ARITHMETIC * abs(self._values))
        return bool((random & (weights != 0))[1:].any())

    def holds_at(self, values: Floats) -> Bools:
        """Values within a few deviations of zero are all of one size."""
        size, then = np.maximum(abs(values), self.level), np.maximum(abs(self._values), self.level)
        holds: Bools = self._stated | (then / _NEARBY <= size) & (size <= then * _NEARBY)
        return holds

    def is_due(self, values: Floats) -> Bools:
        vague = (self._wide > 0) | (self._fine.freedom < _ENOUGH_FREEDOM)
        return vague | ~self.holds_at(values)

    def read_digits(self, centre: Floats, values: Floats, inputs: Floats) -> None:
        """From the rows at and around a point, and the coordinates that were moved to get them."""
        values = np.where(values == 0, np.nan, values)  # It has no digits, and is the commonest fluke.
        varies = (abs(values - centre) > 0).any(axis=0)
        rounding = np.nan_to_num(rounding_noise(np.vstack([centre, values]).T, inputs))
        # A fluke or a cliff can make values look more coarsely rounded than the gaps between them allow.
        gaps = np.diff(np.sort(np.vstack([centre, values]), axis=0), axis=0)
        possible = ~((gaps > 0) & (rounding > 10 * gaps)).any(axis=0)
        rounding = np.where(varies & possible, rounding, self._rounding)
        self._rounding = np.maximum(rounding, np.spacing(abs(centre) / 2))

    def read_line(self, line: NoiseLine, centre: Floats, values: Floats, change: Floats) -> None:
        """`change` is how much each output has varied since the start. A cliff in it is of that order."""
        # A wide line is there to find a solver's jumps, so only a far larger change is a fluke on it.
        values = without_flukes(centre, values, self.level + (line.span == "wide") * CREDIBLE * change / 10)
        if np.isfinite(values[:, 0]).sum() < len(values) - 3:
            return
        estimate = line.estimate(centre, values)
        varies = (abs(values - centre) > 0).any(axis=0) & ~self._stated
        if line.span == "wide":
            # Far higher values than the centre's bring their own, larger noise.
            alike = np.nanmax(values[:, 0]) - centre[0] < abs(centre[0])
            most = np.minimum(CREDIBLE * change, 10 * line.bulge(centre, values))
            most[0] = min(most[0], abs(centre[0]) / 10) * alike
            scatter = estimate.roughness.scatter[:, 0]
            # Its scatter includes the noise, so it is an upper limit.
            self._replace(varies & (NOISIER**2 * scatter < self._fine.level), estimate.noise)
            self._read_wide(np.where(varies & (scatter < most), scatter, 0), centre)
        elif line.span == "finest":
            # Noise would be as large on any line, so what the longer one showed was a narrow feature.
            distinct = (np.diff(np.sort(values, axis=0), axis=0) > 0).sum(axis=0) >= len(values) // 2
            self._replace(
                varies & distinct & (NOISIER**3 * estimate.noise.level < self.level), estimate.noise
            )
        else:
            self._read_fine(estimate.noise, varies, centre, change)
        if line.span == "fine" or self.is_rough:
            self._values, self.measured_at = centre, line.centre

    def _read_fine(self, reading: Noise, varies: Bools, centre: Floats, change: Floats) -> None:
        if not varies.all():
            self._fine_width = min(10 * self._fine_width, 1.0)  # The line lay on one tread of a staircase.
        known = self._fine.freedom > 0
        believable = ~known | (reading.level < np.maximum(4 * self.level, CREDIBLE * change))
        # With under one degree of freedom, a reading is only an upper limit.
        believable &= (reading.freedom >= 1) | (reading.level < self._fine.level) | ~known
        earlier = Noise(
            self._fine.level, np.minimum(self._fine.freedom, _MOST_FREEDOM) * self.holds_at(centre)
        )
        self._replace(varies & believable, reading.supported_by(earlier))

    def _read_wide(self, scatter: Floats, centre: Floats) -> None:
        # A line that lies within one patch sees nothing, which is no sign that the jumps have gone.
        kept = np.where(self.holds_at(centre), self._wide, 0)
        pooled = np.hypot(kept, scatter) / 2**0.5
        wide = np.where((kept > 0) & (kept < 2 * scatter), pooled, np.maximum(kept, scatter))
        self._wide = np.where(wide < 4 * np.maximum(self._fine.level, self._rounding), 0, wide)

    def _replace(self, outputs: Bools, reading: Noise) -> None:
        outputs = outputs & np.isfinite(reading.level)
        self._fine.level[outputs], self._fine.freedom[outputs] = (
            reading.level[outputs],
            reading.freedom[outputs],
        )
