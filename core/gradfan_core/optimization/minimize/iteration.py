"""The state of a minimisation, and how the values of each batch change it."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.optimization.minimize import stopping
from gradfan_core.optimization.minimize.batch import Batch
from gradfan_core.optimization.minimize.convergence import SCATTER, FreeSlopes
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.formulation import Formulation
from gradfan_core.optimization.minimize.hazards import Hazards
from gradfan_core.optimization.minimize.merit import Merit
from gradfan_core.optimization.minimize.model import Model, Sample, Search
from gradfan_core.optimization.minimize.newton import QuasiNewton
from gradfan_core.optimization.minimize.noise import CREDIBLE, NoiseTracker
from gradfan_core.optimization.minimize.progress import Progress
from gradfan_core.optimization.minimize.roughness import RoughnessCheck
from gradfan_core.optimization.minimize.scaling import Scaling
from gradfan_core.optimization.minimize.sqp import Sqp
from gradfan_core.optimization.minimize.stencil import SIDES, Stencil
from gradfan_core.optimization.minimize.step_control import StepControl
from gradfan_core.optimization.minimize.stopping import Verdict
from gradfan_core.optimization.minimize.twins import WHEN_APART, stand_apart
from gradfan_core.optimization.space import Space

# These are calibrated on the race.
_PATIENCE = 10
"""Searches in a row that may gain less than the noise."""
_MEASURE_WHEN_IDLE = (2, 4, 6)
"""The counts of such searches at which the noise is measured again."""
_NOISE_IS_FAR = 1e5
"""While an iteration gains this many times the noise, slots are better spent than on measuring it."""
_CRAMPED = 3e-3
"""The radius of a search that is stuck."""
_CORNERED, _NOTHING, _LITTLE = 3, 1e-4, 0.1
"""A problem is infeasible after that many stencils in a row which see a way to remove next to nothing of the
violation, or at a stall with a way to remove little."""
_MOST_RETURNS = 3
_VANISHED = 1e-10
"""A value is as good as zero at this share of the decrease since the start."""


class Iteration:
    """It `is_stationary` if the last stencil found the best point to be so.

    The `verdict` is `converged` when a second stencil agrees, with its outer points and fitting steps, at a
    value that a twin has confirmed and with noise that was measured since the last decrease.
    """

    def __init__(
        self,
        space: Space,
        formulation: Formulation,
        noise: NoiseTracker,
        hazards: Hazards,
        start: Sample,
        rng: np.random.Generator,
    ) -> None:
        self.space, self.noise, self.hazards, self.merit = space, noise, hazards, Merit(formulation)
        self.progress = Progress(start, self.merit)
        self.roughness = RoughnessCheck(rng)
        self._forget_model()
        self.is_search_due = self._has_changed = False
        self._ending: Verdict | None = None
        if noise.is_known and noise.level[0] > CREDIBLE * abs(start.values[0]):
            self.roughness.doubt_noise(start, space.size(start.point))

    def _forget_model(self) -> None:
        self.model: Model = Sqp(self.space, self.merit) if self.merit.scale.size else QuasiNewton(self.space)
        self._scaling = Scaling(self.space, self.progress.start.values)
        shares = self.noise.level / np.maximum(abs(self.progress.best.values), self.noise.level)
        self.steps = StepControl(self.space.n, float(shares[0]))
        self.latest: Derivatives | None = None
        self.search: Search | None = None
        self.is_stationary = self._was_stationary = self.has_overshot = False
        self._cornered = 0

    @property
    def is_cornered(self) -> bool:
        """Whether the best point violates a constraint, and the model knows no way to violate less."""
        return self._cornered > 0

    @property
    def is_limit_noisy(self) -> bool:
        """Whether a constraint that matters has noise that repeats can average, unlike rounding."""
        return bool((self.noise.is_random & (self.model.weights != 0))[1:].any())

    @property
    def merit_noise(self) -> float:
        return self.merit.noise(self.progress.best.values, self.noise.level)

    @property
    def weighted_noise(self) -> float:
        """That of the Lagrangian, by which steps are chosen."""
        return float(np.hypot.reduce(self.model.weights * self.noise.level, initial=0))

    def weighted(self, curvatures: Floats) -> Floats:
        """With no credit for curvatures that cancel, since the cubic terms need not."""
        total: Floats = abs(self.model.weights) @ abs(curvatures)
        return total

    def verdict(self) -> Verdict | None:
        progress = self.progress
        violated = self.model.violated(progress.believed).any()
        if not self.space.n:
            return stopping.INFEASIBLE if violated else stopping.NOTHING_FREE
        if self.space.has_run_away(progress.believed.point) and not violated:
            return stopping.UNBOUNDED
        if progress.returns > _MOST_RETURNS:
            return stopping.DEAD_END
        if violated and self._is_at_dead_end():
            return stopping.INFEASIBLE
        if self._ending is None and progress.idle < _PATIENCE:
            return None
        if self._ending is None and not violated and self._has_vanished():
            return stopping.VANISHED
        if self._ending is None and self.hazards.is_at_an_edge:
            return stopping.FENCED_IN
        return (self._ending or stopping.STALLED) if self._has_changed else stopping.UNCHANGING

    def _is_at_dead_end(self) -> bool:
        if self.progress.idle >= _PATIENCE:
            return self.model.violated(self.progress.best).any() and self.model.removable() < _LITTLE
        return self._cornered >= _CORNERED and self.progress.best.confirmed

    def _watch_feasibility(self) -> None:
        """A problem with a feasible run is never infeasible: the search goes back there."""
        progress = self.progress
        if not self.model.violated(progress.believed).any():
            progress.note_feasible(progress.believed)
        elif progress.feasible and self._is_at_dead_end():
            progress.return_to_feasible()
            self._forget_model()

    def _has_vanished(self) -> bool:
        """Noise that is a share of the value shrinks with it, so the gradient is never within its error."""
        progress = self.progress
        return abs(progress.merit(progress.believed)) < _VANISHED * progress.total

    def wants_noise_line(self) -> bool:
        progress, noise = self.progress, self.noise
        if noise.is_stated:
            return False
        unchecked = self.is_stationary and not (self.latest and self._is_noise_local(self.latest))
        if unchecked or self.roughness.wanted or progress.idle in _MEASURE_WHEN_IDLE:
            return True
        matters = progress.decrease < _NOISE_IS_FAR * self.merit_noise
        return matters and bool(noise.is_due(progress.best.values)[self.model.weights != 0].any())

    def absorb(self, batch: Batch, rows: Floats) -> None:
        """Takes the values of a batch's points, NaN where a run failed."""
        progress, search, centre = self.progress, self.search, batch.centre
        on_line, on_stencil = batch.fill(rows)
        self.hazards.read_failures(batch, rows, on_line)
        self._has_changed |= bool((abs(rows - progress.start.values) > 0).any())
        rougher, quieter = self._read_line(batch, on_line)
        derivatives = None
        if batch.stencil and centre.has_run and self._stands_apart(batch.stencil, centre, on_stencil):
            progress.doubt(centre, WHEN_APART)
        self._check_twins(batch)
        is_doubted = centre.support_needed == WHEN_APART and not centre.confirmed
        if batch.stencil and centre.has_run and not is_doubted and not rougher:
            derivatives = centre.derivatives = self._read(batch.stencil, centre.values, on_stencil)
        likeliest = batch.likeliest
        if search and (likeliest or batch.trials):
            progress.take(search, likeliest, batch.trials, self.merit_noise)
        if search and likeliest:
            self._watch_step(search, likeliest)
        if rougher or quieter:
            progress.restart()
            self._was_stationary = False
        self.is_stationary &= progress.idle > 0
        if derivatives:
            self._learn(centre, derivatives)
        elif self.search:
            self.search = self.model.search(progress.best, progress.radius)
        if rougher:
            self.steps.restart()
            progress.best.derivatives = None
        elif self.latest:
            self._watch_standstill(self.latest)
        self._watch_feasibility()
        self.is_search_due = batch.stencil is not None

    def _read_line(self, batch: Batch, rows: Floats) -> tuple[bool, bool]:
        """Says whether the noise turned out far larger, or far smaller, than the steps were chosen for."""
        if not batch.line:
            return False, False
        before, self.roughness.wanted = self.weighted_noise, None
        if batch.line_start.has_run:
            self.noise.read_line(batch.line, batch.line_start.values, rows, self._change())
        # Steps that were chosen for far less noise say nothing that holds across a jump.
        rougher = self.noise.is_rough and self.weighted_noise > NOISIER**2 * before
        quieter = NOISIER**2 * self.weighted_noise < before and self.progress.is_limited_by(before)
        if quieter and batch.line.span == "finest":
            self.progress.return_to_record()
            self._forget_model()
        return rougher, quieter

    def _change(self) -> Floats:
        """How much each output is known to vary."""
        change: Floats = abs(self.progress.best.values - self.progress.start.values)
        return np.maximum(change, self._steepness()) if self.merit.scale.size else change

    def _steepness(self) -> Floats:
        if self.latest is None:
            return np.zeros_like(self.noise.level)
        steepness: Floats = np.hypot.reduce(np.nan_to_num(self.latest.slope), axis=1, initial=0)
        return steepness

    def _stands_apart(self, stencil: Stencil, centre: Sample, rows: Floats) -> bool:
        """Whether the stencil's values are close to each other, and the centre's is not."""
        _, expected = self.model.frame(stencil.frame.size, stencil.frame.aligned)
        rises = np.nan_to_num(abs(expected) * stencil.offsets[:, 0] ** 2 / 2)
        return bool(stand_apart(centre.values, rows, self.noise.level + np.median(rises, axis=1)))

    def _check_twins(self, batch: Batch) -> None:
        """A fluke counts as a run that failed. If the best point is one, the search goes back."""
        progress, best = self.progress, self.progress.best
        flukes = self.hazards.flukes(batch, progress.believed, self.noise.level, self._steepness())
        self.hazards.has_flukes |= any(progress.merit(each) <= progress.merit(best) for each in flukes)
        if best in flukes:
            progress.retract()
            if best.derivatives:
                self._forget_model()
        progress.believe(progress.best)
        for fluke in flukes:
            fluke.values = np.full_like(fluke.values, np.nan)

    def _read(self, stencil: Stencil, centre: Floats, rows: Floats) -> Derivatives:
        moved = stencil.centre + stencil.frame.move(np.nan_to_num(stencil.offsets[:, 0]))
        self.noise.read_digits(centre, rows, self.space.vector(moved))
        _, expected = self.model.frame(stencil.frame.size, stencil.frame.aligned)
        return Derivatives.read(stencil, centre, rows, self.noise.estimate, expected)

    def _watch_step(self, search: Search, likeliest: Sample) -> None:
        """A rise that is large beside the value, or the progress made, is a cliff and not noise."""
        origin = self.progress.merit(search.origin)
        rise, cliff = self.progress.merit(likeliest) - origin, min(self.progress.total, abs(origin)) / 10
        gain = search.gain(likeliest.point)
        self.roughness.after_step(search.origin, likeliest.point, rise, gain, self.merit_noise, cliff)

    def _watch_standstill(self, latest: Derivatives) -> None:
        progress = self.progress
        if (progress.idle or self.is_stationary) and self.merit_noise > CREDIBLE * progress.total:
            self.roughness.doubt_noise(progress.record, self.space.size(progress.record.point))
        if self.is_stationary or (progress.misses and progress.radius < _CRAMPED):
            self.roughness.at_standstill(progress.best, latest)

    def _learn(self, centre: Sample, derivatives: Derivatives) -> None:
        model, progress = self.model, self.progress
        model.learn(centre, derivatives)
        along_axes = model.along_axes(derivatives.stencil.frame.size)
        rescaled = self._scaling.learn(derivatives, along_axes, model.weights)
        if rescaled:
            progress.idle = min(progress.idle, 1)
        self.latest = derivatives
        if progress.idle and not progress.has_risen:
            # The model holds across its stencil, and no value has said otherwise.
            progress.radius = float(np.fmax(progress.radius, np.fmin.reduce(derivatives.step)))
        self.search = search = model.search(progress.best, progress.radius)
        likeliest = search.likeliest(progress.radius)
        promised = search.gain(likeliest)
        progress.decrease = min(progress.decrease, max(0.0, promised))
        precise_enough = progress.idle > 0 and promised < self.merit_noise
        self.steps.learn(
            derivatives, model.weights, precise_enough=precise_enough, flaky=self.hazards.is_flaky
        )

        self.has_overshot = self.steps.has_overshot(derivatives, model.weights, progress.decrease)
        stuck = model.violated(progress.best).any() and not rescaled and model.removable() < _NOTHING
        self._cornered = self._cornered + 1 if stuck else 0

        optimality = model.optimality(derivatives)
        slopes = FreeSlopes.of(self.space, optimality)
        here = centre is progress.best and not (rescaled or self.has_overshot or optimality.violated.any())
        self.is_stationary = here and slopes.are_zero(SCATTER)
        again = self.is_stationary and self._was_stationary
        self._was_stationary = self.is_stationary or (
            self._was_stationary and progress.idle > 0 and not rescaled
        )
        if not again:
            return
        # Half a step averages this stencil's noise with the last one's, instead of swapping them.
        if not self.merit.scale.size:
            progress.radius = search.distance(likeliest) / 2 or progress.radius
        if slopes.are_zero() and centre.confirmed and self._is_sound(derivatives):
            converged = stopping.BALANCED if self.merit.scale.size else stopping.CONVERGED
            self._ending = converged if slopes.are_sharp(progress.total) else stopping.DROWNED

    def _is_sound(self, derivatives: Derivatives) -> bool:
        """Whether the stencil had its outer points and long enough steps, and the noise was measured here."""
        frame, offsets = derivatives.stencil.frame, derivatives.stencil.offsets
        expected = self.weighted(self.model.frame(frame.size, frame.aligned)[1])
        wanted = Stencil.fitted(
            self.space, derivatives.stencil.centre, frame, self.steps.choose(expected, self.weighted_noise)
        )
        whole = (derivatives.sides > 1).all() and derivatives.sides.mean() > SIDES / 2
        fitting = not (abs(wanted.offsets[:, 0]) > NOISIER * abs(offsets[:, 0])).any()
        return bool(whole and fitting and (self.noise.is_stated or self._is_noise_local(derivatives)))

    def _is_noise_local(self, derivatives: Derivatives) -> bool:
        """Whether it was measured within the stencil, at values of the size of its centre's."""
        stencil, measured_at = derivatives.stencil, self.noise.measured_at
        if measured_at is None or not self.noise.holds_at(derivatives.value)[self.model.weights != 0].all():
            return False
        return not (abs(stencil.frame.lengths(measured_at - stencil.centre)) > 2 * derivatives.step).any()
