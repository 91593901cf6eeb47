"""The slopes of all outputs along one line, and their common error.

This is the posterior of `estimation.line_model`, with one noise λ and one cell for all the residuals, each
taken as a norm over them. Many outputs then tell noise from curvature far better than one can. Every output
also gets the same weights, so a combination of parameters that changes nothing has a slope of nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.line_model import LOG_RADII, LOG_STRENGTHS, LineModel, line_model
from gradfan_core.optimization.fit.jacobian import RESOLVED, triangular_factor
from gradfan_core.optimization.fit.misfit import Misfit

_REPLICATES = 3
"""Neighbouring outputs bend alike, and a solver's errors in them are alike, so they count as no more
independent lines than this. From the coverage benchmark."""
_NOISE_STEP = 0.3
"""Between the values of log λ that are weighed: less than its deviation from one line."""
_OWN_NOISE = 0.005 * _NOISE_STEP
"""One line in ten is noisier than the rest, by anything up to twenty e-folds."""
_SHORTER, _LONGER = 0.8, 0.5
"""Per e-fold, how fast a radius becomes unlikely below and above one size. As for a gradient."""
_REACHES = np.log(2) * np.arange(-6, 4)
"""The logarithms of the factors by which a line's reach may change."""


@dataclass(frozen=True, eq=False)
class LineEstimate:
    """`slope`, `curvature` (f″/2) and `scatter`, what the curve leaves unexplained, are each output's.

    `error` is the expected norm of the error in the residuals' slopes, and `noise` the line's λ. A like line
    of reach `best_reach` should have `best_error`.
    """

    slope: Floats
    curvature: Floats
    scatter: Floats
    error: float
    noise: float
    best_reach: float
    best_error: float


