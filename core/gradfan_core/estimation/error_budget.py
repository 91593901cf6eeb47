"""The terms of each derivative's error bar, which add in quadrature.

noise        what the values' noise does to the slope
truncation   what the curve's unresolved terms do to it
trend        the distance to a rival slope, where the local slope and the trend disagree
solver       an allowance for the smooth bias that comes with an adaptive solver's jumps
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.estimation.posterior import LineFit, student_95

PARTS = ("noise", "truncation", "trend", "solver")
_SOLVER_BIAS = 0.75
"""Calibrated on SciPy's adaptive ODE solvers, at seeds 0 to 3 of the scoreboard."""
_CHECK_MARGIN = 1.5
"""A check along a direction fails beyond this many 95% half-widths, which is three deviations."""


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """Each term is a 95% half-width, of shape (outputs, axes)."""

    noise: Floats
    truncation: Floats
    trend: Floats
    solver: Floats

    @classmethod
    def of(cls, fit: LineFit, widening: Floats, trend: Floats, solver: Floats) -> Self:
        noise = np.minimum(student_95(fit.freedom) * fit.noise * fit.gain, fit.half_width)
        return cls(widening * noise, widening * remainder(fit.half_width, noise), trend, solver)

    @property
    def sampling(self) -> Floats:
        """The part that more runs can lower."""
        return np.hypot(self.noise, self.truncation)

    @property
    def total(self) -> Floats:
        return np.hypot(self.sampling, np.hypot(self.trend, self.solver))


def remainder(whole: Floats, part: Floats) -> Floats:
    """What must be added in quadrature to `part` to make `whole`."""
    rest: Floats = whole * np.sqrt(np.fmax(1 - (part / whole) ** 2, 0))
    return rest


def solver_bias(jumps: Floats, response: Floats, size: Floats) -> Floats:
    """The slope of the smooth error that comes with jumps of that deviation.

    A jump is the error of one of the solver's steps, and the bias that of all of them, whose number grows as
    the tolerance falls. The power that fits the benchmarks' solvers best is that of a second-order method.
    `response` is how much the output changes over the size of its most influential parameter.
    """
    bias: Floats = _SOLVER_BIAS * np.sqrt(jumps) * np.sqrt(response) / size
    return bias


def discrepancy(slope: Floats, error: Floats, probe: LineFit, direction: Floats) -> Floats:
    """By how much each output's slope along a direction contradicts its gradient, or 0 if it does not.

    Errors along different axes seldom cancel, so this one comparison checks them all.
    """
    moved: Bools = direction != 0
    gap = np.abs(probe.slope - slope[:, moved] @ direction[moved])
    allowed = np.hypot(probe.half_width, np.hypot.reduce(error[:, moved] * direction[moved], axis=1))
    return np.where(gap > _CHECK_MARGIN * allowed, gap + probe.half_width, 0)
