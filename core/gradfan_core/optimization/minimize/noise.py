"""The noise of one evaluation, followed as the minimiser moves."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.rounding import Rounding
from gradfan_core.optimization.minimize.probe import Probe

_DEGREE = 3
_ENOUGH_FREEDOM, _MOST_FREEDOM = 8, 16
_NEARBY = 5.0
"""Noise often follows the size of the value, so a reading holds only within this factor of its own."""


class NoiseLevel:
    """The largest of: scatter on a fine probe, scatter on a wide one, and the rounding of the output.

    An adaptive solver's error is smooth in patches, so only a wide probe sees it. But a wide probe can also
    take a sharp valley for noise, and too high a level passes any gradient as zero. So it is run only where
    progress stops, and counts only if its values are neither smooth nor convex.
    """

    def __init__(self, stated: float | None) -> None:
        self.is_stated = stated is not None
        self._fine, self._freedom, self._fine_width = stated or 0.0, 0, 0.1
        self._wide = 0.0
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
        return self.is_stated or self._is_near(value)

    def is_due(self, value: float) -> bool:
        vague = not self.is_stated and (self.is_coarse or self._freedom < _ENOUGH_FREEDOM)
        return vague or not self.holds_at(value)

    def read_digits(self, value: float, values: Floats, moved: Floats) -> None:
        """From the `values` at points around one of that `value`, and the coordinates `moved` to get them."""
        if (np.isfinite(values) & (values != value)).any():
            self._rounding = float(Rounding.read(values[None], moved).noise(np.array([value]))[0])
        self._rounding = max(self._rounding, float(np.spacing(abs(value) / 2)))

    def read_probe(self, probe: Probe, value: float, values: Floats, progress: float) -> None:
        """`progress` is the decrease since the start. A cliff in the objective is of that order."""
        rises = values - value
        scatter, freedom = probe.scatter(rises, _DEGREE)
        if freedom < 2 or not np.isfinite(scatter):
            return
        # What a higher degree explains is the objective's own shape.
        smooth = probe.scatter(rises, _DEGREE + 2)[0] < scatter / 8
        credible = not smooth and scatter < progress / 100
        if probe.wide:
            # Two values that each scatter by λ are seldom more than 3λ apart.
            found = max(0.0 if smooth else scatter, probe.jump(rises) / 3)
            most = min(abs(value) / 10, progress / 100, 10 * probe.bulge(rises))
            # Far higher values than the centre's bring their own, larger noise.
            self._read_wide(found if found < most and np.nanmax(rises) < abs(value) else 0.0, value)
        elif scatter == 0:
            self._fine_width = min(10 * self._fine_width, 1.0)  # The probe lay on one tread of a staircase.
        elif credible or scatter < 4 * self.level or not self._freedom:
            self._pool(scatter, freedom)
        if self.is_coarse or not probe.wide:
            self._probed_at = value

    def _read_wide(self, scatter: float, value: float) -> None:
        # A probe that lies within one patch sees nothing, which is no sign that the jumps have gone.
        kept = self._wide if self._is_near(value) else 0.0
        self._wide = float(np.hypot(kept, scatter)) / 2**0.5 if 0 < kept < 2 * scatter else max(kept, scatter)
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
