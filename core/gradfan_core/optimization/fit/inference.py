"""What the Jacobian at a point says: whether the point is the optimum, and how uncertain it is."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit.jacobian import (
    ACCURATE,
    RESOLVED,
    Decomposition,
    Jacobian,
    triangular_factor,
)
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.subproblem import bounded_step
from gradfan_core.optimization.space import Space

_CHANCE = 0.01
"""How often noise alone may make the optimum look as if it were not one."""


@dataclass(frozen=True, eq=False)
class Inference:
    """Everything is in the coordinates of `space`.

    `noise` is the simulator's in each output, and `bend` the outputs' second derivatives along the axes.
    Each row of `shifts` is an independent error that the outputs share, such as that of a seed.
    """

    misfit: Misfit
    space: Space
    point: Floats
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
    def _residual_noise(self) -> float:
        return float(self.misfit.norm(self.noise)) / math.sqrt(self.misfit.rows.size)

    @property
    def has_effect(self) -> Bools:
        has_effect: Bools = np.hypot.reduce(self.slopes) > RESOLVED * np.hypot.reduce(self.jacobian.error)
        return has_effect

    @property
    def weak_directions(self) -> Floats:
        """Rows along which the Jacobian is not yet accurate enough for standard errors."""
        return self.decomposition.directions.T[self.decomposition.strength < ACCURATE]

    @cached_property
    def covariance_root(self) -> Floats:
        """R, with RRᵀ the covariance over the resolved directions. NaN if the data's scatter is unknown."""
        misfit, inverse = self.misfit, self.decomposition.inverse
        variance = np.full(inverse.shape[1], self.unit**2 if misfit.is_stated or self.dof > 0 else np.nan)
        if misfit.is_stated:  # Otherwise the simulator's noise is part of the residuals' scatter.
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
        # A direction that is not resolved gets no step.
        unresolved = np.linalg.inv(parts.directions)[~parts.resolved] * ACCURATE**2
        whole = np.vstack([matrix, held, unresolved])
        target = np.append(vector, np.zeros(len(whole) - vector.size))
        norms = np.maximum(np.hypot.reduce(whole), 1e-300)
        lower, upper = (space.lower - self.point) * norms, (space.upper - self.point) * norms
        scaled = bounded_step(whole / norms, target, np.inf, lower, upper)
        change = whole / norms @ scaled
        responses, strength = parts.responses[: pull.size, parts.resolved], parts.strength[parts.resolved]
        variances = np.nan_to_num(self.noise[misfit.rows] * misfit.weights) ** 2 @ responses**2
        variances = variances + np.mean(pull**2) / strength**2
        by_chance = variances.sum() * chdtri(1, _CHANCE) / 2
        return scaled / norms, float(-change @ (target + change / 2)), float(by_chance)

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
