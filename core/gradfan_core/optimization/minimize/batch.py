"""One batch of runs: a search, twins that check values, a line that measures noise, and a stencil."""

from dataclasses import dataclass, field

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.minimize.noise_line import NoiseLine
from gradfan_core.optimization.minimize.stencil import Stencil
from gradfan_core.optimization.space import Space
from gradfan_core.points import Points


@dataclass
class Batch:
    """The `stencil` lies around the `centre`: the `likeliest` step if there is one, or else the best point.

    Each of `twins` is a sample and the run beside it. `line` starts from `line_start`. Until `fill` is
    called, the samples that have yet to run have no values.
    """

    centre: Sample
    line_start: Sample
    likeliest: Sample | None = None
    trials: list[Sample] = field(default_factory=list)
    twins: list[tuple[Sample, Sample]] = field(default_factory=list)
    line: NoiseLine | None = None
    stencil: Stencil | None = None

    def points(self, space: Space) -> Points:
        rows = [sample.point for sample in self._samples()] + (list(self.line.points) if self.line else [])
        parts = [space.whole(np.reshape(rows, (-1, space.n)))]
        return Points.join([*parts, self.stencil.points(space)] if self.stencil else parts)

    def fill(self, rows: Floats) -> tuple[Floats, Floats]:
        """Gives each sample its row of values, and returns those of the line and of the stencil."""
        samples = self._samples()
        for sample, row in zip(samples, rows, strict=False):
            sample.values = row.copy()
        end = len(samples) + (len(self.line.points) if self.line else 0)
        return rows[len(samples) : end], rows[end:]

    def _samples(self) -> list[Sample]:
        first = [self.likeliest] if self.likeliest else []
        return [*first, *self.trials, *(twin for _, twin in self.twins)]
