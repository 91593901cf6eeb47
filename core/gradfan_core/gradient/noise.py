"""The noise of each output, pooled from the residuals of many lines."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.lines import Lines
from gradfan_core.gradient.slopes import normalised, project

_STEP = 0.1
_LEVELS = np.arange(400) * _STEP
"""The log of the noise over its floor, from rounding up to the size of the values themselves."""
TILT = 0.3 * _LEVELS
"""A log prior under which values that only limit the noise from above put it near that limit."""
_ODD_ONE = 0.01
"""The prior probability that a line has a noise of its own."""
_ENOUGH_LINES = 500


@dataclass(frozen=True, eq=False)
class Noise:
    """Quantiles of the noise of each output: 1%, 50%, 80% and 95%.

    An error bar drawn with the `cautious` one is about as wide as Student's t would make it.
    """

    lower: Floats
    typical: Floats
    cautious: Floats
    upper: Floats

    @classmethod
    def of(cls, evidence: Floats, floor: Floats) -> Self:
        """`evidence` is a log likelihood for each output and level above its floor."""
        probability = normalised(evidence)
        total = np.cumsum(probability, axis=-1)
        shares = np.array([0.01, 0.5, 0.8, 0.95])[:, None]
        level = (total < shares[..., None]).sum(axis=-1)
        outputs = np.arange(len(floor))
        within = (total[outputs, level] - shares) / probability[outputs, level]
        return cls(*(floor * np.exp(np.maximum(level + 0.5 - within, 0) * _STEP)))


def weigh_noise(lines: Lines, floor: Floats, *, skip: Bools | None = None, tolerant: bool = False) -> Floats:
    """The evidence of all lines but those to `skip`. If `tolerant`, a few may be noisier than the rest."""
    evidence = np.zeros((lines.shape[0], _LEVELS.size))
    stride = -(-lines.shape[1] // _ENOUGH_LINES)
    for batch in lines.batches:
        freedom = batch.model.freedom
        if freedom < 2 or (batch.line[0] // _ENOUGH_LINES) % stride:
            continue
        unit = floor[batch.output]
        _, misfit, prior = project(batch, lines, unit)
        own_floor = np.maximum(lines.floor[batch.output, batch.line] / unit, 1)[:, None]
        level = np.log(np.fmax(np.sqrt(misfit / freedom), own_floor * 0.7))
        likelihood = _spread(
            np.minimum(level, 700), normalised(prior - freedom * np.minimum(level, 700)), freedom
        )
        if tolerant:
            likelihood += _ODD_ONE * _mean_above(likelihood)
        if skip is not None:
            likelihood[skip[batch.output, batch.line]] = 1
        np.add.at(evidence, batch.output, np.log(likelihood))
    return evidence


def as_lower_limit(evidence: Floats) -> Floats:
    """The same evidence, allowing that the noise is larger than these lines could see."""
    likelihood = normalised(evidence)
    return np.log(likelihood + 0.15 * np.cumsum(likelihood, axis=-1) / _LEVELS.size)


def _mean_above(likelihood: Floats) -> Floats:
    return np.cumsum(likelihood[:, ::-1], axis=1)[:, ::-1] / _LEVELS.size


def _spread(level: Floats, weight: Floats, freedom: int) -> Floats:
    """Each line's likelihood of every level, from the best level and the weight of each of its cells."""
    count, size = len(level), _LEVELS.size + 4
    bins = np.clip(np.round(level / _STEP) + 4, 0, size - 1).astype(int) + size * np.arange(count)[:, None]
    histogram = np.bincount(bins.ravel(), weight.ravel(), count * size).reshape(count, size)
    likelihood: Floats = histogram @ _kernel(freedom) + 1e-100
    return likelihood


@lru_cache(maxsize=16)
def _kernel(freedom: int) -> Floats:
    """The likelihood of each level (columns) given each best level (rows), which start 4 below the floor."""
    gap = _LEVELS - np.arange(-4, _LEVELS.size)[:, None] * _STEP
    kernel: Floats = np.exp(np.maximum(freedom * (0.5 - gap - np.exp(-2 * gap) / 2), -200))
    return kernel
