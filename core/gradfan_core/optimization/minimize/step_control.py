"""How long a stencil's steps are. They carry over between iterations, and each stencil corrects them.

A step over which curvature raises the value by K times the noise λ locates the minimum to within λ/8K in
value, far below the noise. So a step is the shared rule's forward step for a noise of Kλ. The signal-to-noise
ratio K grows for as long as the step stays near the shared rule's central step, where the cubic term shows.
"""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.step_size import central_step, forward_step
from gradfan_core.optimization.minimize.derivatives import Derivatives

# These are calibrated on the race. Steps are shares of the coordinates' sizes.
_SHORTEST, _FIRST, LONGEST = 1e-8, 3e-3, 0.3
"""Even the outer points, at twice the longest step, do not take a parameter of full size through zero."""
_GROWTH, _RETREAT = 10.0, 0.3
"""The most that a step may grow in one iteration, and how it shrinks where runs fail."""
_LEAST_RATIO, _FIRST_RATIO, _MOST_RATIO = 1.5, 14.0, 200.0
_BEYOND_CENTRAL = 1.3
"""The outer points cancel most of the cubic term, so a step may be this much longer than a central one."""
_HARMLESS = 7e-4
"""The share of an iteration's decrease by which a step may raise the value without slowing progress."""
_LEVEL = 1e-6
"""By chance, a line's minimum is hardly ever within this share of a step of its centre."""


class StepControl:
    """One step for each direction of the frame."""

    def __init__(self, n: int, relative_noise: float) -> None:
        # Until a curvature is measured, each parameter is taken to hold an equal share of the value.
        noise = np.array(relative_noise)
        guess = max(
            central_step(noise, np.array(0.5)), forward_step(_FIRST_RATIO * noise, np.array(0.5 / max(n, 1)))
        )
        self._most = np.full(n, np.clip(guess, _FIRST, LONGEST / 2))
        self._ratio = np.full(n, _FIRST_RATIO)

    def choose(self, curvature: Floats, noise: float, decrease: float = 0.0) -> Floats:
        signal = np.maximum(self._ratio * noise, _HARMLESS * decrease / curvature.size)
        steps: Floats = np.maximum(np.fmin(forward_step(signal, curvature / 2), self._most), _SHORTEST)
        return steps

    def has_overshot(self, outputs: Derivatives, weights: Floats, decrease: float) -> bool:
        """Whether a step was far too long and rose alike on both sides, as from the floor of a narrow dip."""
        derivatives = outputs.combined(weights)
        step, curvature = derivatives.step, abs(derivatives.curvature)
        too_long = step > _GROWTH * self.choose(curvature, float(derivatives.noise), decrease)
        return bool((too_long & (abs(derivatives.slope) < _LEVEL * curvature * step)).any())

    def restart(self) -> None:
        """Forgets how short the steps became while noise was taken for the objective's shape."""
        self._most = np.maximum(self._most, _FIRST)
        self._ratio = np.maximum(self._ratio, _FIRST_RATIO)

    def learn(self, outputs: Derivatives, weights: Floats, *, precise_enough: bool, flaky: bool) -> None:
        """Each longer step shrinks the error, so a gradient that chased it would never be within it."""
        derivatives = outputs.combined(weights)
        curvature = abs(weights) @ abs(outputs.curvature)
        step, noise = np.nan_to_num(derivatives.step, nan=LONGEST), derivatives.noise
        lost = derivatives.sides == 0
        if flaky:
            change = np.select([lost, derivatives.failed], [_RETREAT, 1], _GROWTH)
        else:
            change = np.select([lost, derivatives.failed], [_RETREAT**3, _RETREAT], _GROWTH)
        self._most = np.minimum(step * change, LONGEST)
        # K grows as the square of the step.
        allowed = (_BEYOND_CENTRAL * central_step(noise, derivatives.third) / step) ** 2
        factor = np.minimum(allowed, 1 if precise_enough else 2)
        actual = (step / forward_step(noise, curvature / 2)) ** 2
        ratio = np.where(factor < 1, np.minimum(self._ratio, actual * factor), self._ratio * factor)
        self._ratio = np.where(np.isnan(ratio), self._ratio, np.clip(ratio, _LEAST_RATIO, _MOST_RATIO))
