"""The pairs of points along one axis, and the weights that turn their slopes into a derivative."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gradfan_core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stencil:
    """Offsets are in units of the reach, the widest step. Of 2m nodes, j and m + j are a pair.

    `inward` replaces `nodes` where only one side of x can be used.
    """

    nodes: Floats
    inward: Floats
    weights: Floats

    @property
    def central(self) -> bool:
        return bool(self.nodes.min() < 0)

    def offsets(self, reach: Floats, side: Ints) -> Floats:
        """A row for each axis. `side` is 0 for `nodes`, or the sign of the only side to use."""
        return reach[:, None] * np.where(side[:, None] == 0, self.nodes, side[:, None] * self.inward)

    def combine(self, offsets: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The weighted slope, and its standard deviation under independent noise of deviation 1."""
        rise, run = across_pairs(values), across_pairs(offsets)
        return rise / run @ self.weights, np.sqrt(2) * np.hypot.reduce(self.weights / np.abs(run), axis=-1)

    def bias(self, reach: Floats, hessian_lipschitz: float) -> Floats:
        """The most that the weighted slope of central pairs can differ from the derivative."""
        return hessian_lipschitz * reach**2 * float(self.weights @ self.nodes[: self.weights.size] ** 2) / 6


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


FORWARD = Stencil(np.array([1.0, 0.0]), np.array([1.0, 0.0]), np.ones(1))
PILOT = Stencil(np.array([1.0, -1.0]), np.array([1.0, 0.5]), np.ones(1))
