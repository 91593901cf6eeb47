"""An output's noise, pooled from the lines that agree on it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gradfan_core.arrays import Bools, Floats

_AGREEMENT = 2.5
"""Two estimates agree within this many deviations of their log ratio, as all but 1% of like ones do."""


@dataclass(frozen=True, eq=False)
class Noise:
    """The standard deviation of one evaluation, and its degrees of freedom. With none, it is unknown."""

    level: Floats
    freedom: Floats

    @classmethod
    def unknown(cls, outputs: int) -> Self:
        return cls(np.full(outputs, np.nan), np.zeros(outputs))

    def __getitem__(self, index: Any) -> "Noise":
        return Noise(self.level[index], self.freedom[index])

    @property
    def upper(self) -> Floats:
        """A one-sided 95% confidence limit."""
        return self.level / _chi_quantile(self.freedom, -1.645)

    @property
    def lower(self) -> Floats:
        return self.level / _chi_quantile(self.freedom, 1.645)

    def agrees_with(self, other: "Noise") -> Bools:
        deviation = np.sqrt(0.5 / self.freedom + 0.5 / other.freedom)
        agrees: Bools = np.abs(np.log(self.level / other.level)) <= _AGREEMENT * deviation
        return agrees & (self.freedom > 0) & (other.freedom > 0)

    def supported_by(self, hint: "Noise") -> "Noise":
        """This with `hint` pooled in where they agree, and `hint` alone where this is unknown."""
        both = Noise(np.column_stack([self.level, hint.level]), np.column_stack([self.freedom, hint.freedom]))
        pooled = _average(both, np.column_stack([self.freedom > 0, self.agrees_with(hint)]))
        known = self.freedom > 0
        return Noise(np.where(known, pooled.level, hint.level), np.where(known, pooled.freedom, hint.freedom))


def pool(lines: Noise) -> Noise:
    """From (outputs, lines) to (outputs,): the lines that agree with the median line, averaged.

    A line with less than one degree of freedom has only an upper limit, and takes no part.
    """
    freedom = np.where(lines.freedom >= 1, lines.freedom, 0)
    order = np.argsort(np.where(freedom > 0, lines.level, np.inf), axis=1)
    cumulative = np.take_along_axis(freedom, order, axis=1).cumsum(axis=1)
    middle = (cumulative < cumulative[:, -1:] / 2).sum(axis=1, keepdims=True)
    median = np.take_along_axis(order, middle, axis=1)
    reference = lines[np.arange(len(order))[:, None], median]
    return _average(lines, (freedom > 0) & lines.agrees_with(reference))


def _average(lines: Noise, chosen: Bools) -> Noise:
    freedom, level = np.where(chosen, lines.freedom, 0), np.where(chosen, lines.level, 0)
    total, largest = freedom.sum(axis=1), level.max(axis=1)
    return Noise(largest * np.sqrt(np.vecdot(freedom, (level / largest[:, None]) ** 2) / total), total)


def _chi_quantile(freedom: Floats, deviations: float) -> Floats:
    """Of √(χ²/ν), by Wilson and Hilferty's cube root."""
    spread = 2 / (9 * np.maximum(freedom, 1.5))
    quantile: Floats = (1 - spread + deviations * np.sqrt(spread)) ** 1.5
    return quantile
