"""A smooth model of the residuals near one point, from every run nearby.

With s the step from the centre, and u = s/ℓ for a length ℓ along each axis,

    r(s) = r₀ + J·s + g(u) + ε,    Cov(g(u), g(v)) = a²·(t²/2 + t³/6 + t⁴/24),    t = u·v

r₀ and J have flat priors, and g is a Gaussian process whose terms are those of a Taylor series. Given n
one-sided steps this is a forward difference. A further run along the last step changes J as Broyden's update
does, and runs from earlier iterations supply the second derivatives, which take out the bias of one-sided
steps and let a trial step follow a curved valley.

The residuals share a, ℓ and the noise ε, each as a norm over all of them. These follow MacKay's fixed-point
rule for the marginal likelihood (Neural Computation 4, 1992), a few iterations for each batch of runs.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from gradfan_core.arrays import Floats
from gradfan_core.cancellation import checkpoint
from gradfan_core.optimization.fit.jacobian import triangular_factor

_ITERATIONS = 3
_REMAINDER = 0.2
"""What the series leaves out at a step of one size, as a share of the change there. From the fit race."""
_PRECISION = 1e-7
"""The least error of a run, as a share of its change. Its square keeps the covariance positive in doubles."""
_OUTLIER = 5.0
"""A run is discounted when the others predict it wrongly by this many deviations."""
_AMPLITUDE_INERTIA, _LENGTH_INERTIA, _NOISE_INERTIA = 1e-3, 0.1, 1.0
"""Degrees of freedom given to the present value of a, ℓ and ε, which stands where the runs say nothing.
From the fit race."""


@dataclass(frozen=True, eq=False)
class Smoothness:
    """a, ℓ and ε. `lengths` are in the coordinates' sizes, and their geometric mean is 1."""

    amplitude: float
    lengths: Floats
    noise: float

    def curvature(self, directions: Floats) -> Floats:
        """The likely size of r″/2 along each row, which is in the coordinates' sizes."""
        curvature: Floats = self.amplitude * ((directions / self.lengths) ** 2).sum(axis=-1) / 2**0.5
        return curvature


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Steps are in the coordinates' sizes.

    `level` is r₀ and `slope` is J. `slope_covariance` is the expected δJᵀδJ for the error δJ of J.
    """

    smoothness: Smoothness
    level: Floats
    slope: Floats
    slope_covariance: Floats
    _nodes: Floats
    _coefficients: Floats

    @classmethod
    def fit(cls, steps: Floats, residuals: Floats, smoothness: Smoothness, least_noise: float) -> Self:
        """From a row for each run. The first is the centre, and `smoothness` the last one found."""
        changes = residuals - residuals[0]
        change = np.hypot.reduce(changes, axis=1)
        distance = np.minimum(np.hypot.reduce(steps, axis=1), 1)
        remainder = (change * (_REMAINDER * distance**3 + _PRECISION)) ** 2
        # The likelihood depends on the residuals only through their inner products.
        compact = changes if changes.shape[1] <= len(changes) else triangular_factor(changes.T).T
        widest_slope = (np.hypot.reduce(residuals[0]) + smoothness.amplitude + least_noise) / _PRECISION
        smoothness = replace(smoothness, noise=max(smoothness.noise, least_noise))
        excess = np.zeros(len(steps))
        for _ in range(_ITERATIONS):
            checkpoint()
            regression = _Regression(steps, smoothness, remainder + excess, widest_slope)
            smoothness = regression.likelier(compact, least_noise)
            excess = regression.outlier_variance(compact, excess)
        regression = _Regression(steps, smoothness, remainder + excess, widest_slope)
        linear = regression.linear @ changes
        return cls(
            smoothness,
            residuals[0] + linear[0],
            linear[1:].T,
            regression.covariance[1:, 1:],
            regression.nodes / smoothness.lengths,
            smoothness.amplitude**2 * (regression.precision @ changes),
        )

    def residuals(self, step: Floats) -> Floats:
        return self.level + self.slope @ step + _kernel(self._nodes @ step) @ self._coefficients

    def jacobian(self, step: Floats) -> Floats:
        return self.slope + self._coefficients.T @ (_kernel_slope(self._nodes @ step)[:, None] * self._nodes)


def _kernel(t: Floats) -> Floats:
    return t * t * (1 / 2 + t * (1 / 6 + t / 24))


def _kernel_slope(t: Floats) -> Floats:
    return t * (1 + t * (1 / 2 + t / 6))


class _Regression:
    """Generalised least squares for r₀ and J: Rasmussen and Williams, Gaussian Processes (2006), §2.7.

    `precision` is the inverse covariance of the runs, once r₀ and J are integrated out.
    """

    def __init__(self, steps: Floats, smoothness: Smoothness, variance: Floats, widest_slope: float) -> None:
        self._smoothness, self.nodes = smoothness, steps / smoothness.lengths
        self._products = self.nodes @ self.nodes.T
        self._curve = smoothness.amplitude**2 * _kernel(self._products)
        count, n = steps.shape
        rounding = count * _PRECISION**2 * np.diag(self._curve)
        covariance = self._curve + np.diag(smoothness.noise**2 + variance + rounding)
        deviation = np.sqrt(np.diag(covariance))
        factor = np.linalg.cholesky(covariance / deviation / deviation[:, None])
        whiten = solve_triangular(factor, np.diag(1 / deviation), lower=True, check_finite=False)
        # A direction along which nothing has run gets a slope of zero, with a very large variance.
        q, r = np.linalg.qr(np.vstack([whiten @ np.c_[np.ones(count), steps], np.eye(n + 1) / widest_slope]))
        root, explained = np.linalg.inv(r), q[:count].T @ whiten
        self.linear, self.covariance = root @ explained, root @ root.T
        self.precision = whiten.T @ (whiten - q[:count] @ explained)

    def likelier(self, changes: Floats, least_noise: float) -> Smoothness:
        """Each variance grows by the ratio of what the runs show of it to what the model expects."""
        weighted, old = self.precision @ changes, self._smoothness
        shown, expected = weighted @ weighted.T, self.precision
        curve = _ratio((shown * self._curve).sum(), (expected * self._curve).sum(), _AMPLITUDE_INERTIA, 100)
        noise = _ratio(np.trace(shown) * old.noise**2, np.trace(expected) * old.noise**2, _NOISE_INERTIA, 100)
        slope = old.amplitude**2 * _kernel_slope(self._products)
        along = [np.einsum("pi,pi->i", self.nodes, (each * slope) @ self.nodes) for each in (shown, expected)]
        # The variance of a second derivative goes as ℓ⁻⁴.
        lengths = np.clip(
            old.lengths / _ratio(along[0] / curve, along[1], _LENGTH_INERTIA, 10) ** 0.25, 1e-4, 1e2
        )
        mean = float(np.exp(np.log(lengths).mean()))
        amplitude = max(old.amplitude * float(curve) ** 0.5 / mean**2, least_noise)
        return Smoothness(amplitude, lengths / mean, max(old.noise * float(noise) ** 0.5, least_noise))

    def outlier_variance(self, changes: Floats, present: Floats) -> Floats:
        """The variance that each run needs, beyond the model's, for the others to predict it."""
        precision = np.maximum(np.diag(self.precision), 1e-300)
        miss = ((self.precision @ changes / precision[:, None]) ** 2).sum(axis=1)
        allowed = np.maximum(1 / precision - present, 0)
        return np.where(miss > _OUTLIER**2 * allowed, np.nan_to_num(miss, posinf=0), 0)


def _ratio(shown: Floats, expected: Floats, inertia: float, most: float) -> Floats:
    ratio: Floats = np.clip((abs(shown) + inertia) / (abs(expected) + inertia), 1 / most, most)
    return ratio
