"""Trial points that do not follow the model: along the edge of a region where runs fail, and at random."""

from collections.abc import Sequence

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.model import Search
from gradfan_core.optimization.space import Space

OVERSHOOT = 1.4
"""Trials centre beyond the model's step, which falls short wherever f is steeper than a parabola."""
_FARTHEST = 10.0
"""No trial moves a coordinate by more than this many times its size."""


def placed(space: Space, centre: Floats, moves: Sequence[Floats] | Floats) -> Floats:
    """The points that the moves lead to, as far as they can be run."""
    rows = np.nan_to_num(np.reshape(moves, (-1, space.n)), posinf=0, neginf=0)
    rows /= np.maximum(1, abs(rows / space.size(centre)).max(axis=1, keepdims=True) / _FARTHEST)
    # A step that was meant to end on a bound must not stop a rounding error short of it.
    beyond = centre + rows * (1 + 1e-9)
    at_bound = (beyond <= space.lower) | (beyond >= space.upper)
    points = np.where(at_bound, beyond, centre + rows)
    return space.snap(np.where(np.isfinite(points), points, centre))


def along_edges(
    space: Space,
    search: Search,
    derivatives: Derivatives,
    radius: float,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Steps that each hold one of the coordinates most likely to have made runs fail."""
    centre = search.origin.point
    size = space.size(centre)
    moves = np.empty((count, space.n))
    if count:
        moved = np.nan_to_num(abs(search.likeliest(radius) - centre) / size)
        suspicion = moved * (0.01 + derivatives.stencil.frame.by_axis(derivatives.failed.astype(float)))
        suspects = np.argsort(-suspicion * rng.uniform(0.3, 1, space.n))[: max(count // 3, 1)]
        moves = np.resize([search.holding(axis, radius) for axis in suspects], moves.shape)
        moves *= 2 ** rng.uniform(-3, 0.5, (count, 1))
    # An edge that lies across the axes can only be followed by chance.
    for index in range(2, count, 3):
        sideways = rng.normal(size=space.n)
        sideways *= -np.sign((size * sideways) @ derivatives.gradient) / np.linalg.norm(sideways)
        moves[index] = size * sideways * 0.3 ** rng.uniform(1, 6)
    return placed(space, centre, moves)


def polls(space: Space, derivatives: Derivatives, count: int, rng: np.random.Generator) -> Floats:
    """Points that owe nothing to the gradient, to get off a saddle, a ridge or a plateau.

    They lie between a few steps and a whole size away, along one direction or in proportion to the steps.
    """
    steps = np.nan_to_num(derivatives.step, nan=1.0)
    lengths = rng.normal(size=(count, steps.size)) * steps
    softest = np.resize(np.argsort(-steps, kind="stable"), count // 2 + 1)
    for row in range(0, count, 2):
        lengths[row] = 0
        lengths[row, softest[row // 4]] = (-1) ** (row // 2)
    reach = np.minimum(3 * steps.max(), 1) ** (rng.random(count) ** 2)
    lengths *= (reach / abs(lengths).max(axis=1, initial=0))[:, None]
    if count and (downward := derivatives.downward()) is not None:
        lengths[:2] = np.outer([2, -2], downward)[:count]
    return placed(space, derivatives.stencil.centre, derivatives.stencil.frame.move(lengths))
