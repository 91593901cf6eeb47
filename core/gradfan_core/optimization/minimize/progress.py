"""The best point so far, and how the search has been faring. Every comparison allows for noise."""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.search import Search
from gradfan_core.optimization.minimize.slopes import Slopes

SIGNIFICANT = 4.0
"""In deviations of the noise: about the spread among a batch of equal values."""
_NEGLIGIBLE = 1e-7
"""A decrease of this share of both the value and the decrease so far is no reason to go on."""


@dataclass
class Spot:
    """A point that has been run, with its gradient if a stencil was run around it."""

    point: Floats
    value: float
    slopes: Slopes | None = None


class Progress:
    """`idle` counts the searches since the last significant decrease, and `decrease` is the recent pace.

    `misses` counts the stencils in a row that were run ahead at a point that turned out poor.
    """

    def __init__(self, start: Spot) -> None:
        self.best = start
        self.radius = self._first_radius = 0.35 * start.point.size**0.5
        self.moves = self.idle = self.misses = 0
        self.decrease = 0.0
        self._first = self._record = start.value

    @property
    def total(self) -> float:
        return self._first - self._record

    @property
    def has_seen_shape(self) -> bool:
        """Whether a decrease, or the stencil at the best point, has shown anything but noise."""
        return self.total > 0 or (self.best.slopes is not None and not self.best.slopes.silent.all())

    def start_afresh(self) -> None:
        """Forgets setbacks that turned out to be noise."""
        self.radius, self.idle = max(self.radius, self._first_radius / 10), 0

    def take(self, search: Search, lead: Spot | None, points: Floats, values: Floats, noise: float) -> None:
        """Moves to the best of a search's points, if any is better."""
        old, margin = self.best, SIGNIFICANT * noise
        lowest = float(np.fmin.reduce(values, initial=np.inf))
        # Among values that noise cannot tell apart, the model knows better than the luckiest run.
        if lead is not None and lead.value <= min(lowest, old.value, self._record) + margin:
            self.best = lead
        elif lowest < old.value - margin / 2:
            self.best = Spot(points[np.nanargmin(values)], lowest)
        gain = old.value - self.best.value
        hit = lead is None or lead is self.best or lead.value < old.value - gain / 2
        self.misses = 0 if hit else self.misses + 1

        if self.best is not old:
            self.moves += 1
            self._widen(search.distance(self.best.point), by_lead=self.best is lead, clear=gain > margin)
        elif lead is not None:
            length = search.distance(lead.point)
            all_worse = lowest > search.slopes.value + margin
            shortest = min(map(search.distance, points), default=length) if all_worse else length
            self.radius = float(np.clip(shortest, length / 30, length)) / 2 or self.radius

        if self.best.value < self._record - max(margin, _NEGLIGIBLE * min(abs(self._record), self.total)):
            self.decrease, self._record, self.idle = self._record - self.best.value, self.best.value, 0
        elif lead is not None:
            self.idle += 1
            self.decrease /= 100

    def _widen(self, length: float, *, by_lead: bool, clear: bool) -> None:
        if by_lead and not clear:
            # Nothing confirmed the step, so the region closes in rather than let the point wander.
            self.radius = max(min(self.radius, 2 * length), self.radius / 2)
        else:
            self.radius = max(2 * length, self.radius if by_lead else self.radius / 10)