class Line:
    """From a row of `changes` in the outputs for each of three or more `offsets`, which are in sizes.

    Along a combination that hardly changes the residuals, most of the curve is a change that other
    combinations could make too. An error of that kind only tilts the direction a little, and has no bearing
    on how well the data determine it. `strong` has those changes as orthonormal columns, and the rest of the
    slope is then estimated apart.
    """

    def __init__(self, offsets: Floats, changes: Floats, misfit: Misfit, strong: Floats | None) -> None:
        self.reach = float(abs(offsets).max())
        self._nodes = offsets / self.reach
        self._model = model = line_model(tuple(self._nodes.round(9)), (1.0,) * offsets.size)
        self._tilt = model.straight @ changes
        self._rest = changes - np.outer(self._nodes, self._tilt)
        rest = self._rest[:, misfit.rows] * misfit.weights
        compact = triangular_factor(rest.T)
        self._norm = max(float(np.hypot.reduce(compact.ravel())), 1e-150)
        self._projections = compact / self._norm @ model.directions
        self._replicates = min(misfit.rows.size, _REPLICATES)
        self._misfit, self._strong, self._apart = misfit, strong, None
        if strong is not None and 0 < 2 * strong.shape[1] <= misfit.rows.size:
            self._apart = Line(offsets, self._without_strong(changes), misfit, None)

    def noise_range(self, floor: float) -> tuple[float, float]:
        """A low and a high estimate of λ from this line alone. They agree if the curve cannot explain it."""
        noise = self._noises(floor)
        weight = self._posterior(noise, np.zeros(noise.size)).sum(axis=(0, 1))
        low, high = noise[np.searchsorted(weight.cumsum(), [0.3, 0.7])]
        return float(low), float(high)

    def estimate(self, shared_noise: float) -> LineEstimate:
        whole = self._estimate(shared_noise)
        if self._apart is None:
            return whole
        apart = self._apart.estimate(shared_noise)
        if apart.error > whole.error:
            return whole
        # A direction that stays unresolved keeps its whole error, which says what may leak into it.
        if self._misfit.norm(apart.slope) < RESOLVED / 2 * apart.error:
            return replace(whole, best_reach=apart.best_reach, best_error=apart.best_error)
        slope = whole.slope - self._without_strong(whole.slope) + apart.slope
        return replace(apart, slope=slope, curvature=whole.curvature, scatter=whole.scatter)

    def _without_strong(self, changes: Floats) -> Floats:
        """Outputs that have no data become 0."""
        assert self._strong is not None
        rows, weights, rest = self._misfit.rows, self._misfit.weights, np.zeros_like(changes)
        rest[..., rows] = (
            changes[..., rows] - changes[..., rows] * weights @ self._strong @ self._strong.T / weights
        )
        return rest

    def _estimate(self, shared_noise: float) -> LineEstimate:
        model, noise = self._model, self._noises(shared_noise)
        weight = self._posterior(noise, np.where(noise > noise[0], np.log(_OWN_NOISE), 0))
        cells = weight.sum(axis=2)
        response = np.einsum("rfs,rs->rf", model.response, cells)
        slope, curvature = np.einsum("rpf,rkf,rf->kp", model.directions, model.effects[:, :2], response)
        shrink = np.einsum("rfs,rs->rf", model.shrink, cells)
        smoother = np.einsum("rpf,rf,rqf->pq", model.directions, shrink, model.directions)

        corrections = np.einsum("rf,rfs,rcf->rsc", model.effects[:, 0], model.response, self._projections)
        spread = ((corrections - np.einsum("rsc,rs->c", corrections, cells)) ** 2).sum(axis=2)
        variance = (weight @ noise**2 * model.slope_variance + cells * spread * self._norm**2).sum()
        level = float(np.exp(weight.sum(axis=(0, 1)) @ np.log(noise)))
        factor, deviation = self._best_factor(cells)
        return LineEstimate(
            slope=(self._tilt + slope @ self._rest) / self.reach,
            curvature=curvature @ self._rest / self.reach**2,
            scatter=np.hypot.reduce(smoother @ self._rest, axis=0),
            error=float(np.sqrt(variance)) / self.reach,
            noise=level,
            best_reach=factor * self.reach,
            best_error=deviation * level / self.reach,
        )

    def _noises(self, least: float) -> Floats:
        span = np.clip(np.log(3 * self._norm / least), _NOISE_STEP, 45)
        return np.asarray(least * np.exp(np.arange(0, span, _NOISE_STEP)))

    def _posterior(self, noise: Floats, log_prior: Floats) -> Floats:
        """Over (radius, strength, noise)."""
        model = self._model
        misfit = np.einsum("rcf,rfs->rs", self._projections**2, model.shrink)
        log_likelihood = -misfit[..., None] / 2 * np.minimum(self._norm / noise, 1e100) ** 2
        log_likelihood -= model.log_determinant[..., None] + model.freedom * np.log(noise)
        radius = LOG_RADII + np.log(self.reach)
        of_radius = np.minimum(_SHORTER * radius, -_LONGER * radius)
        log_weight = self._replicates * log_likelihood + log_prior + of_radius[:, None, None]
        weight: Floats = np.exp(np.maximum(log_weight - log_weight.max(), -100))
        return weight / float(weight.sum())

    def _best_factor(self, cells: Floats) -> tuple[float, float]:
        """For the mean cell: the best factor on the reach, and the error then, in units of λ/reach."""
        radii = cells.sum(axis=1) @ LOG_RADII - _REACHES
        strengths = cells.sum(axis=0) @ LOG_STRENGTHS + 2 * _REACHES
        model = LineModel.of(
            self._nodes, np.ones(self._nodes.size), np.maximum(radii, LOG_RADII[0]), strengths
        )
        errors = np.where(
            radii < LOG_RADII[0], np.inf, np.sqrt(np.diag(model.slope_variance)) / np.exp(_REACHES)
        )
        return float(np.exp(_REACHES[errors.argmin()])), float(errors.min())
