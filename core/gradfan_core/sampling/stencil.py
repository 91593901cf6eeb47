"""The pairs of points along one axis, and the weights that turn their slopes into a derivative."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gradfan_core.arrays import Floats, Ints

_SKEW = 0.9
"""A fitted slope needs no mirrored points, and at those the errors of rounding cancel more often than not."""


@dataclass(frozen=True, eq=False)
class Stencil:
    """Offsets are in units of the reach, the widest step. Of 2m nodes, j and m + j are a pair.

    `inward` replaces `nodes` where only one side of x can be used.
    """

    nodes: Floats
    inward: Floats
    weights: Floats

    @property
    def m(self) -> int:
        return self.weights.size

    @property
    def central(self) -> bool:
        return bool(self.nodes.min() < 0)

    def offsets(self, reach: Floats, side: Ints) -> Floats:
        """A row for each axis. `side` is 0 for `nodes`, or the sign of the only side to use."""
        return reach[:, None] * np.where(side[:, None] == 0, self.nodes, side[:, None] * self.inward)

    @property
    def node_weights(self) -> Floats:
        """The weight of each node's value in the slope, at reach 1."""
        of_pairs = self.weights / across_pairs(self.nodes)
        return np.concatenate([of_pairs, -of_pairs])


def across_pairs(numbers: Floats) -> Floats:
    """The first of each pair minus the second, along the last axis."""
    m = numbers.shape[-1] // 2
    return numbers[..., :m] - numbers[..., m:]


@lru_cache(maxsize=16)
def nmxfd(m: int, span: float) -> Stencil:
    """Weights in proportion to t·|φ′(t)| at t = j·span/m, by the trapezoidal rule."""
    j = np.arange(1.0, m + 1)
    # Relative to the first pair, so that a wide span cannot underflow every weight.
    weights = j**2 * np.exp(-(j**2 - 1) * min(span / m, 100) ** 2 / 2)
    weights[-1] /= 2
    return Stencil(np.concatenate([j, -j]) / m, np.arange(2 * m) / (2 * m), weights / weights.sum())


@lru_cache(maxsize=16)
def chebyshev(m: int) -> Stencil:
    """Pairs near the Chebyshev points, for a fitted slope.

    They suit a polynomial of any degree, and no staircase can fall into step with them.
    """
    steps = np.sin(np.pi * np.arange(1, m + 1) / (2 * m + 1))
    steps /= steps[-1]
    inward = np.arange(1, 2 * m + 1) / (2 * m)
    return Stencil(np.concatenate([steps, -_SKEW * steps]), inward**1.5, steps**2 / (steps**2).sum())


FORWARD = Stencil(np.array([1.0, 0.0]), np.array([1.0, 0.0]), np.ones(1))
PAIR = Stencil(np.array([1.0, -1.0]), np.array([1.0, 0.45]), np.ones(1))
SKEWED_PAIR = Stencil(np.array([1.0, -0.83]), PAIR.inward, PAIR.weights)
"""For measuring noise. At mirrored points the errors of a staircase cancel more often than not."""
