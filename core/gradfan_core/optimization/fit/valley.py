"""Follows a straight valley whose slope is lost in the Jacobian's error, as a polynomial in the year has.

While the outputs stay linear, a longer step measures their slope with less error. Each run goes along a weak
direction, far enough to outweigh all the earlier ones, and so also corrects the direction of the next.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.jacobian import ACCURATE, RESOLVED

Walk = Generator[Floats, Floats, None]
"""Yields a point, and is sent its outputs."""

_FIRST = 0.7
"""In sizes. A curved valley shows as one before any parameter has changed its sign."""
_GROWTH, _PASSES = ACCURATE, 7
"""One pass makes a direction that barely shows accurate. All reach 1e8 sizes, where doubles blur a slope."""
_WIDEST_LOG = 12 * np.log(10)


def follow_valley(inference: Inference, idle: Bools, gain: float) -> Walk:
    """Ends with a run at the valley's minimum, if that should be lower by `gain`. `idle` axes are held."""
    centre, space, misfit, size = inference.point, inference.space, inference.misfit, inference.size
    noise = 2**0.5 * float(misfit.norm(inference.noise))
    for length in _FIRST * _GROWTH ** np.arange(_PASSES):
        parts = inference.decomposition
        weak = parts.directions.T[parts.strength < ACCURATE] / size
        weak = (weak / np.hypot.reduce(weak, axis=1, keepdims=True)) * ~idle
        for direction in weak[np.hypot.reduce(weak, axis=1) > 0.5]:
            ends = [centre + side * length * direction * size for side in (1, -1)]
            point = min(map(space.snap, ends), key=lambda end: -np.hypot.reduce((end - centre) / size))
            step, jacobian = point - centre, inference.jacobian
            if np.hypot.reduce(step / size) < length / _GROWTH or (abs(step[space.log]) > _WIDEST_LOG).any():
                return
            change = (yield point) - inference.outputs
            allowed = RESOLVED * np.hypot(np.hypot.reduce(jacobian.error @ step), noise)
            if np.isnan(change[misfit.rows]).any() or misfit.norm(change - jacobian.matrix @ step) > allowed:
                return
            inference = replace(inference, jacobian=jacobian.with_secant(step, change, noise))
        if not inference.is_optimal(gain):
            yield space.snap(centre + inference.step)
            return
