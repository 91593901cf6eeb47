"""The state of a minimisation, and how the values of each batch change it."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.optimization.minimize.batch import Batch
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.formulation import Formulation
from gradfan_core.optimization.minimize.hazards import Hazards
from gradfan_core.optimization.minimize.merit import Merit
from gradfan_core.optimization.minimize.model import Model, Sample, Search
from gradfan_core.optimization.minimize.newton import QuasiNewton
from gradfan_core.optimization.minimize.noise import CREDIBLE, NoiseTracker
from gradfan_core.optimization.minimize.plateau import PlateauScan
from gradfan_core.optimization.minimize.progress import Progress
from gradfan_core.optimization.minimize.roughness import RoughnessCheck
from gradfan_core.optimization.minimize.scaling import Scaling
from gradfan_core.optimization.minimize.sqp import Sqp
from gradfan_core.optimization.minimize.stencil import Stencil
from gradfan_core.optimization.minimize.step_control import StepControl
from gradfan_core.optimization.minimize.stopping import UNBOUNDED, Verdict
from gradfan_core.optimization.minimize.termination import Termination
from gradfan_core.optimization.minimize.twins import WHEN_APART, stand_apart
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.trust_region import SIGNIFICANT

# These are calibrated on the race.
_MEASURE_WHEN_IDLE = (2, 4, 6)
"""The counts of searches without a significant decrease at which the noise is measured again."""
_NOISE_IS_FAR = 1e5
"""While an iteration gains this many times the noise, slots are better spent than on measuring it."""
_CRAMPED = 3e-3
"""The radius of a search that is stuck."""


class Iteration:
    """`latest` is what the last stencil showed, and `search` the steps that the model draws from it.

    It `has_overshot` if that stencil's steps were too long to show a slope. While there is a `scan`, the
    batches are its own.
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
        self.is_search_due, self._may_scan = False, True
        self.scan: PlateauScan | None = None
        self._scanned: Sample | None = None
        self._has_changed = np.zeros(start.values.size, dtype=bool)
        if noise.is_known and noise.level[0] > CREDIBLE * abs(start.values[0]):
            self.roughness.doubt_noise(start, space.size(start.point))

    def _forget_model(self) -> None:
        self.model: Model = Sqp(self.space, self.merit) if self.merit.scale.size else QuasiNewton(self.space)
        self._scaling = Scaling(self.space, self.progress.start.values)
        shares = self.noise.level / np.maximum(abs(self.progress.best.values), self.noise.level)
        self.steps = StepControl(self.space.n, float(shares[0]))
        self.latest: Derivatives | None = None
        self.search: Search | None = None
        self.termination = Termination(self.space, self.noise, self.progress, self.model)
        self.has_overshot = False
        self._earlier: Derivatives | None = None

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
        """None while there is more to run. No search ends before its plateaus have been scanned."""
        if self.scan:
            return None
        verdict = self.termination.verdict(self.hazards, has_changed=self._has_changed)
        origin, earlier = self.progress.believed, self._scanned
        if verdict in (None, UNBOUNDED) or not (self.latest and self._may_scan):
            return verdict
        if earlier and self.model.violated(earlier).any() == self.model.violated(origin).any():
            gain = self.progress.merit(earlier) - self.progress.merit(origin)
            if gain < -2 * SIGNIFICANT * self.merit_noise:  # The last scan led to a worse minimum.
                self._leap_to(earlier)
                self._may_scan = False
                return None
            if not gain > SIGNIFICANT * self.merit_noise:
                return verdict
        scan = PlateauScan(self.space, self.model, self.merit, origin, origin.derivatives or self.latest)
        if scan.is_over:
            return verdict
        self.scan, self._scanned = scan, origin
        return None

    def _leap_to(self, sample: Sample) -> None:
        self.progress.leap_to(sample)
        self._forget_model()

    def _follow_scan(self, scan: PlateauScan, batch: Batch) -> None:
        scan.absorb(batch, is_flaky=self.hazards.is_flaky)
        if scan.is_over:
            self.scan = None
        if found := scan.found:
            is_nearer_zero = abs(found.point) < abs(scan.origin.point)
            self.space.shrink(np.where(is_nearer_zero, abs(found.point), np.inf))
            self._leap_to(found)

    def _may_end(self) -> bool:
        return self.termination.is_stationary or self.progress.idle > 2

    def wants_noise_line(self) -> bool:
        progress, noise = self.progress, self.noise
        if noise.is_stated:
            return False
        unchecked = self.latest and self._may_end() and not self.termination.is_noise_local(self.latest)
        if unchecked or self.roughness.wanted or progress.idle in _MEASURE_WHEN_IDLE:
            return True
        matters = progress.decrease < _NOISE_IS_FAR * self.merit_noise
        return matters and bool(noise.is_due(progress.best.values)[self.model.weights != 0].any())

    def absorb(self, batch: Batch, rows: Floats) -> None:
        """Takes the values of a batch's points, NaN where a run failed."""
        progress, search, centre = self.progress, self.search, batch.centre
        on_line, on_stencil = batch.fill(rows)
        self._has_changed |= (abs(rows - progress.start.values) > 0).any(axis=0)
        if self.scan:
            self._follow_scan(self.scan, batch)
            return
        self.hazards.read_failures(batch, rows, on_line)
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
        if not progress.idle:
            self.termination.start_again()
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
        return np.maximum(change, self._steepness(self.latest)) if self.merit.scale.size else change

    def _steepness(self, derivatives: Derivatives | None) -> Floats:
        """The length of each output's gradient, in the current sizes."""
        if derivatives is None:
            return np.zeros_like(self.noise.level)
        scaled = derivatives.gradient * self.space.size(derivatives.stencil.centre)
        steepness: Floats = np.hypot.reduce(scaled, axis=1, initial=0)
        return steepness

    def _stands_apart(self, stencil: Stencil, centre: Sample, rows: Floats) -> bool:
        """Whether the stencil's values are close to each other, and the centre's is not."""
        _, expected = self.model.frame(stencil.frame.size, stencil.frame.aligned)
        rises = np.nan_to_num(abs(expected) * stencil.offsets[:, 0] ** 2 / 2)
        return bool(stand_apart(centre.values, rows, self.noise.level + np.median(rises, axis=1)))

    def _check_twins(self, batch: Batch) -> None:
        """A fluke counts as a run that failed. If the best point is one, the search goes back."""
        progress, best = self.progress, self.progress.best
        # A fluke in a stencil can pass for a slope steep enough to excuse any other, but seldom in two.
        slope = np.minimum(self._steepness(self.latest), self._steepness(self._earlier or self.latest))
        flukes = self.hazards.flukes(batch, progress.believed, self.noise.level, slope)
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
        if (progress.idle or self.termination.is_stationary) and self.merit_noise > CREDIBLE * progress.total:
            self.roughness.doubt_noise(progress.record, self.space.size(progress.record.point))
        if self.termination.is_stationary or (progress.misses and progress.radius < _CRAMPED):
            self.roughness.at_standstill(progress.best, latest)

    def _learn(self, centre: Sample, derivatives: Derivatives) -> None:
        model, progress = self.model, self.progress
        model.learn(centre, derivatives)
        along_axes = model.along_axes(derivatives.stencil.frame.size)
        rescaled = self._scaling.learn(derivatives, along_axes, model.weights, is_idle=progress.idle > 0)
        if rescaled:
            progress.idle = min(progress.idle, 1)
            self.termination.start_again()
        self._earlier, self.latest = self.latest, derivatives
        if progress.idle and not progress.has_risen:
            # The model holds across its stencil, and no value has said otherwise.
            progress.radius = float(np.fmax(progress.radius, np.fmin.reduce(derivatives.step)))
        self.search = search = model.search(progress.best, progress.radius)
        likeliest = search.likeliest(progress.radius)
        promised = search.gain(likeliest)
        progress.decrease = min(progress.decrease, max(0.0, promised))
        promises_nothing = progress.idle > 0 and promised < self.merit_noise
        self.steps.learn(
            derivatives, model.weights, precise_enough=promises_nothing, flaky=self.hazards.is_flaky
        )

        self.has_overshot = self.steps.has_overshot(derivatives, model.weights, progress.decrease)
        frame = derivatives.stencil.frame
        expected = self.weighted(model.frame(frame.size, frame.aligned)[1])
        wanted = Stencil.fitted(
            self.space, centre.point, frame, self.steps.choose(expected, self.weighted_noise)
        )
        termination, is_settled = self.termination, not (rescaled or self.has_overshot)
        termination.read(centre, wanted, is_settled=is_settled, promises_nothing=promises_nothing)
        if termination.is_stationary and termination.stationary_stencils > 1 and not self.merit.scale.size:
            # Half a step averages this stencil's noise with the last one's, instead of swapping them.
            progress.radius = search.distance(likeliest) / 2 or progress.radius

    def _watch_feasibility(self) -> None:
        """A problem with a feasible run is never infeasible: the search goes back there."""
        progress = self.progress
        if not self.model.violated(progress.believed).any():
            progress.note_feasible(progress.believed)
        elif progress.feasible and self.termination.is_at_dead_end:
            progress.return_to_feasible()
            self._forget_model()
