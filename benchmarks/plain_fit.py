"""A yardstick for the gauntlet: the simplest estimator that measures noise at the steps it uses.

It has no probe and reads no digits. Each axis gets six pairs out to 20% of the coordinate and a
polynomial fit, whose own residuals are the noise. Where the residuals still fall with the degree, or
are large, the steps are too wide, and the axis is done again eight times narrower.
"""

import numpy as np
from scipy.stats import t as student

from benchmarks.problems import Function

PAIRS = np.array([0.065, 0.185, 0.34, 0.52, 0.745, 1.0])
NODES = np.r_[PAIRS, -PAIRS, 0]


def polynomial(values: np.ndarray, degree: int) -> tuple[float, float, float]:
    """The slope at 0, its 95% half-width and the residuals' deviation, with gross outliers dropped."""
    keep = np.isfinite(values)
    while True:
        free = keep.sum() - degree - 1
        if free < 1:
            return np.nan, np.inf, np.inf
        powers = np.vander(NODES[keep], degree + 1, increasing=True)
        weights = np.linalg.pinv(powers)
        residuals = values[keep] - powers @ (weights @ values[keep])
        squares = residuals @ residuals
        gain = residuals**2 / np.maximum(1 - np.diag(powers @ weights), 1e-9)
        if free < 4 or squares - gain.max() >= squares / 300:
            noise = np.sqrt(squares / free)
            return (
                weights[1] @ values[keep],
                np.linalg.norm(weights[1]) * noise * student.ppf(0.975, free),
                noise,
            )
        keep[np.flatnonzero(keep)[gain.argmax()]] = False


def line(values: np.ndarray) -> tuple[float, float, bool]:
    """The slope, its half-width, and whether the steps look too wide."""
    slope, halfwidth, noise = np.array([polynomial(values, degree) for degree in (2, 4, 6, 8)]).T
    bars = np.nan_to_num(np.hypot(halfwidth[:-1], 1.5 * np.diff(slope)), nan=np.inf)
    best = bars.argmin()
    rough = not bars[best] < 0.05 * abs(slope[best]) and not noise[1] < 0.02 * np.nanstd(values)
    return (
        slope[best],
        1.3 * bars[best],
        rough or (noise[2] > 8 * noise[3] and bars[best] > 1e-4 * abs(slope[best])),
    )


def plain_fit(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    centre = np.atleast_1d(f(x))
    gradient, error = np.full((centre.size, x.size), np.nan), np.full((centre.size, x.size), np.inf)
    for axis, step in enumerate(np.diag(0.2 * abs(x))):
        for _ in range(4):
            values = np.array([*(np.atleast_1d(f(x + node * step)) for node in NODES[:-1]), centre])
            slope, bar, too_wide = np.array([line(column) for column in values.T]).T
            slope, bar = slope / step[axis], bar / step[axis]
            better = (bar < error[:, axis]) | (abs(slope - gradient[:, axis]) > 3 * bar)
            gradient[better, axis], error[better, axis] = slope[better], bar[better]
            if too_wide.mean() < 0.5 or not better.any():
                break
            step = step / 8
    return gradient, error
