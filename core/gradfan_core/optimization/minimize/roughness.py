"""When to measure the noise on another scale than the stencil's.

An adaptive solver is smooth in small patches. Fine steps find no noise in one, and then follow its slope to
its edge or to a dip of its own, far from the minimum that the user means. That takes a wide line to see.
The opposite mistake is to take a smooth feature for noise because it is narrower than the first line.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.minimize.noise_line import FINEST, Span
from gradfan_core.optimization.trust_region import SIGNIFICANT

_SURPRISE = 10.0
"""A step that rises by this many times the decrease it promised may have met a jump."""
_TRIFLING = 1e-7
"""A jump below this share of a cliff cannot have misled the search."""
_WIDTH = 0.02
"""Of a wide line at a standstill, in the coordinates' sizes: several patches of a solver at rtol=1e-3."""
_AT_STANDSTILL = 2
"""Wide lines in all. One may lie within a patch."""


@dataclass(frozen=True)
class WantedLine:
    start: Sample
    reach: Floats
    span: Span


class RoughnessCheck:
    """A line stays `wanted` until a batch has room for it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.wanted: WantedLine | None = None
        self._rng, self._lines_left = rng, _AT_STANDSTILL
        self._has_doubted = False

    def after_step(
        self, start: Sample, end: Floats, rise: float, gain: float, noise: float, cliff: float
    ) -> None:
        """The step to `end` promised that `gain`. A rise as large as `cliff` is the objective's own."""
        if (
            not self.wanted
            and max(_SURPRISE * gain, 2 * SIGNIFICANT * noise, _TRIFLING * cliff) < rise < cliff
        ):
            self.wanted = WantedLine(start, end - start.point, "wide")

    def doubt_noise(self, best: Sample, size: Floats) -> None:
        """Asks, once, whether noise that stops all progress is still there on the finest line."""
        if not self._has_doubted:
            self._has_doubted = True
            reach = FINEST * size * self._rng.uniform(0.5, 1, size.size)
            self.wanted = WantedLine(best, reach, "finest")

    def at_standstill(self, best: Sample, derivatives: Derivatives) -> None:
        """Looks mostly along the valley, where curvature hides the least."""
        if self._lines_left and not self.wanted:
            self._lines_left -= 1
            lengths = np.nan_to_num(derivatives.step) * self._rng.normal(size=best.point.size)
            reach = derivatives.stencil.frame.move(_WIDTH * lengths / abs(lengths).max())
            self.wanted = WantedLine(best, reach, "wide")
