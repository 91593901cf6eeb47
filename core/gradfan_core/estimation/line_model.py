"""The model of a function along a line, worked out once for each pattern of nodes.

With u the offset from x over that of the farthest node,

    y(u) = a + b·u + Σ_{k≥2} c_k·u^k + ε,    c_k ~ N(0, (s·λ)²·ρ^(2k−4)·2/k!),    ε ~ N(0, (w·λ)²)

The level a and the slope b have flat priors. λ is the noise, and w how much larger it is at each node. The
curve has a strength s, which is its quadratic term over the noise, and bends over a radius 1/ρ. These are
the Taylor coefficients of a Gaussian process. A covariance matrix would lose half the digits.

A cell is one pair (ρ, s). One singular value decomposition for each ρ makes every cell's likelihood and
estimate a weighted sum of the same few projections of the values.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats

LOG_RADII = -np.log([3, 1.9, 1.2, 0.75, 0.45, 0.25, 0.12, 0.05, 0.015, 3e-3, 1e-4])
"""From the shortest radius at which `_ORDERS` have converged, to one at which only c₂ matters."""
LOG_STRENGTHS = np.arange(-2.5, 37, 1.5)
"""From a curve that the noise hides, to one that leaves only the rounding of doubles."""
_ORDERS = np.arange(2, 26)
_DEVIATIONS = np.sqrt([2 / math.factorial(order) for order in _ORDERS])
THIRD_OVER_SECOND = float(_DEVIATIONS[1])
"""The deviation of c₃ over that of c₂, at ρ = 1."""


def curve_terms(nodes: Floats, log_radii: Floats) -> Floats:
    """Each term of the curve at strength 1, with shape (radii, nodes, terms)."""
    deviations = np.exp(-np.outer(log_radii, _ORDERS - 2)) * _DEVIATIONS
    terms: Floats = nodes[:, None] ** _ORDERS * deviations[:, None, :]
    return terms


@dataclass(frozen=True, eq=False)
class LineModel:
    """For radius r, z = values @ directions[r] are the projections that no straight line can explain.

    A cell's misfit is z² @ shrink[r], and the curve's coefficients are z·response[r] on a rotated basis.
    `effects` turns those into the changes to (b, c₂, c₃). The remaining arrays are (radii, strengths), and
    the variances are in units of λ². `mirrored` counts the pairs of nodes at ±u.
    """

    straight: Floats
    directions: Floats
    shrink: Floats
    response: Floats
    effects: Floats
    log_determinant: Floats
    slope_variance: Floats
    noise_variance: Floats
    curvature_variance: Floats
    mirrored: int

    @property
    def freedom(self) -> int:
        return int(self.directions.shape[-1])

    @classmethod
    def of(cls, nodes: Floats, weights: Floats, log_radii: Floats, log_strengths: Floats) -> Self:
        """For at least two distinct nodes in [−1, 1]. `weights` is each node's noise, over λ."""
        q, r = np.linalg.qr(np.column_stack([np.ones_like(nodes), nodes]) / weights[:, None], mode="complete")
        straight, residual = q[:, 1] / r[1, 1], q[:, 2:]
        terms = curve_terms(nodes, log_radii) / weights[:, None]
        left, singular, right = np.linalg.svd(residual.T @ terms)
        freedom, count = residual.shape[1], max(residual.shape[1], _ORDERS.size)

        effects = np.zeros((log_radii.size, 3, count))
        effects[:, 0, : _ORDERS.size] = -np.vecdot(right, (straight @ terms)[:, None, :])
        effects[:, 1, : _ORDERS.size] = right[..., 0]
        effects[:, 2, : _ORDERS.size] = right[..., 1] * (THIRD_OVER_SECOND * np.exp(-log_radii))[:, None]
        strength = np.exp(log_strengths)
        signal = np.zeros((log_radii.size, count, strength.size))
        signal[:, : singular.shape[1]] = singular[..., None] * strength
        shrink = 1 / (1 + signal**2)
        response = strength * signal * shrink
        unresolved = effects[:, :2] ** 2 @ shrink * strength**2
        return cls(
            straight=straight / weights,
            directions=(residual / weights[:, None]) @ left,
            shrink=shrink[:, :freedom].copy(),
            response=response[:, :freedom].copy(),
            effects=effects[..., :freedom].copy(),
            log_determinant=np.log(abs(r[0, 0] * r[1, 1]))
            + np.log(weights).sum()
            - np.log(shrink).sum(axis=1) / 2,
            slope_variance=straight @ straight + unresolved[:, 0],
            noise_variance=straight @ straight + (effects[:, :1] ** 2 @ response**2)[:, 0],
            curvature_variance=unresolved[:, 1],
            mirrored=int(np.isclose(nodes[nodes > 0, None], -nodes, rtol=1e-3, atol=0).sum()),
        )


@lru_cache(maxsize=256)
def line_model(nodes: tuple[float, ...], weights: tuple[float, ...]) -> LineModel:
    return LineModel.of(np.array(nodes), np.array(weights), LOG_RADII, LOG_STRENGTHS)
