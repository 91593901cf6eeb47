"""The cost that a fit lowers, and its Gauss–Newton model.

    cost = ½s² Σ ρ(rᵢ²/s²) + ½s² Σ ((xⱼ − meanⱼ)/deviationⱼ)²,    rᵢ = (outputᵢ − dataᵢ)/uncertaintyᵢ

The `scale` s is 1 where the uncertainty is stated. Otherwise it is the scatter of the residuals at the best
point so far, which decides what is an outlier and how much a prior counts.
"""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit.loss import Loss
from gradfan_core.optimization.fit.observations import Observations
from gradfan_core.optimization.fit.parameters import Priors
from gradfan_core.optimization.space import Space

_TINY = 1e-150
"""Its square is still a number."""
HUGE = 1e100
"""The limit of a residual. A slope or curvature may be 1e50 times larger, and still have a square."""


class Misfit:
    def __init__(
        self, observations: Observations, missing: tuple[int, ...], loss: Loss, priors: Priors, space: Space
    ) -> None:
        self.observations, self.loss, self.space = observations, loss, space
        self.rows = np.setdiff1d(np.flatnonzero(observations.measured), missing)
        """The outputs that have both data and a value."""
        stated = observations.uncertainty
        self.is_stated = stated is not None
        self.weights: Floats = np.ones(self.rows.size) if stated is None else 1 / stated[self.rows]
        self.prior_axes = np.flatnonzero(np.isfinite(priors.deviation[space.free]))
        self._target = observations.target[self.rows]
        self._prior_entries = space.free[self.prior_axes]
        self._mean, self._deviation = priors.mean[self._prior_entries], priors.deviation[self._prior_entries]
        self.scale = 1.0

    @property
    def dof(self) -> int:
        """Degrees of freedom, if the data determine every parameter."""
        return self.rows.size - self.space.n

    def residuals(self, outputs: Floats) -> Floats:
        """Of one run, or of each row."""
        return (outputs[..., self.rows] - self._target) * self.weights

    def ran(self, table: Floats) -> Bools:
        """Which rows have residuals that can be computed with. The others count as failed runs."""
        ran: Bools = abs(self.residuals(table)).max(axis=1) < HUGE
        return ran

    def usable(self, table: Floats) -> Floats:
        """With NaN for every output of those others."""
        return np.where(self.ran(table)[:, None], table, np.nan)

    def norm(self, changes: Floats) -> Floats:
        """The size of a change in the outputs, which are on the last axis, as the residuals feel it."""
        norm: Floats = np.hypot.reduce(np.nan_to_num(changes[..., self.rows]) * self.weights, axis=-1)
        return norm

    def rescale(self, residuals: Floats, noise: float) -> None:
        """`noise` is the simulator's in one residual, below which their scatter means nothing."""
        if not self.is_stated:
            self.scale = max(self.loss.scatter(residuals, self.dof), noise, _TINY)

    def cost(self, residuals: Floats, point: Floats) -> float:
        """Infinite for a run that failed."""
        if self.loss.is_robust:
            total = self.scale**2 * self.loss.value((residuals / self.scale) ** 2).sum()
        else:
            total = residuals @ residuals
        if self.prior_axes.size:
            total += (self._prior_residuals(point) ** 2).sum()
        return float(total) / 2 if total < np.inf else np.inf

    def linearize(self, residuals: Floats, jacobian: Floats, point: Floats) -> tuple[Floats, Floats]:
        """A and b, such that the cost at point + step is about ½‖b + A·step‖², but for a constant.

        A robust loss enters as in iteratively reweighted least squares. The priors are the last rows.
        """
        if self.loss.is_robust:
            root = self.robust_factors(residuals)
            residuals, jacobian = root * residuals, root[:, None] * jacobian
        if not self.prior_axes.size:
            return jacobian, residuals
        return np.vstack([jacobian, self.prior_rows(point)]), np.append(
            residuals, self._prior_residuals(point)
        )

    def robust_factors(self, residuals: Floats) -> Floats:
        """√ρ′: what the loss multiplies each residual and its derivatives by."""
        return np.sqrt(self.loss.weight((residuals / self.scale) ** 2))

    def pull(self, residuals: Floats) -> Floats:
        """The derivative of the cost by each residual."""
        return self.robust_factors(residuals) ** 2 * residuals

    def prior_rows(self, point: Floats) -> Floats:
        """The derivatives of the priors' residuals."""
        rows = np.zeros((self.prior_axes.size, point.size))
        slopes = self.scale * self.space.derivative(point)[self.prior_axes] / self._deviation
        rows[np.arange(slopes.size), self.prior_axes] = slopes
        return rows

    def _prior_residuals(self, point: Floats) -> Floats:
        return self.scale * (self.space.vector(point)[self._prior_entries] - self._mean) / self._deviation
