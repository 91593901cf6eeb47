"""The iteration: what to run next, and what to make of the values.

Where the slots allow, a batch holds both the search and a stencil around the search's likeliest winner, the
lead. If the lead does well, an iteration took one round. If not, its gradient still aims the next search.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.minimize import allotment
from gradfan_core.optimization.minimize.allotment import Allotment
from gradfan_core.optimization.minimize.curvature import (
    MOST_IN_FULL,
    Curvature,
    FullCurvature,
    LimitedCurvature,
)
from gradfan_core.optimization.minimize.lookout import Lookout
from gradfan_core.optimization.minimize.noise import NoiseLevel
from gradfan_core.optimization.minimize.probe import Probe
from gradfan_core.optimization.minimize.progress import SIGNIFICANT, Progress, Spot
from gradfan_core.optimization.minimize.search import Search
from gradfan_core.optimization.minimize.slopes import Slopes
from gradfan_core.optimization.minimize.stencil import Stencil
from gradfan_core.optimization.minimize.steps import StepLengths, size_factors
from gradfan_core.optimization.minimize.stopping import is_level
from gradfan_core.optimization.space import Space
from gradfan_core.points import Points

_PROBE_WHEN_IDLE = (2, 4, 6)
"""The counts of idle searches at which the noise is measured again."""
_NOISE_IS_FAR = 1e5
"""While an iteration gains this many times the noise, slots are better spent than on measuring it."""
_ROUGH = 50.0
"""Forward differences will do while an iteration gains this many times the noise for each parameter."""


@dataclass(frozen=True)
class Batch:
    """Its points are in this order. The stencil is centred on the `lead`, or else on the best point."""

    lead: Floats | None
    trials: Floats
    probe: Probe | None
    stencil: Stencil | None
    points: Points


class Descent:
    """It is `level` if the last stencil found the gradient at the best point to be about zero.

    It has `converged` when a second one does, with no decrease in between, and with its outer points, fitting
    steps and a fresh noise level.
    """

    def __init__(
        self, space: Space, budget: Budget, noise: NoiseLevel, value: float, rng: np.random.Generator
    ) -> None:
        self._space, self._budget, self._noise, self._rng = space, budget, noise, rng
        self._model: Curvature = (
            FullCurvature(space.n) if space.n <= MOST_IN_FULL else LimitedCurvature(space.unit)
        )
        self._steps = StepLengths(space.n, noise.level / max(abs(value), noise.level))
        self.progress = Progress(Spot(space.start, value))
        self.search: Search | None = None
        self.level = self._was_level = self.converged = self.met_failures = False
        self._search_is_due = False
        self._lookout = Lookout(rng)

    def propose(self) -> Batch | None:
        """None if the budget allows nothing useful."""
        n, budget, progress = self._space.n, self._budget, self.progress
        rough = not progress.idle and progress.decrease > _ROUGH * n * self._noise.level
        sides = allotment.stencil_sides(n, budget, careful=progress.idle > 1 or self.level, rough=rough)
        probe = self._wants_probe()
        if self.search and allotment.fit_together(sides * n, budget):
            lead = self.search.lead(progress.radius)
            shares = allotment.together(n, sides, budget, probe=probe)
            return self._batch(shares, lead if self._is_promising(self.search, lead) else None)
        if self.search and self._search_is_due and budget.left:
            return self._batch(allotment.search_alone(budget, probe=probe), self.search.lead(progress.radius))
        if sides * n <= budget.left and budget.left:
            return self._batch(allotment.stencil_alone(n, sides, budget, probe=probe), None)
        return None

    def absorb(self, batch: Batch, values: Floats) -> None:
        """Takes the values of a batch's points, NaN where a run failed."""
        counts = [batch.lead is not None, len(batch.trials), len(batch.probe.points) if batch.probe else 0]
        at_lead, at_trials, at_probe, at_stencil = np.split(values, np.cumsum(counts))
        lead = None if batch.lead is None else Spot(batch.lead, float(at_lead[0]))
        centre = lead if lead and batch.stencil else self.progress.best
        self.met_failures = bool(np.isnan(values).any())
        slopes, noise_before = None, self._noise.level
        if batch.probe:
            self._read_probe(batch.probe, centre.value, at_probe)
        # Steps that were chosen for far less noise say nothing that holds across a jump.
        rougher = self._noise.is_coarse and self._noise.level > 10 * noise_before
        if batch.stencil and np.isfinite(centre.value) and not rougher:
            slopes = centre.slopes = self._read(batch.stencil, centre.value, at_stencil)
        if self.search and (lead or len(at_trials)):
            self.progress.take(self.search, lead, batch.trials, at_trials, self._noise.level)
        if self.search and lead:
            self._lookout.check_lead(self.search, lead, self.progress, self._noise.level)
        if slopes:
            self._learn(slopes)
        if rougher:
            self._start_afresh()
        elif self.search:
            self._lookout.check_standstill(self.search, self.progress, level=self.level)
        self._search_is_due = batch.stencil is not None

    def _start_afresh(self) -> None:
        self.progress.start_afresh()
        self._steps.start_afresh()
        self.progress.best.slopes, self.level = None, False

    def _wants_probe(self) -> bool:
        progress, noise = self.progress, self._noise
        if self._lookout.pending or progress.idle in _PROBE_WHEN_IDLE:
            return not noise.is_stated
        matters = progress.decrease < _NOISE_IS_FAR * noise.level
        return matters and noise.is_due(progress.best.value)

    def _is_promising(self, search: Search, lead: Floats) -> bool:
        """Whether to stake a stencil on the lead, rather than run it at the best point."""
        best = self.progress.best
        if best.slopes is search.slopes:
            return True
        hoped = search.slopes.value - search.gain(lead)
        trusted = self.progress.misses < 2 and not self.met_failures
        return trusted and hoped <= best.value + SIGNIFICANT * self._noise.level

    def _batch(self, shares: Allotment, lead: Floats | None) -> Batch:
        space = self._space
        centre = lead if lead is not None and shares.lines else self.progress.best.point
        stencil = self._stencil(centre, shares)
        probe = self._probe(stencil) if shares.probe else None
        trials = self._trials(shares.trials)
        whole = [*([] if lead is None else [lead[None]]), trials, *([probe.points] if probe else [])]
        parts = [space.whole(np.concatenate(whole))]
        if shares.lines:
            parts.append(stencil.points(space))
        return Batch(lead, trials, probe, stencil if shares.lines else None, Points.join(parts))

    def _stencil(self, centre: Floats, shares: Allotment) -> Stencil:
        space, noise, decrease = self._space, self._noise.level, self.progress.decrease
        if shares.lines < 2 * space.n:
            noise, decrease = noise / 2, 0.0  # A forward difference suffers more from a long step.
        size = space.size(centre)
        reach = self._steps.choose(self._model.along_axes(size), noise, decrease)
        if self.search:
            reach = np.maximum(reach, np.fmax.reduce(self.search.slopes.step, initial=0))
        # Only along its own axis can a stencil go one-sided at a bound, or follow a format's rounding.
        near_bound = np.minimum(space.upper - centre, centre - space.lower) < 2 * reach * size
        frame, expected = self._model.frame(size, space.formatted | near_bound)
        # Jitter keeps a second stencil at the same centre from being a copy of the first.
        steps = self._steps.choose(expected, noise, decrease) * self._rng.uniform(0.9, 1.1, space.n)
        return Stencil.fitted(space, centre, frame, steps).cut_to(
            max(shares.lines, space.n), shares.corners, self._rng
        )

    def _probe(self, stencil: Stencil) -> Probe:
        if look := self._lookout.pending:
            return Probe.along(self._space, look.start.point, look.reach, wide=True)
        n = self._space.n
        mixture = self._rng.uniform(0.5, 1, n) * self._rng.choice([-1, 1], n) / n**0.5
        lengths = self._noise.probe_width * mixture * np.nan_to_num(stencil.offsets[:, 0])
        return Probe.along(
            self._space, stencil.centre, stencil.frame.move(lengths), wide=self._noise.is_coarse
        )

    def _read_probe(self, probe: Probe, centre: float, values: Floats) -> None:
        look, self._lookout.pending = self._lookout.pending, None
        self._noise.read_probe(probe, look.start.value if look else centre, values, self.progress.total)

    def _trials(self, count: int) -> Floats:
        """The less the gradient has to offer, the more of them look elsewhere."""
        if not self.search:
            return np.empty((0, self._space.n))
        radius, rng = self.progress.radius, self._rng
        polls = count if self.level else count // 3 * (self.progress.idle > 0)
        slides = (count - polls) // 2 * (self.met_failures and self._space.n > 1)
        return np.concatenate(
            [
                self.search.trials(radius, count - polls - slides, rng),
                self.search.slides(radius, slides, rng),
                self.search.polls(polls, rng),
            ]
        )

    def _read(self, stencil: Stencil, value: float, values: Floats) -> Slopes:
        moved = (stencil.centre + stencil.frame.move(np.nan_to_num(stencil.offsets.T))) * self._space.unit
        self._noise.read_digits(value, values, moved[0])
        _, expected = self._model.frame(stencil.frame.size, stencil.frame.aligned)
        return Slopes.read(stencil, value, values, self._noise.level, expected)

    def _learn(self, slopes: Slopes) -> None:
        space, model, progress, frame = self._space, self._model, self.progress, slopes.stencil.frame
        model.learn(slopes, self.search.slopes if self.search else None)
        grown = space.enlarge(slopes.stencil.centre, size_factors(slopes, model.along_axes(frame.size)))
        self.search = Search(space, model, slopes)
        promised = self.search.gain(self.search.lead(progress.radius))
        progress.decrease = min(progress.decrease, max(0.0, promised))
        self._steps.learn(slopes, precise_enough=progress.idle > 0 and promised < slopes.noise)

        # The step that led here carried the last stencil's noise, so the slopes scatter more than their own.
        level = progress.best.slopes is slopes and is_level(space, slopes, slack=1.5) and not grown
        confirmed = level and self._was_level
        self.level, self._was_level = level, level or (self._was_level and progress.idle > 0 and not grown)
        if confirmed:
            # Half a step averages this stencil's noise with the last one's, instead of swapping them.
            progress.radius = self.search.distance(self.search.lead(progress.radius)) / 2 or progress.radius
        wanted = self._steps.choose(model.frame(frame.size, frame.aligned)[1], slopes.noise)
        fitting = (slopes.sides > 2).all() and (wanted < 3 * slopes.step).all()
        sound = fitting and self._noise.holds_at(slopes.value)
        self.converged = bool(confirmed and sound and is_level(space, slopes))
