"""Corrects the coordinates' sizes, which start as guesses, by what the stencils show."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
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


class Scaling:
    """`without_effect` marks the coordinates that changed no output, even over the longest step."""

    def __init__(self, space: Space, start: Floats) -> None:
        self.without_effect = np.zeros(space.n, dtype=bool)
        self._space, self._range = space, abs(start)
        self._had_effect = np.zeros(space.n, dtype=bool)
        self._width = np.full(space.n, np.inf)
        space.narrow(self._width)

    def learn(self, derivatives: Derivatives, along_axes: Floats, weights: Floats) -> bool:
        """Says whether a size changed much. `along_axes` is each output's curvature, per size squared."""
        space, frame, centre = self._space, derivatives.stencil.frame, derivatives.stencil.centre
        slopes = abs(derivatives.gradient * frame.size)
        self._had_effect |= (slopes > 2 * frame.by_axis(derivatives.tolerance)).any(axis=0)
        flat = derivatives.flat.all(axis=0) & (derivatives.step > LONGEST / 4)
        self.without_effect = frame.by_axis(flat.astype(float)) > 0.7
        # A coordinate that does little may just be near zero.
        effect = abs(weights) @ (slopes + abs(along_axes) / 2)
        balancing = np.minimum(np.sqrt(effect.max() / (_IMBALANCE * effect)), _FASTEST)
        factor = np.where(self.without_effect, _FASTEST, balancing)
        unseen = self.without_effect & ~self._had_effect & ~derivatives.failed.any()
        grown = space.enlarge(centre, factor, unseen)

        before = space.size(centre)
        self._narrow(derivatives)
        return grown or bool((space.size(centre) < before / 2).any())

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
