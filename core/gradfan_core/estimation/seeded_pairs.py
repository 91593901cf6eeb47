"""The slope at x from pairs that each share a seed.

Within a pair the noise is correlated, so only the pairs' slopes are independent. How their variance falls
with a pair's width w depends on the simulator: not at all if each seed's output is smooth, as 1/w if it
jumps, and as 1/w² if sharing the seed cancels nothing. Each slope also has a bias that grows with w. The
estimate averages over these three laws and over sizes of the bias, by how well each explains the slopes.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats

_LAWS = np.array([0.0, 1, 2])[:, None, None]
_BIASES = np.append(0, 10 ** np.arange(0.0, 12))
"""The variance of the bias's effect on the slopes, over that of their noise."""
_LOG_PRIOR = np.log(np.append(0.5, 0.25 * 0.55 ** np.arange(12)))
"""Even odds of no bias, and a geometric tail. Calibrated for 95% coverage on the seeded tests' three laws."""


@dataclass(frozen=True, eq=False)
class PairFit:
    """Each array has shape (k, n), but `pair_variance` (k, n, pairs) and `freedom` (n,)."""

    slope: Floats
    error: Floats
    variance: Floats
    pair_variance: Floats
    freedom: Floats


def fit_pairs(slopes: Floats, width: Floats, bend: Floats, rounding: Floats) -> PairFit:
    """`slopes` is (k, n, pairs), NaN for no pair, and `rounding` is the least noise of each.

    `width` is (n, pairs), and so is `bend`, to which each pair's bias is proportional.
    """
    from scipy.special import stdtrit  # Slow to import, and only seeded simulators need it.

    present = ~np.isnan(slopes).all(axis=0)
    freedom = present.sum(axis=1) - 1.0
    width, bend = (
        np.where(present, size / np.fmax.reduce(np.abs(size), axis=1, keepdims=True), 1)
        for size in (width, bend)
    )
    unit = np.fmax.reduce(np.abs(slopes) + rounding, axis=2)
    y = np.where(present, slopes / unit[..., None], 0)[:, None]
    precision = present * width**_LAWS
    total = precision.sum(axis=-1)

    mean_y, mean_bend = (np.vecdot(precision, z) / total for z in (y, bend))
    dy, db = y - mean_y[..., None], bend - mean_bend[..., None]
    spread = np.maximum(np.vecdot(precision, db**2), 1e-12 * total)
    trend = np.vecdot(precision, db * dy) / spread
    least = np.nansum(precision * (rounding / unit[..., None])[:, None] ** 2, axis=-1)
    about_trend = np.maximum(np.vecdot(precision, (dy - trend[..., None] * db) ** 2), least)

    # From here on the axes are (bias, output, law, coordinate).
    biases = _BIASES[:, None, None, None]
    share = biases / (1 + biases)
    misfit = about_trend + trend**2 * spread / (1 + biases)
    log_weight = (
        np.log(np.where(present, precision, 1)).sum(axis=-1)
        - np.log(total * (1 + biases))
        - freedom * np.log(misfit)
    ) / 2
    log_weight += _LOG_PRIOR[:, None, None, None]
    weight = np.exp(_cells(log_weight) - _cells(log_weight).max(axis=-1, keepdims=True))
    weight /= weight.sum(axis=-1, keepdims=True)
    means = _cells(mean_y - share * trend * mean_bend)
    scatter = misfit / freedom
    variances = _cells(scatter * (1 / total + share * mean_bend**2 / spread))

    slope = np.vecdot(weight, means)
    student = stdtrit(freedom, 0.975)[:, None]
    error = np.sqrt(np.vecdot(weight, student**2 * variances + (means - slope[..., None]) ** 2))
    by_law = (weight * _cells(scatter)).reshape(*slope.shape, _BIASES.size, -1).sum(axis=2)
    return PairFit(
        slope=np.where(freedom > 0, slope, mean_y[:, 0]) * unit,
        error=error * unit,
        variance=np.vecdot(weight, variances) * unit**2,
        pair_variance=np.einsum("knl,lnp->knp", by_law, width**-_LAWS) * unit[..., None] ** 2,
        freedom=freedom,
    )


def _cells(array: Floats) -> Floats:
    """From (bias, output, law, coordinate) to (output, coordinate, cell)."""
    return array.transpose(1, 3, 0, 2).reshape(array.shape[1], array.shape[3], -1)
