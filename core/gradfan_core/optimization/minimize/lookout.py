"""When to ask whether the objective is rough on a larger scale than the stencil's.

An adaptive solver is smooth in small patches. Fine steps find no noise in one, and then follow its slope to
its edge or to a dip of its own, far from the minimum that the user means.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.progress import SIGNIFICANT, Progress, Spot
from gradfan_core.optimization.minimize.search import Search

_SURPRISE = 10.0
"""A lead that rises by this many times the decrease it promised may have met a jump."""
_CRAMPED, _AROUND = 3e-3, 0.02
"""In the coordinates' sizes: the radius of a search that is stuck, and the length of a look around."""
_LOOKS_AROUND = 2


@dataclass(frozen=True)
class Look:
    """A line that is worth a wide noise probe."""

    start: Spot
    reach: Floats


class Lookout:
    """A look stays `pending` until a batch has room for its probe."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.pending: Look | None = None
        self._rng, self._looks_left = rng, _LOOKS_AROUND

    def check_lead(self, search: Search, lead: Spot, progress: Progress, noise: float) -> None:
        """A rise that is large beside the value, or the progress made, is a cliff and not noise."""
        start = Spot(search.centre, search.slopes.value)
        expected = max(_SURPRISE * search.gain(lead.point), 2 * SIGNIFICANT * noise)
        if (
            not self.pending
            and expected < lead.value - start.value < min(progress.total, abs(start.value)) / 10
        ):
            self.pending = Look(start, lead.point - start.point)

    def check_standstill(self, search: Search, progress: Progress, *, level: bool) -> None:
        """Looks mostly along the valley, where curvature hides the least."""
        stuck = level or (progress.misses and progress.radius < _CRAMPED)
        if stuck and self._looks_left and not self.pending:
            self._looks_left -= 1
            lengths = np.nan_to_num(search.slopes.step) * self._rng.normal(size=search.centre.size)
            reach = search.slopes.stencil.frame.move(_AROUND * lengths / abs(lengths).max())
            self.pending = Look(progress.best, reach)
