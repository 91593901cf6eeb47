"""The trust-region search: which trial steps and stencils a batch holds, and which point is the best.

With slots to spare, a batch tries several radii, and runs a stencil around the likeliest trial steps before
they are known to be good: an iteration then takes one round. With few slots it holds only trial steps, each
of which updates the Jacobian, and a stencil is run when they stop doing what the surrogate predicts.
"""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.samples import Samples
from gradfan_core.optimization.fit.scaling import Sizes
from gradfan_core.optimization.fit.stencil import stencil
from gradfan_core.optimization.fit.subproblem import Subproblem
from gradfan_core.optimization.fit.surrogate import Smoothness, Surrogate
from gradfan_core.optimization.trust_region import TrustRegion, agreement

TOLERANCE = 0.01
"""A step shorter than this many standard errors is not worth a run."""
_FINEST = 1e-11
"""In sizes: how closely exact data are fitted. Arithmetic on doubles leaves errors not far below it."""
_WILD = 1e8
"""A run that changes the residuals this many times more than is usual would drown the others' squares in
rounding, so it is not modelled. An exponential that explodes gives one, as does 1e30 for a failed solve."""

# The rest are calibrated on the main suite of the fit race.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.5, 2.0
_MOST_TRIALS = 10
_STENCIL_SHARE = 0.8
"""Of a batch. The rest is for trial steps that have no stencil."""
_PATIENCE = 8
"""Batches in a row that may gain next to nothing before the Jacobian is measured."""
_SMALL_GAIN = 0.05
"""In variances of one residual. A larger gain is tried for, however uncertain the Jacobian is."""
_FAIR = 0.5
"""An updated Jacobian is kept while steps gain this share of what it predicts."""


