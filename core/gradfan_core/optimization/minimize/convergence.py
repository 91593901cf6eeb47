"""The checks behind the status `converged`.

A point is stationary if it is feasible and the gradient of the Lagrangian is within its noise of zero along
every direction that the binding constraints and bounds leave free. That must hold in two separate stencils,
with no decrease between them. A wide error bar would pass any slope, so the bar must also be small: the
decrease that a slope within it could still give is compared with the decrease since the start.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.hessian import held
from gradfan_core.optimization.minimize.model import Optimality
from gradfan_core.optimization.space import Space

SCATTER = 1.5
"""The step that led here carried the last stencil's noise, so slopes scatter by about √2 times their own."""
_HIDDEN_SHARE = 3e-3
"""Of the decrease since the start, that the error bars may hide. Calibrated on both races."""
_SWING_SHARE = 1e-5
"""The same for a start that was already a minimum, as a share of what curvature adds over one size."""
_BRACKETED = 10.0
"""How much more they may hide where the value clearly rises on every side. Calibrated likewise."""
_KINK = 0.7
"""The outer points show the inner ones' curvature on a parabola, and half of it at a kink."""
_BALANCE = 1e-6
"""The share of the objective's gradient that the constraints may leave unbalanced, however small the noise.
It is the root of the subproblem's precision."""


@dataclass(frozen=True)
class FreeSlopes:
    """Along each free direction: the `slope`, the `tolerance` within which it is zero, and the least
    `curvature` that the values allow. It is `kinked` if any direction of the stencil was."""

    slope: Floats
    tolerance: Floats
    curvature: Floats
    noise: float
    measured: bool
    kinked: bool

    @classmethod
    def of(cls, space: Space, optimality: Optimality) -> Self:
        lagrangian, tangents = optimality.lagrangian, optimality.tangents
        centre, frame = lagrangian.stencil.centre, lagrangian.stencil.frame
        # A format that rounds a parameter leaves it up to half a digit from its best.
        rounding = space.digit(centre) / frame.size * np.nan_to_num(abs(lagrangian.curvature)) / 2
        tolerance = lagrangian.tolerance + rounding
        measured = bool((lagrangian.sides > 0).all())
        kinked = (lagrangian.outer_curvature < _KINK * lagrangian.curvature) & (lagrangian.curvature > 0)
        facts = float(lagrangian.noise), measured, bool((kinked & (lagrangian.clear_curvature > 0)).any())
        if tangents is None:
            free = ~held(lagrangian.gradient, (space.lower - centre, space.upper - centre))
            return cls(lagrangian.slope[free], tolerance[free], lagrangian.least_curvature[free], *facts)
        blur = abs(lagrangian.curvature - lagrangian.least_curvature)
        tolerance, blur = (np.hypot.reduce(tangents.T * each, axis=1) for each in (tolerance, blur))
        tolerance += _BALANCE * optimality.pull
        return cls(lagrangian.slope @ tangents, tolerance, optimality.curvature - blur, *facts)

    def are_zero(self, slack: float = 1.0) -> bool:
        """Among many 95% intervals a few miss by chance, but not by far."""
        ratios = abs(self.slope) / (slack * self.tolerance)
        few = (ratios > 1).sum() <= ratios.size // 6 and ratios @ ratios <= ratios.size
        return bool(self.measured and few and (ratios < 2).all())

    def gain_nothing(self) -> bool:
        """Whether each slope is zero, or so gentle beside its curvature that all gain less than the noise.

        Truncation, or noise that is a little underestimated, can keep such a slope outside its tolerance.
        """
        beyond = np.maximum(abs(self.slope) - self.tolerance, 0)
        gains = np.where(beyond > 0, beyond**2 / (2 * np.maximum(self.curvature, 0)), 0)
        return (
            self.measured and not self.kinked and bool(gains.sum() < self.noise and np.isfinite(beyond).all())
        )

    def are_sharp(self, decrease: float) -> bool:
        """Whether what the slopes and their tolerances could still gain is little of that decrease."""
        rising = self.curvature > 0
        # A slope g gains g²/2c under a curvature c, and at most g over one size.
        slope = np.maximum(self.tolerance, abs(self.slope))
        reach = np.where(rising, np.minimum(slope / (2 * self.curvature), 1), 1)
        allowed = max(_HIDDEN_SHARE * decrease, _SWING_SHARE * np.fmax.reduce(self.curvature, initial=0))
        return bool(slope @ reach <= allowed * (_BRACKETED if rising.all() else 1))
