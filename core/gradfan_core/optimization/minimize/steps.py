"""How long a stencil's steps are. They carry over between iterations, and each stencil corrects them."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.slopes import Slopes

_SHORTEST, _FIRST, _LONGEST = 1e-8, 3e-3, 0.3
"""Even the outer points, at twice the longest step, do not take a parameter of full size through zero."""
_GROWTH, _RETREAT = 10.0, 0.3
_LEAST_LIFT, _FIRST_LIFT, _MOST_LIFT = 2.0, 20.0, 300.0
_TOLERATED_BEND = 4.0
"""In deviations of its noise. The outer points cancel a cubic term of this size well enough."""
_HARMLESS = 1e-3
"""The share of an iteration's decrease by which a step may lift the value without slowing progress."""


class StepLengths:
    """Lengths are shares of the coordinates' sizes, one for each direction of the frame.

    A step over which curvature lifts the value by K times the noise λ locates the minimum to within λ/8K
    in value, far below the noise. K, the lift, is as large as the cubic term allows.
    """

    def __init__(self, n: int, relative_noise: float) -> None:
        # Until a curvature is measured, each parameter is taken to hold an equal share of the value.
        guess = max(np.cbrt(relative_noise), np.sqrt(2 * _FIRST_LIFT * n * relative_noise))
        self._most = np.full(n, np.clip(guess, _FIRST, _LONGEST / 2))
        self._lift = np.full(n, _FIRST_LIFT)

    def choose(self, curvature: Floats, noise: float, decrease: float = 0.0) -> Floats:
        lift = np.maximum(self._lift * noise, _HARMLESS * decrease / curvature.size)
        steps: Floats = np.maximum(np.fmin(np.sqrt(2 * lift / curvature), self._most), _SHORTEST)
        return steps

    def start_afresh(self) -> None:
        """Forgets how short the steps became while noise was taken for the objective's shape."""
        self._most = np.maximum(self._most, _FIRST)
        self._lift = np.maximum(self._lift, _FIRST_LIFT)

    def learn(self, slopes: Slopes, *, precise_enough: bool) -> None:
        """Each longer step shrinks the error, so a gradient that chased it would never be within it."""
        step = np.nan_to_num(slopes.step, nan=_LONGEST)
        change = np.select([slopes.sides == 0, slopes.failed], [_RETREAT**3, _RETREAT], _GROWTH)
        self._most = np.minimum(step * change, _LONGEST)
        growth = 1 if precise_enough else 2
        # The cubic term grows as the cube of the step, and the lift as its square.
        factor = np.minimum((_TOLERATED_BEND * slopes.bend_deviation / slopes.bend) ** (2 / 3), growth)
        actual = abs(slopes.curvature) * step**2 / (2 * slopes.noise)
        lift = np.where(factor < 1, np.minimum(self._lift, actual * factor), self._lift * factor)
        self._lift = np.where(np.isnan(lift), self._lift, np.clip(lift, _LEAST_LIFT, _MOST_LIFT))


def size_factors(slopes: Slopes, along_axes: Floats) -> Floats:
    """How much larger each coordinate seems than its size: one that does little may just be near zero."""
    frame = slopes.stencil.frame
    effect = abs(slopes.gradient * frame.size) + along_axes / 2
    balancing = np.minimum(np.sqrt(effect.max() / (10 * effect)), 30)
    unseen = frame.by_axis((slopes.silent & (slopes.step > _LONGEST / 4)).astype(float)) > 0.7
    return np.where(unseen, 30, balancing)
