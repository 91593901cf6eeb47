"""The trust-region search: which trial steps and stencils a batch holds, and which point is the best."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.step_size import forward_step
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.samples import Samples
from gradfan_core.optimization.fit.scaling import Sizes
from gradfan_core.optimization.fit.subproblem import Subproblem
from gradfan_core.optimization.fit.surrogate import Smoothness, Surrogate
from gradfan_core.optimization.trust_region import SIGNIFICANT, TrustRegion, agreement

TOLERANCE = 0.01
"""A step shorter than this many standard errors is not worth a run."""
_MOST_TRIALS = 10
_PATIENCE = 4


class Search:
    """`centre` is the best point, and `outputs` its run. `noise` is the least that each output can have."""

    def __init__(
        self, samples: Samples, misfit: Misfit, sizes: Sizes, noise: Floats, rng: np.random.Generator
    ) -> None:
        self.samples, self.misfit, self.sizes, self._rng = samples, misfit, sizes, rng
        self._space = sizes.space
        self.centre, self.outputs = samples.points[0], samples.outputs[0]
        self.size = sizes.at(self.centre, 1)
        self.moves = self._idle = 0
        self.met_failures = False
        self._region = TrustRegion(0.5)
        self._is_fresh, self._needs_stencil = True, False
        self._batch, self._predicted = np.empty((0, self._space.n)), np.empty(0)
        changes = misfit.norm(samples.outputs - self.outputs)
        slope = np.nan_to_num(
            changes / np.hypot.reduce((samples.points - self.centre) / self.size, axis=1)
        ).max()
        self._smoothness = Smoothness(float(slope), np.ones(self._space.n), 0.0)
        self.set_noise(noise)

    @property
    def residuals(self) -> Floats:
        return self.misfit.residuals(self.outputs)

    @property
    def cost(self) -> float:
        return self.misfit.cost(self.residuals, self.centre)

    @property
    def residual_noise(self) -> float:
        """The simulator's noise in one residual."""
        return self._smoothness.noise / self.misfit.rows.size**0.5

    def set_noise(self, noise: Floats) -> None:
        self.noise, self._noisy_size = noise, float(self.misfit.norm(self.outputs))
        self.refit()

    def refit(self) -> None:
        """Fits the surrogate to the runs around the centre."""
        misfit, old = self.misfit, self._smoothness
        size = self.sizes.at(self.centre, 1)
        count = self.samples.gather(self.centre, size)
        # Noise may be a share of the outputs. If it is not, the surrogate finds that it has not fallen.
        least = float(misfit.norm(self.noise)) * np.fmin(misfit.norm(self.outputs) / self._noisy_size, 1)
        least = max(least, np.finfo(float).eps * (misfit.norm(self.outputs) + old.amplitude), 1e-140)
        steps = (self.samples.points[:count] - self.centre) / size
        self.surrogate = Surrogate.fit(steps, misfit.residuals(self.samples.outputs[:count]), old, least)
        self._smoothness, self.size = self.surrogate.smoothness, size
        misfit.rescale(self.residuals, self.residual_noise)
        lower, upper = ((bound - self.centre) / size for bound in (self._space.lower, self._space.upper))
        self._subproblem = Subproblem(self.surrogate, misfit, self.centre, size, lower, upper)

    def negligible(self) -> float:
        """A decrease of the cost that is too small to matter, or to tell from noise and rounding."""
        misfit = self.misfit
        scatter = min(misfit.loss.scatter(self.residuals, misfit.dof), misfit.scale)
        grain = np.maximum(self._space.grain(self.centre, 0 * self.size), 1e-11 * self.size) / self.size
        rounding = (np.hypot.reduce(self.surrogate.slope, axis=0) * grain).sum() / 2
        return float((TOLERANCE * scatter) ** 2 + self._space.n * self.residual_noise**2 + rounding**2) / 2

    def propose(self, budget: Budget, insist: Floats | None = None) -> Floats | None:
        """The points of the next batch, or None if there seems to be nothing more to gain."""
        n, room = self._space.n, budget.filled(1)
        stencils = min(max(int(room * (1 - 0.2)) // (n + 1), room > n), _MOST_TRIALS)
        steps, first = self._trial_steps(min(room - stencils * n, _MOST_TRIALS))
        settled = insist is None and (self._idle >= _PATIENCE or not any(map(self._is_promising, steps)))
        if settled and self._is_fresh:
            return None
        if (settled or self._needs_stencil) and not stencils and budget.left > n:
            self._batch, self._predicted = self._stencil(np.zeros(n))[: budget.left], np.empty(0)
            return self._batch
        if insist is not None:
            steps[first] = insist / self.size
        trials = self._space.snap(self.centre + np.array(steps) * self.size)
        taken = (trials - self.centre) / self.size
        self._predicted = np.array([self._gain(step) for step in taken])
        order = np.argsort(abs(np.arange(len(steps)) - first - 0.3))
        count = min((room - len(steps)) // n, 3 * len(steps)) if stencils else 0
        self._batch = np.vstack([trials, *(self._stencil(taken[each]) for each in np.resize(order, count))])
        return self._batch

    def absorb(self, table: Floats) -> None:
        misfit, count = self.misfit, self._predicted.size
        pairs = zip(misfit.residuals(table), self._batch, strict=True)
        costs = np.array([misfit.cost(residuals, point) for residuals, point in pairs])
        ran = np.isfinite(costs)
        self.samples.add(self._batch[ran], table[ran])
        self.met_failures = not ran.all()
        if count:
            best = int(costs[:count].argmin())
            self._judge(best, self._subproblem.cost(0 * self.size) - costs[best], table[best])
        else:
            self._is_fresh, self._needs_stencil = True, False
        self.refit()

    def restart(self) -> None:
        """After the Jacobian at the centre has been measured."""
        self._region.radius = max(self._region.radius, 0.5 / 10)
        self._is_fresh, self._needs_stencil, self._idle = True, False, 0

    def _judge(self, trial: int, actual: float, outputs: Floats) -> None:
        step, predicted = self._batch[trial] - self.centre, self._predicted[trial]
        has_stencil = len(self._batch) > self._predicted.size
        pull = self.misfit.robust_factors(self.residuals) ** 2 * self.residuals
        noise = self.residual_noise * float(np.hypot(np.hypot.reduce(pull), self._smoothness.noise))
        is_better = actual > -2 * noise
        actual = actual if np.isfinite(actual) else np.nan
        # A step that fails on an old Jacobian says nothing against the radius.
        if is_better or self._is_fresh or has_stencil or np.isnan(actual):
            length = float(np.hypot.reduce(step / self.sizes.at(self.centre)))
            self._region.update(length, actual, predicted, noise / 2)
            self._region.radius = min(self._region.radius, 2)
        self._idle = 0 if actual > max(2 * noise, self.negligible()) else self._idle + 0.5
        if is_better:
            self.centre, self.outputs, self._is_fresh = self._batch[trial], outputs, has_stencil
            self.sizes.allow(step)
            self.moves += 1
        self._needs_stencil = not self._is_fresh and agreement(actual, predicted, noise / 2) < 0.5

    def _gain(self, step: Floats) -> float:
        return self._subproblem.cost(0 * step) - self._subproblem.cost(step)

    def _is_promising(self, step: Floats) -> bool:
        """Whether the predicted decrease is more than the error of the Jacobian could account for."""
        pull = self.misfit.robust_factors(self.residuals) ** 2 * self.residuals
        error = np.sqrt(np.mean(pull**2) * (step @ self.surrogate.slope_covariance @ step))
        return bool(self._gain(step) > max(self.negligible(), 2.0 * error))

    def _trial_steps(self, count: int) -> tuple[list[Floats], int]:
        """Steps of rising length around the radius, and which of them is nearest to it."""
        rungs = np.arange(count) - (count - 1) / 2 + self._rng.uniform(-0.3, 0.3)
        radii = self._region.radius * 2.0 ** (rungs * min(1, 6 / count) * (1.5 if count < 4 else 1))
        metric, steps = self.sizes.at(self.centre) / self.size, [np.zeros(self._space.n)]
        for radius in radii:
            steps.append(self._subproblem.solve(radius, steps[-1], metric))
            if np.hypot.reduce(steps[-1] / metric) < 0.9 * radius:
                break
        steps, first = steps[1:], min(int(abs(rungs).argmin()), len(steps) - 2)
        shorter = [share * steps[0] for share in (0.25, 0.5)[len(steps) - 1 :] if count > 3]
        return shorter + steps, first + len(shorter)

    def _stencil(self, step: Floats) -> Floats:
        """One-sided steps along the singular vectors of the Jacobian, so that weak directions get long ones."""
        space, jacobian = self._space, self.surrogate.jacobian(step)
        centre = self.centre + step * self.size
        directions = np.linalg.svd(np.linalg.qr(np.nan_to_num(jacobian), mode="r"))[2]
        for frame in (directions, np.eye(space.n)):
            lengths = 7 * forward_step(np.array(self._smoothness.noise), self._smoothness.curvature(frame))
            lengths = np.clip(lengths, 0.0001, 0.2) * self._rng.choice([-1, 1], space.n)
            moves = lengths[:, None] * frame * self.size
            fits = [
                ((space.lower <= at) & (at <= space.upper)).all(axis=1)
                for at in (centre + moves, centre - moves)
            ]
            if np.logical_or(*fits).all() and not space.formatted.any():
                break
        else:
            step = np.maximum(abs(np.diag(moves)), space.grain(centre, abs(np.diag(moves))))
            roomier = np.where(space.upper - centre > centre - space.lower, 1, -1)
            return space.snap(
                centre + np.diag(step * np.where(np.logical_and(*fits), np.sign(lengths), roomier))
            )
        return space.snap(centre + np.where(fits[0], 1, -1)[:, None] * moves)
