"""What the batches have shown of a simulator's faults: runs that fail, and values that are flukes."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.batch import Batch
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.minimize.twins import WHEN_WARY, agree, distance
from gradfan_core.optimization.space import Space

_UNSEEN = 0.1
"""The share of the noise by which a twin's true value may differ if it is to count as a repeat."""


class Hazards:
    """A simulator `is_flaky` once a run has failed between two that did not, which no edge explains.

    It `has_flukes` once one would have been taken for the best point. `has_failed` is about the last batch.
    """

    def __init__(self, space: Space) -> None:
        self.is_flaky = self.has_flukes = self.has_failed = False
        self._space = space

    @property
    def twins(self) -> int:
        """How many must agree with a new point."""
        return WHEN_WARY if self.has_flukes else 1

    @property
    def is_at_an_edge(self) -> bool:
        return self.has_failed and not self.is_flaky

    def read_failures(self, batch: Batch, rows: Floats, on_line: Floats) -> None:
        self.has_failed = bool(np.isnan(rows).any())
        self.is_flaky |= any(sample.has_run and not twin.has_run for sample, twin in batch.twins)
        if batch.line and batch.line.span != "wide" and batch.line_start.has_run:
            self.read_line(on_line)

    def read_line(self, rows: Floats) -> None:
        """From the values along a short line, outwards from a point that ran."""
        ran = ~np.isnan(rows[:, 0])
        self.is_flaky |= bool((ran[1:] & ~ran[:-1]).any())

    def flukes(self, batch: Batch, believed: Sample, noise: Floats, slope: Floats) -> list[Sample]:
        """Counts each twin for or against its sample, and gives the samples that most are against."""
        for sample, twin in batch.twins:
            if sample.has_run and twin.has_run:
                agrees = agree(self._space, sample, twin, believed, noise, slope)
                sample.support += 1 if agrees else -1
                if agrees:
                    is_repeat = distance(self._space, sample, twin) * slope < _UNSEEN * noise
                    sample.repeats.append(np.where(is_repeat, twin.values, sample.values))
        return list(dict.fromkeys(sample for sample, _ in batch.twins if sample.support < 0))
