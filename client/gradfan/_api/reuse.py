"""What an earlier gradient is still good for at another point: as the answer, or for its steps.

The factors are round figures, checked by benchmarks/other_optimisers.py.
"""

from collections.abc import Sequence

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.result import GradientResult

WORSE = 10.0
"""Carried steps no longer fit when the error is this many times what it was on tuning…"""
HARMLESS = 0.01
"""…and more than this share of the gradient."""
WITHIN_STENCIL = 0.1
"""A gradient may serve this share of its own steps away, since it is an average over them…"""
UNSEEN = 1 / 3
"""…if it changes by this share of its error on the way, which adds 5% to that in quadrature."""


def distance(point: Floats, other: Floats) -> float:
    """Relative to each coordinate's size, since parameters differ in their units."""
    size = np.maximum(abs(point), abs(other))
    return float(np.linalg.norm((point - other) / np.where(size > 0, size, 1)))


def serves_at(point: Floats, result: GradientResult, earlier: Sequence[GradientResult]) -> bool:
    """Whether new runs could not tell the gradient at `point` from `result`, as when a line search stalls."""
    step, move = np.nan_to_num(result.sigma), abs(point - result.x)
    if (move <= 4 * np.spacing(abs(point) + 10 * step)).all():  # The stencil would be the same points.
        return True
    if (move > WITHIN_STENCIL * step).any():
        return False

    def steps_to(x: Floats) -> float:
        return float(np.linalg.norm((x - result.x)[step > 0] / step[step > 0]))

    # The steepest secant so far stands in for the Hessian. A very short one would measure only the noise.
    secants = [
        _over_a_step(other.gradient - result.gradient, step) / apart
        for other in earlier
        if (apart := steps_to(other.x)) > WITHIN_STENCIL
    ]
    if not secants:
        return False
    change = np.max(secants, axis=0) * steps_to(point)
    return bool(np.all(change <= UNSEEN * _over_a_step(result.error, step)))


def still_fits(result: GradientResult, tuned: GradientResult) -> bool:
    if "failed" in result.status:
        return False
    error, error_then, gradient = (
        _over_a_step(entries, tuned.sigma) for entries in (result.error, tuned.error, result.gradient)
    )
    return not np.any((error > WORSE * error_then) & (error > HARMLESS * gradient))


def _over_a_step(entries: Floats, step: Floats) -> Floats:
    """For each output, the norm of the changes that these slopes make over one step, which share a unit."""
    norm: Floats = np.linalg.norm(np.nan_to_num(np.asarray(entries) * step), axis=-1)
    return norm
