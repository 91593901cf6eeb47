"""The model of a function along a line, worked out once for each pattern of points.

Along a line, f is a straight line, plus a smooth random curve of amplitude A that bends over a radius R,
plus noise of deviation λ. The curve is a Gaussian process with a squared-exponential covariance. It is
written as a series whose k-th coefficient has deviation A / (R^k·√k!), since a covariance matrix would lose
half the digits. A cell is one pair (R, A/λ). One singular value decomposition for each R makes every
cell's likelihood and estimate a weighted sum of the same few projections of the values.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gradfan_core.arrays import Floats

_RADII = np.array([0.5, 1, 2, 4, 8, 24, 128, 2048])
_STRENGTHS = 10 ** np.arange(-0.5, 17.2, 0.7)
"""The curve's largest effect on the values, over the noise."""
_VISIBLE = 5.0


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Lengths are in units of the farthest point, and values in units of their own noise.

    With z = values @ directions[r], a cell's misfit is z² @ shrink[r], and its slope is
    values @ straight − z @ correction[r]. The remaining arrays have an entry for each cell.
    """

    straight: Floats
    directions: Floats
    shrink: Floats
    correction: Floats
    log_weight: Floats
    slope_variance: Floats
    noise_variance: Floats
    log_radius: Floats
    log_amplitude: Floats
    curved: Floats

    @property
    def freedom(self) -> int:
        return int(self.directions.shape[-1])


@lru_cache(maxsize=256)
def spectrum(nodes: tuple[float, ...], gains: tuple[float, ...]) -> Spectrum:
    """For at least two distinct nodes in [−1, 1]. `gains` is each node's noise, over λ."""
    u, gain = np.array(nodes), np.array(gains)[:, None]
    q, r = np.linalg.qr(np.column_stack([np.ones_like(u), u]) / gain, mode="complete")
    straight, residual = q[:, 1] / r[1, 1], q[:, 2:]
    radii = _radii(u)
    series = _series(u / radii[:, None]) / gain
    left, singular, right = np.linalg.svd(residual.T @ series)
    freedom, terms = residual.shape[1], series.shape[-1]
    leak = (right @ (straight @ series)[..., None]).transpose(0, 2, 1)

    largest = singular[:, :1] if freedom else np.ones((radii.size, 1))
    amplitude = (_STRENGTHS / np.maximum(largest, 1e-100))[:, None, :]
    signal = _padded(singular[..., None], max(freedom, terms)) * amplitude
    shrink = 1 / (1 + signal**2)
    correction = _padded(leak.transpose(0, 2, 1), max(freedom, terms)) * amplitude * signal * shrink
    unresolved = (leak**2 @ (amplitude**2 * shrink[:, :terms]))[:, 0]
    spacing = np.gradient(np.log(radii))[:, None]
    return Spectrum(
        straight=straight,
        directions=residual @ left,
        shrink=shrink[:, :freedom],
        correction=correction[:, :freedom],
        log_weight=(np.log(shrink).sum(axis=1) / 2 + np.log(spacing)).ravel(),
        slope_variance=(straight @ straight + unresolved).ravel(),
        noise_variance=(straight @ straight + (correction**2).sum(axis=1)).ravel(),
        log_radius=np.repeat(np.log(radii), _STRENGTHS.size),
        log_amplitude=np.log(amplitude).ravel(),
        curved=np.tile(_STRENGTHS > _VISIBLE, radii.size).astype(float),
    )


def _radii(u: Floats) -> Floats:
    """No radius is shorter than the nearest points can resolve: such a curve would be noise."""
    shortest = 2 * np.abs(u[u != 0]).min()
    count = int(np.clip(np.log2(_RADII[0] / shortest), 0, 6))
    return np.concatenate([np.geomspace(shortest, _RADII[0], count, endpoint=False), _RADII])


def _series(v: Floats) -> Floats:
    """The curve's terms at v = offset / R, on a new last axis. None has a value or slope at 0."""
    count = 16 if v.shape[-1] <= 16 else 28
    k = np.arange(count + 1)
    norms = np.sqrt([float(math.factorial(order)) for order in k])
    near = np.clip(v, -40, 40)[..., None]
    terms = near ** k[:-1] * np.exp(-(near**2) / 2) / norms[:-1]
    terms[..., 0] = np.expm1(-(v**2) / 2)
    terms[..., 1] = v * terms[..., 0]
    # Far from the centre the series has not converged, and what it leaves out is independent at each point.
    peak = np.minimum(np.abs(v), np.sqrt(count))
    remainder = 3 * peak**count * np.exp(-(peak**2) / 2) / norms[-1]
    outermost = np.eye(v.shape[-1])[:, np.argsort(-np.abs(v[0]))[:16]]
    return np.concatenate([terms, remainder[..., None] * outermost], axis=-1)


def _padded(array: Floats, size: int) -> Floats:
    padded = np.zeros((array.shape[0], size, 1))
    padded[:, : array.shape[1]] = array
    return padded