class Search:
    """`centre` is the best point, and `outputs` its run. `noise` is the least that each output can have."""

    def __init__(
        self, samples: Samples, misfit: Misfit, sizes: Sizes, noise: Floats, rng: np.random.Generator
    ) -> None:
        self.samples, self.misfit, self.sizes, self._rng = samples, misfit, sizes, rng
        self._space = misfit.space
        self.centre, self.outputs = samples.points[0], samples.outputs[0]
        self.size = sizes.at(self.centre)
        self.moves = self._idle = 0
        self.met_failures = False
        self._region = TrustRegion(_FIRST_RADIUS)
        self._needs_stencil = len(samples.points) <= self._space.n
        self._is_fresh = not self._needs_stencil
        self._batch, self._predicted = np.empty((0, self._space.n)), np.empty(0)
        steps, outputs = self._nearby(self.size)
        slope = np.nan_to_num(misfit.norm(outputs - self.outputs) / np.hypot.reduce(steps, axis=1)).max()
        self._smoothness = Smoothness(
            float(slope or np.hypot.reduce(self.residuals)), np.ones(self._space.n), 0.0
        )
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
        return self._least_noise / float(np.sqrt(self.misfit.rows.size))

    def set_noise(self, noise: Floats) -> None:
        """A measured noise replaces the surrogate's own estimate, which wrong runs may have raised."""
        self._smoothness = replace(self._smoothness, noise=0.0)
        self.noise, self._noisy_size = noise, float(self.misfit.norm(self.outputs))
        self._refit()

    def negligible(self, slopes: Floats | None = None) -> float:
        """A decrease of the cost that is too small to matter, or to tell from noise and rounding.

        A verdict gives the residuals' measured `slopes`, since one wild run can spoil the surrogate's.
        """
        misfit = self.misfit
        scatter = min(misfit.loss.scatter(self.residuals, misfit.dof), misfit.scale)
        # A robust loss feels less of a change in a large residual.
        felt = misfit.robust_factors(self.residuals)
        slopes = self.surrogate.slope / self.size if slopes is None else slopes
        norms = np.hypot.reduce(felt[:, None] * slopes, axis=0)
        noise = self._space.n * self.residual_noise**2 * np.median(felt**2)
        # A size that is far too large must not excuse residuals that are large beside the data.
        data = misfit.norm(misfit.observations.target) or np.inf
        finest = _FINEST * np.minimum(norms * self.size, data / _FINEST**0.5)
        rounding = np.maximum(norms * self._space.grain(self.centre, 0 * self.size), finest).sum() / 2
        return float((TOLERANCE * scatter) ** 2 + noise + rounding**2) / 2

    def propose(self, budget: Budget, insist: Floats | None = None) -> Floats | None:
        """The points of the next batch, or None if there seems to be nothing more to gain.

        `insist` is a step that is tried whatever the surrogate predicts of it.
        """
        n, room = self._space.n, budget.filled(1)
        stencils = min(max(int(room * _STENCIL_SHARE) // (n + 1), room > n), _MOST_TRIALS)
        steps, likeliest = self._trial_steps(min(room - stencils * n, _MOST_TRIALS))
        settled = insist is None and not any(map(self._is_promising, steps))
        if self._idle >= _PATIENCE or (settled and (self._is_fresh or budget.left <= n)):
            return None
        if (settled or self._needs_stencil) and not stencils and budget.left > n:
            self._batch, self._predicted = self._stencil(np.zeros(n)), np.empty(0)
            return self._batch
        if insist is not None:
            steps[likeliest] = insist / self.size
        trials = self._space.snap(self.centre + np.array(steps) * self.size)
        taken = (trials - self.centre) / self.size
        self._predicted = np.array([self._gain(step) for step in taken])
        # Of two steps equally near the likeliest, the longer gets a stencil first.
        order = np.argsort(abs(np.arange(len(steps)) - likeliest - 0.3))
        count = min((room - len(steps)) // n, 3 * len(steps)) if stencils else 0
        self._batch = np.vstack([trials, *(self._stencil(taken[each]) for each in np.resize(order, count))])
        return self._batch

    def absorb(self, table: Floats) -> None:
        misfit, trials = self.misfit, self._predicted.size
        pairs = zip(misfit.residuals(table), self._batch, strict=True)
        costs = np.array([misfit.cost(residuals, point) for residuals, point in pairs])
        ran = np.isfinite(costs)
        self.samples.add(self._batch[ran], table[ran])
        self.met_failures = not ran.all()
        if trials:
            best = int(costs[:trials].argmin())
            self._judge(best, costs[best], table[best])
        else:
            self._is_fresh, self._needs_stencil = True, False
        self._refit()

    def restart(self) -> None:
        """After the Jacobian at the centre has been measured."""
        self._region.radius = max(self._region.radius, _FIRST_RADIUS / 10)
        self._is_fresh, self._needs_stencil, self._idle = True, False, 0

    def _nearby(self, size: Floats) -> tuple[Floats, Floats]:
        """The steps, in sizes, and the outputs of the runs that are worth modelling. The centre is first."""
        samples, misfit = self.samples, self.misfit
        count = samples.gather(self.centre, size, self._region.radius)
        changes = misfit.norm(samples.outputs[:count] - self.outputs)
        usual = max(np.median(changes), misfit.norm(self.outputs) + np.hypot.reduce(self.residuals))
        kept = np.flatnonzero(changes <= (_WILD * usual or np.inf))
        return (samples.points[kept] - self.centre) / size, samples.outputs[kept]

    def _refit(self) -> None:
        """Fits the surrogate to the runs around the centre."""
        misfit, old = self.misfit, self._smoothness
        size = self.sizes.at(self.centre)
        steps, outputs = self._nearby(size)
        # Noise may be a share of the outputs. If it is not, the surrogate finds that it has not fallen.
        least = float(misfit.norm(self.noise) * np.fmin(misfit.norm(self.outputs) / self._noisy_size, 1))
        least = max(least, float(np.finfo(float).eps * misfit.norm(self.outputs)), 1e-140)
        modelled = max(least, float(np.finfo(float).eps * (misfit.norm(self.outputs) + old.amplitude)))
        self.surrogate = Surrogate.fit(steps, misfit.residuals(outputs), old, modelled)
        self._smoothness, self.size, self._least_noise = self.surrogate.smoothness, size, least
        misfit.rescale(self.residuals, self.residual_noise)
        lower, upper = ((bound - self.centre) / size for bound in (self._space.lower, self._space.upper))
        self._subproblem = Subproblem(self.surrogate, misfit, self.centre, size, lower, upper)

    def _judge(self, trial: int, cost: float, outputs: Floats) -> None:
        step, predicted = self._batch[trial] - self.centre, self._predicted[trial]
        has_stencil = len(self._batch) > self._predicted.size
        pull = np.hypot.reduce(self.misfit.pull(self.residuals))
        noise = self.residual_noise * float(np.hypot(pull, self._least_noise))
        # The surrogate's value at the centre has less noise than the run there, if it is within that noise.
        actual = min(self._subproblem.cost(0 * step), self.cost + 2 * noise) - cost
        is_better = actual > -2 * noise
        actual = actual if np.isfinite(actual) else np.nan
        # A step that fails on an old Jacobian says nothing against the radius.
        if is_better or self._is_fresh or has_stencil or np.isnan(actual):
            self._region.update(float(np.hypot.reduce(step / self.size)), actual, predicted, noise / 2)
            self._region.radius = min(self._region.radius, _LARGEST_RADIUS)
        crawl = _SMALL_GAIN / _PATIENCE * pull**2 / self.misfit.rows.size
        self._idle = 0 if actual > max(2 * noise, self.negligible(), crawl) else self._idle + 1
        if is_better:
            self.centre, self.outputs, self._is_fresh = self._batch[trial], outputs, has_stencil
            self.sizes.allow(step)
            self.moves += 1
        self._needs_stencil = not self._is_fresh and agreement(actual, predicted, noise / 2) < _FAIR

    def _gain(self, step: Floats) -> float:
        return self._subproblem.cost(0 * step) - self._subproblem.cost(step)

    def _is_promising(self, step: Floats) -> bool:
        """Whether the predicted decrease is more than the error of the Jacobian could account for."""
        variance = np.mean(self.misfit.pull(self.residuals) ** 2)
        error = np.sqrt(variance * (step @ self.surrogate.slope_covariance @ step))
        return bool(self._gain(step) > max(self.negligible(), min(2 * error, _SMALL_GAIN * variance)))

    def _trial_steps(self, count: int) -> tuple[list[Floats], int]:
        """Steps whose radii about double from one to the next, and which is nearest to the trust radius."""
        rungs = np.arange(count) - (count - 1) / 2 + self._rng.uniform(-0.3, 0.3)
        radii = self._region.radius * 2 ** (rungs * (1.5 if count < 4 else min(1, 6 / count)))
        origin = np.zeros(self._space.n)
        steps: list[Floats] = []
        for radius in radii:
            steps.append(self._subproblem.solve(radius, steps[-1] if steps else origin))
            if np.hypot.reduce(steps[-1]) < 0.9 * radius:
                break
        # The surrogate's own minimum may lie within the least radius, and still be too far.
        shares = (0.25, 0.5)[len(steps) - 1 :] if count > 3 else ()
        shorter = [self._subproblem.solve(share * np.hypot.reduce(steps[0]), origin) for share in shares]
        return shorter + steps, len(shorter) + min(int(abs(rungs).argmin()), len(steps) - 1)

    def _stencil(self, step: Floats) -> Floats:
        centre, jacobian = self.centre + step * self.size, self.surrogate.jacobian(step)
        return stencil(
            self._space, centre, self.size, jacobian, self._smoothness, self._region.radius, self._rng
        )
