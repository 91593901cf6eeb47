"""Corrects the coordinates' sizes, which start as guesses, by what the stencils show."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.signs import poles
from gradfan_core.optimization.minimize.step_control import LONGEST
from gradfan_core.optimization.space import Space

_FASTEST = 30.0
"""The most that a size grows in one iteration."""
_IMBALANCE = 10.0
"""A size is left alone while its coordinate's effect is within this factor of the largest."""
_WIDTHS = 1e3
"""A size is at most this many times the distance over which curvature alone makes an output's whole range."""
_RELAXATION = 3.0
"""That distance grows by this factor in each iteration that shows no curvature."""
_CLEAR = 100.0
"""A size that shrinks still changes each output by ten times this many deviations of its noise."""
_BEYOND_POLE = 3.0
"""A size is at most this many times the distance to a pole at zero. Calibrated on the design race."""


class Scaling:
    """`without_effect` marks the coordinates that changed no output, even over the longest step."""

    def __init__(self, space: Space, start: Floats) -> None:
        self.without_effect = np.zeros(space.n, dtype=bool)
        self._space, self._range = space, abs(start)
        self._had_effect = np.zeros(space.n, dtype=bool)
        self._width = np.full(space.n, np.inf)
        space.narrow(self._width)

    def learn(self, derivatives: Derivatives, along_axes: Floats, weights: Floats, *, is_idle: bool) -> bool:
        """Says whether a size changed much. `along_axes` is each output's curvature, per size squared."""
        space, frame, centre = self._space, derivatives.stencil.frame, derivatives.stencil.centre
        slopes = abs(derivatives.gradient * frame.size)
        is_clear = slopes > 2 * frame.by_axis(derivatives.tolerance)
        self._had_effect |= is_clear.any(axis=0)
        flat = derivatives.flat.all(axis=0) & (derivatives.step > LONGEST / 4)
        self.without_effect = frame.by_axis(flat.astype(float)) > 0.7
        # A coordinate that does little may just be near zero.
        effect = abs(weights) @ (slopes + abs(along_axes) / 2)
        balancing = np.minimum(np.sqrt(effect.max() / (_IMBALANCE * effect)), _FASTEST)
        factor = np.where(self.without_effect, _FASTEST, balancing)
        unseen = self.without_effect & ~self._had_effect & ~derivatives.failed.any()
        # Only with constraints does each output have a Hessian of its own, to show a pole by.
        clear_slopes = np.where(is_clear, derivatives.gradient * frame.size, np.nan)
        has_pole = poles(centre / frame.size, clear_slopes, along_axes).any(axis=0) & (weights.size > 1)
        grown = space.enlarge(centre, np.where(has_pole, 1, factor), unseen)

        before = space.size(centre)
        space.shrink(np.where(has_pole, _BEYOND_POLE * abs(centre), np.inf))
        if is_idle:
            self._shrink_to_values(derivatives, np.where(weights[:, None] != 0, abs(clear_slopes), np.nan))
        self._narrow(derivatives)
        return grown or bool((space.size(centre) < before / 2).any())

    def _shrink_to_values(self, derivatives: Derivatives, slopes: Floats) -> None:
        """A size that is left over from a distant start makes stencil values far larger than the centre's.

        Their coarser rounding then passes for the noise. A size of 1 stays, since a value may just be near 0.
        """
        values = np.maximum(abs(derivatives.value), _CLEAR * derivatives.noise)[:, None]
        enough = np.fmax.reduce(_IMBALANCE * values / slopes, axis=0)
        most = np.maximum(enough * derivatives.stencil.frame.size, 1 / self._space.unit)
        self._space.shrink(np.where(_IMBALANCE * enough < 1, most, np.inf))

    def _narrow(self, derivatives: Derivatives) -> None:
        """Only curvature that stands above the noise counts: short steps would make the rest look sharp."""
        space, frame, centre = self._space, derivatives.stencil.frame, derivatives.stencil.centre
        step = derivatives.step
        rises = np.fmax(abs(derivatives.slope) * step, abs(derivatives.curvature) * step**2)
        seen = [self._range, abs(derivatives.value), derivatives.noise, np.fmax.reduce(rises, axis=1)]
        self._range = np.fmax.reduce(seen)
        sharpness = np.sqrt(derivatives.clear_curvature / self._range[:, None])
        width = frame.size / frame.by_axis(np.nan_to_num(sharpness)).max(axis=0)
        self._width = np.where(np.isfinite(width), width, _RELAXATION * self._width)
        space.narrow(_WIDTHS * np.maximum(self._width, space.grain(centre, np.zeros(space.n))))
