"""What the Jacobian at a point says: whether the point is the optimum, and how uncertain it is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit.jacobian import (
    ACCURATE,
    RESOLVED,
    Decomposition,
    Jacobian,
    triangular_factor,
)
from gradfan_core.optimization.fit.loss import MEDIAN_EFFICIENCY
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.subproblem import bounded_step
from gradfan_core.optimization.space import Space

_CHANCE = 0.01
"""How often noise alone may make the optimum look as if it were not one."""
FLAT = 0.01
"""A direction is flat if a whole size along it changes the residuals by less than this share of one's
deviation. A standard error would then be a hundred sizes."""


@dataclass(frozen=True, eq=False)
class Inference:
    """Everything is in the coordinates of `space`.

    `noise` is the simulator's in each output, and `bend` the outputs' second derivatives along the axes.
    Each row of `shifts` is an independent error that the outputs share, such as that of a seed.
    """

    misfit: Misfit
    space: Space
    point: Floats
    size: Floats
    outputs: Floats
    jacobian: Jacobian
    noise: Floats
    bend: Floats
    shifts: Floats

    @cached_property
    def residuals(self) -> Floats:
        return self.misfit.residuals(self.outputs)

    @cached_property
    def slopes(self) -> Floats:
        """The derivatives of the residuals."""
        return self.jacobian.matrix[self.misfit.rows] * self.misfit.weights[:, None]

    @cached_property
    def of_data(self) -> Decomposition:
        """What the data resolve, without the priors."""
        return Decomposition.of(self.slopes, self.jacobian.error)

    @cached_property
    def decomposition(self) -> Decomposition:
        """Of the data and the priors, each divided by its standard deviation and multiplied by `unit`."""
        if not self.misfit.prior_axes.size:
            return self.of_data
        priors = self.misfit.prior_rows(self.point) * self.unit / self.misfit.scale
        return Decomposition.of(np.vstack([self.slopes, priors]), self.jacobian.error)

    @property
    def dof(self) -> int:
        return self.misfit.rows.size - int(self.of_data.resolved.sum())

    @property
    def scatter(self) -> float:
        return self.misfit.loss.scatter(self.residuals, self.dof) if self.dof > 0 else np.nan

    @cached_property
    def unit(self) -> float:
        """The standard deviation of one residual, as it acts on the parameters."""
        misfit = self.misfit
        if misfit.is_stated and not misfit.loss.is_robust:
            return 1.0
        found = misfit.scale * misfit.loss.variance(self.residuals / misfit.scale, self.dof) ** 0.5
        return max(found, 1.0 if misfit.is_stated else self._residual_noise, 1e-150)

    @property
    def run_noise(self) -> Floats:
        """The deviation of each output from run to run, with its seed if it has one."""
        return np.asarray(np.hypot.reduce(self.shifts)) if len(self.shifts) > 1 else self.noise

    @property
    def _residual_noise(self) -> float:
        return float(self.misfit.norm(self.run_noise)) / math.sqrt(self.misfit.rows.size)

    @property
    def has_effect(self) -> Bools:
        has_effect: Bools = np.hypot.reduce(self.slopes) > RESOLVED * np.hypot.reduce(self.jacobian.error)
        return has_effect

    @property
    def undetermined(self) -> Bools:
        return self.decomposition.is_undetermined(np.eye(self.space.n), self.size)

    @property
    def weak_directions(self) -> Floats:
        """Rows along which the Jacobian is not yet accurate enough for standard errors."""
        parts = self.decomposition
        lengths = np.hypot.reduce(parts.directions / self.size[:, None])
        is_flat = ~parts.resolved & (FLAT * self.unit * lengths > RESOLVED)
        weak: Floats = parts.directions.T[(parts.strength < ACCURATE) & ~is_flat]
        return weak

    def without_flat(self, flat: float = FLAT) -> "Inference":
        """With the flat directions unresolved, however well they are measured."""
        return replace(
            self, jacobian=self.jacobian.with_error(np.diag(flat * self.unit / RESOLVED / self.size))
        )

    @property
    def rank(self) -> int:
        """The number of directions along which the residuals change, and by enough to matter."""
        return int(self.without_flat().of_data.resolved.sum())

    @cached_property
    def chi_squared_tails(self) -> tuple[float, float]:
        """The chances of so little scatter, and of so much, if the stated uncertainty is right."""
        misfit = self.misfit
        dof = self.dof * (MEDIAN_EFFICIENCY if misfit.loss.is_robust else 1)
        squares = dof * self.scatter**2
        return float(chdtr(dof, squares)), float(chdtrc(dof, squares / (1 + self._residual_noise**2)))

    @cached_property
    def covariance_root(self) -> Floats:
        """R, with RRᵀ the covariance over the resolved directions. NaN if the data's scatter is unknown."""
        misfit, inverse = self.misfit, self.decomposition.inverse
        variance = np.full(inverse.shape[1], self.unit**2 if misfit.is_stated or self.dof > 0 else np.nan)
        # Without a stated uncertainty, the simulator's noise is part of the residuals' scatter.
        if len(self.shifts) > 1 and not misfit.is_stated:
            variance[: misfit.rows.size] = np.maximum(variance[0] - self._residual_noise**2, 0)
        elif len(self.shifts) <= 1 and misfit.is_stated:
            variance[: misfit.rows.size] += np.nan_to_num(self.noise[misfit.rows] * misfit.weights) ** 2
        shifted = inverse[:, : misfit.rows.size] @ (self.shifts[:, misfit.rows] * misfit.weights).T
        root = np.hstack([inverse * np.sqrt(variance), shifted])
        return root if np.isnan(root).any() else triangular_factor(root.T).T

    @cached_property
    def _newton(self) -> tuple[Floats, float, float]:
        """The Gauss–Newton step, the decrease that it promises, and the most that noise would promise."""
        misfit, space = self.misfit, self.space
        matrix, vector = misfit.linearize(self.residuals, self.slopes, self.point)
        parts = Decomposition.of(matrix, self.jacobian.error)
        pull = misfit.pull(self.residuals)
        # Where a slope vanishes at the optimum, it is the curvature that holds the parameter there.
        second_order = np.maximum(pull * misfit.weights @ self.bend[misfit.rows], 0)
        held = np.diag(np.sqrt(np.where(second_order > (matrix**2).sum(axis=0), second_order, 0)))
        followed = parts.resolved | self._slopes_down(parts, vector, pull)
        pinned = np.linalg.inv(parts.directions)[~followed] * 1e3 * RESOLVED
        whole = np.vstack([matrix, held, pinned])
        target = np.append(vector, np.zeros(len(whole) - vector.size))
        norms = np.maximum(np.hypot.reduce(whole), 1e-300)
        lower, upper = (space.lower - self.point) * norms, (space.upper - self.point) * norms
        scaled = bounded_step(whole / norms, target, np.inf, lower, upper)
        change = whole / norms @ scaled
        responses, strength = parts.responses[: pull.size, followed], parts.strength[followed]
        variances = np.nan_to_num(self.noise[misfit.rows] * misfit.weights) ** 2 @ responses**2
        variances = variances + np.mean(pull**2) / strength**2
        by_chance = variances.sum() * chdtri(1, _CHANCE) / 2
        return scaled / norms, float(-change @ (target + change / 2)), float(by_chance)

    def _slopes_down(self, parts: Decomposition, vector: Floats, pull: Floats) -> Bools:
        """The directions along which the cost falls by three times the error of its slope, and by a variance
        within one size. That can be seen where the residuals' own slopes are lost in the Jacobian's error.
        """
        slope = abs(vector @ parts.responses) * parts.strength
        error = np.hypot(np.sqrt(np.mean(pull**2)), self.misfit.norm(self.noise))
        lengths = np.hypot.reduce(parts.directions / self.size[:, None])
        falls: Bools = (slope > 3 * error) & (slope / lengths > self.unit**2)
        return falls

    @property
    def step(self) -> Floats:
        return self._newton[0]

    def is_optimal(self, negligible: float) -> bool:
        """Whether the step would lower the cost by no more than that, or than noise accounts for."""
        _, gain, by_chance = self._newton
        return gain <= negligible + by_chance

    @property
    def is_near_optimal(self) -> bool:
        """Whether the step is within one standard error, so that these are worth reporting."""
        return self.is_optimal(self.unit**2 / 2)
