"""Losses ρ(z) of a squared residual z = r², as in SciPy's `least_squares`, and the scatter of residuals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.fit.request import LossName

_MEDIAN_OF_NORMAL = 0.6745
"""The median of |r|, for r of unit deviation."""
MEDIAN_EFFICIENCY = 0.37
"""A scatter found from the median of m residuals is as uncertain as one from the squares of 0.37 m."""


@dataclass(frozen=True)
class Loss:
    """`weight` is ρ′(z), so that a residual pulls with ψ = rρ′. `stiffness` is dψ/dr. All take z."""

    value: Callable[[Floats], Floats]
    weight: Callable[[Floats], Floats]
    stiffness: Callable[[Floats], Floats]
    is_robust: bool = True

    def scatter(self, residuals: Floats, dof: int) -> float:
        """The standard deviation of the residuals of a fit, without its outliers if the loss is robust."""
        if not self.is_robust:
            return float(np.hypot.reduce(residuals, initial=0) / np.sqrt(max(dof, 1)))
        # A robust fit of n parameters can pass through n points, so the smallest n − 1 residuals are left
        # out, as in Hill and Holland, JASA 72 (1977).
        return float(np.median(np.sort(abs(residuals))[-max(dof + 1, 1) :])) / _MEDIAN_OF_NORMAL

    def variance(self, residuals: Floats, dof: int) -> float:
        """The factor on (JᵀJ)⁻¹ in the covariance: Huber, Robust Statistics (1981), equation 7.6.5.

        For the linear loss it is Σr²/dof.
        """
        z = residuals**2
        pull, stiffness = residuals * self.weight(z), self.stiffness(z)
        # Where hardly a residual lies in the loss's quadratic part, count one.
        mean = max(stiffness.mean(), 1 / z.size)
        small_sample = 1 + (1 - dof / z.size) * stiffness.var() / mean**2
        return float(small_sample**2 * (pull @ pull) / max(dof, 1) / mean**2)


LOSSES: dict[LossName, Loss] = {
    "linear": Loss(lambda z: z, np.ones_like, np.ones_like, is_robust=False),
    "soft_l1": Loss(
        lambda z: 2 * z / (np.sqrt(1 + z) + 1), lambda z: (1 + z) ** -0.5, lambda z: (1 + z) ** -1.5
    ),
    "huber": Loss(
        lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
        lambda z: np.maximum(z, 1) ** -0.5,
        lambda z: np.where(z <= 1, 1.0, 0.0),
    ),
    "cauchy": Loss(np.log1p, lambda z: 1 / (1 + z), lambda z: (1 - z) / (1 + z) ** 2),
}
