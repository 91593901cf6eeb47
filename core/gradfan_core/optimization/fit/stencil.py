"""The one-sided steps from which the search gets its Jacobians: one run for each parameter."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.step_size import forward_step
from gradfan_core.optimization.fit.surrogate import Smoothness
from gradfan_core.optimization.space import Space

_WIDENING = 7.0
"""Times the best step of a plain forward difference: the surrogate takes out most of the curvature's bias.
From the fit race, as are the limits below."""
_SHORTEST = 1e-4
"""In the coordinates' sizes."""
_LONGEST = 0.01, 0.2
"""Between these, the longest step follows the trust radius. Otherwise what the surrogate cannot follow passes
for noise, which lengthens the steps, and it follows still less."""
_SHARE_OF_RADIUS = 0.6


def stencil(
    space: Space,
    centre: Floats,
    size: Floats,
    jacobian: Floats,
    smoothness: Smoothness,
    radius: float,
    rng: np.random.Generator,
) -> Floats:
    """Points along the singular vectors of the Jacobian, so that its weak directions are measured apart.

    Bounds and formats may leave only the axes. Each side is drawn, so that two stencils show the curvature.
    """
    longest = np.clip(_SHARE_OF_RADIUS * radius, *_LONGEST)
    singular_vectors = np.linalg.svd(np.linalg.qr(np.nan_to_num(jacobian), mode="r"))[2]
    for frame in (singular_vectors, np.eye(space.n)):
        lengths = _WIDENING * forward_step(np.array(smoothness.noise), smoothness.curvature(frame))
        shortest = _SHORTEST / np.maximum(np.hypot.reduce(frame / smoothness.lengths, axis=1), 1)
        lengths = np.clip(lengths, shortest, longest) * rng.choice([-1, 1], space.n)
        moves = lengths[:, None] * frame * size
        ahead, behind = (
            ((space.lower <= points) & (points <= space.upper)).all(axis=1)
            for points in (centre + moves, centre - moves)
        )
        if (ahead | behind).all() and not space.formatted.any():
            return space.snap(centre + np.where(ahead, 1, -1)[:, None] * moves)
    steps: Floats = abs(np.diag(moves))
    roomier = np.where(space.upper - centre > centre - space.lower, 1, -1)
    sides = np.where(ahead & behind, np.sign(lengths), roomier)
    return space.snap(centre + np.diag(sides * np.maximum(steps, space.grain(centre, steps))))
