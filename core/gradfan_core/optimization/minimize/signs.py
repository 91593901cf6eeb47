"""Keeps a constrained step from jumping across zero, where a design's formulas have their poles.

A stress that goes as 1/d³ is met again by any negative thickness, and at a lower mass. So a coordinate nears
zero in stages, and crosses only when it is already close and no output has the shape of a pole along it.
"""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.space import Space

_KEPT = 0.2
"""The least share of its value that one step leaves a coordinate."""
_CLOSE = 0.3
"""Of its value at the start. One full stage brings a coordinate within it."""
_POLE = -8.0, -1.4
"""The range of x·c″/c′, which is −(p + 1) for c = 1/xᵖ."""


def poles(point: Floats, slopes: Floats, curvatures: Floats) -> Bools:
    """For each output, the coordinates along which it bends as if it had a pole at zero."""
    shape = point * curvatures / slopes
    return np.asarray((_POLE[0] < shape) & (shape < _POLE[1]))


def room_for_step(space: Space, point: Floats, has_pole: Bools) -> tuple[Floats, Floats]:
    """The least and the greatest move, in the coordinates' sizes."""
    size = space.size(point)
    guarded = (has_pole | (point / space.start > _CLOSE) & (space.start != 0)) & ~space.log
    # A bound at zero or short of it is the user's own guard, and one beyond it allows either sign.
    lower = np.where(guarded & (point > 0) & space.is_open[0], _KEPT * point, space.lower)
    upper = np.where(guarded & (point < 0) & space.is_open[1], _KEPT * point, space.upper)
    return (lower - point) / size, (upper - point) / size
