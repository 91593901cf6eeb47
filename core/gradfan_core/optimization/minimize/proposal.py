"""What the next batch holds.

Where the slots allow, a batch holds both a search and a stencil around the search's likeliest step. If that
step does well, an iteration took one round. If not, its gradient still aims the next search.
"""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.minimize import layout
from gradfan_core.optimization.minimize.batch import Batch
from gradfan_core.optimization.minimize.iteration import Iteration
from gradfan_core.optimization.minimize.layout import Layout
from gradfan_core.optimization.minimize.model import Sample, Search
from gradfan_core.optimization.minimize.noise_line import NoiseLine
from gradfan_core.optimization.minimize.stencil import Stencil
from gradfan_core.optimization.minimize.trials import along_edges, polls
from gradfan_core.optimization.minimize.twins import WHEN_APART, WHEN_WARY, twin_of
from gradfan_core.optimization.trust_region import SIGNIFICANT

_FORWARD_GAIN = 50.0
"""Forward differences will do while an iteration gains this many times the noise for each parameter."""
_MOST_REPEATS = 15
"""With the point's own run, they cut the noise by four."""
_MODELLED = 0.5
"""In sizes. Beyond this, the slope of a quadratic model of 1/x has the wrong sign."""


class Proposer:
    def __init__(self, iteration: Iteration, budget: Budget, rng: np.random.Generator) -> None:
        self._state, self._budget, self._rng = iteration, budget, rng
        self._space, self._progress = iteration.space, iteration.progress

    def propose(self) -> Batch | None:
        """None if the budget allows nothing useful."""
        state, budget, progress, n = self._state, self._budget, self._progress, self._space.n
        if state.scan:
            return state.scan.propose(budget, self._rng)
        fast = not progress.idle and progress.decrease > _FORWARD_GAIN * n * state.merit_noise
        careful = progress.idle > 1 or state.termination.is_stationary
        wary = state.hazards.has_flukes or state.hazards.is_flaky
        # Following a curved constraint takes its curvature, which only central differences measure.
        forward = fast and not wary and state.model.weights.size == 1
        sides = layout.stencil_sides(n, budget, careful=careful, forward=forward)
        line, search, unchecked = state.wants_noise_line(), state.search, progress.best.lacking
        # A stencil in the last round aims no search, so it only serves to show convergence.
        useful = budget.left > budget.filled(sides * n) or state.termination.is_stationary
        if search and useful and layout.fit_together(sides * n, budget):
            likeliest = search.likeliest(progress.radius)
            ahead = likeliest if self._is_promising(search, likeliest) else None
            return self._batch(layout.together(n, sides, budget, line=line), ahead)
        if search and state.is_search_due and budget.left > 1 + unchecked:
            checks = unchecked + state.hazards.has_flukes * (state.hazards.twins + layout.FEWEST_ALONE)
            shares = layout.search_alone(budget, line=line and useful, checks=checks)
            return self._batch(shares, search.likeliest(progress.radius))
        if 0 < sides * n + unchecked <= budget.left:
            shares = layout.stencil_alone(n, sides, budget, line=line, twins=unchecked, wary=wary)
            return self._batch(shares, None)
        checks = min(unchecked, budget.left)
        return self._batch(Layout(others=checks), None) if checks else None

    def _is_promising(self, search: Search, likeliest: Floats) -> bool:
        """Whether to stake a stencil on the likeliest step, rather than run it at the best point."""
        state, progress = self._state, self._progress
        if state.has_overshot:
            return False
        if progress.best.derivatives is state.latest:
            return True
        if state.latest and self._has_left(state.latest.stencil):
            return False
        hoped = progress.merit(search.origin) - search.gain(likeliest)
        trusted = progress.misses < 2 and not state.hazards.is_at_an_edge
        return trusted and hoped <= progress.merit(progress.best) + SIGNIFICANT * state.merit_noise

    def _has_left(self, stencil: Stencil) -> bool:
        """Whether the best point is too far from the stencil for its models to give the gradients there."""
        best = self._progress.best.point
        size = np.minimum(stencil.frame.size, self._space.size(best))
        return bool(((abs(best - stencil.centre) > _MODELLED * size) & self._state.model.poles).any())

    def _batch(self, shares: Layout, likeliest: Floats | None) -> Batch:
        state, best = self._state, self._progress.best
        first = None if likeliest is None else self._sample(likeliest)
        centre = first if first and shares.axial else best
        batch = Batch(centre, centre, first)
        stencil = self._stencil(centre.point, shares)
        if shares.axial:
            batch.stencil = stencil
        if shares.line:
            batch.line_start, batch.line = self._line(centre, stencil)

        # Once a fluke is known to be likely, or no later batch could find one, every step has a twin.
        # A last batch gives each more, since one among its many steps may well have a fluke for a twin.
        is_last = self._budget.filled(shares.count + (first is not None)) == self._budget.left
        paired = WHEN_WARY if is_last else int(state.hazards.has_flukes)
        checked = [best] * (WHEN_APART if is_last and best.lacking else best.lacking)
        is_ending = state.termination.is_stationary or self._progress.idle > 0
        if first and (shares.axial or paired or is_ending):
            checked += [first] * max(first.lacking, paired)
        if is_ending and state.noise.limits_are_random(state.model.weights):
            # Their mean tells more closely than one run how far the point is from the limits.
            checked += [first or best] * min((shares.others - len(checked)) * 2 // 3, _MOST_REPEATS)
        checked = checked[: shares.others]
        if first or shares.axial:
            count = (shares.others - len(checked)) // (1 + paired)
            batch.trials = [self._sample(point) for point in self._trials(count)]
        believed = self._progress.believed.point
        batch.twins = [
            (sample, self._sample(twin_of(self._space, sample.point, believed, self._rng)))
            for sample in checked + batch.trials * paired
        ]
        return batch

    def _sample(self, point: Floats) -> Sample:
        unknown = np.full_like(self._progress.best.values, np.nan)
        return Sample(point, unknown, support_needed=self._state.hazards.twins)

    def _stencil(self, centre: Floats, shares: Layout) -> Stencil:
        state, space = self._state, self._space
        noise, decrease = state.weighted_noise, self._progress.decrease
        if shares.axial < 2 * space.n:
            noise, decrease = noise / 2, 0.0  # A forward difference suffers more from a long step.
        size = space.size(centre)
        reach = state.steps.choose(state.weighted(state.model.along_axes(size)), noise, decrease)
        if state.latest:
            reach = np.maximum(reach, np.fmax.reduce(state.latest.step, initial=0))
        # Only along its own axis can a stencil go one-sided at a bound, or follow a format's rounding.
        near_bound = np.minimum(space.upper - centre, centre - space.lower) < 2 * reach * size
        frame, expected = state.model.frame(size, space.formatted | near_bound)
        # Jitter keeps a second stencil at the same centre from being a copy of the first.
        jitter = self._rng.uniform(0.9, 1.1, space.n)
        steps = state.steps.choose(state.weighted(expected), noise, decrease) * jitter
        whole = Stencil.fitted(space, centre, frame, steps)
        return whole.cut_to(max(shares.axial, space.n), shares.corners, self._rng)

    def _line(self, centre: Sample, stencil: Stencil) -> tuple[Sample, NoiseLine]:
        space, noise = self._space, self._state.noise
        # A line at a stationary point must at some time be the fine one, which convergence waits for.
        if (wanted := self._state.roughness.wanted) and self._state.termination.stationary_stencils % 3 != 2:
            return wanted.start, NoiseLine.along(space, wanted.start.point, wanted.reach, wanted.span)
        mixture = self._rng.uniform(0.5, 1, space.n) * self._rng.choice([-1, 1], space.n) / space.n**0.5
        reach = stencil.frame.move(noise.line_width * mixture * np.nan_to_num(stencil.offsets[:, 0]))
        return centre, NoiseLine.along(space, centre.point, reach, "wide" if noise.is_rough else "fine")

    def _trials(self, count: int) -> Floats:
        """The less the gradient has to offer, the more of them look elsewhere."""
        state, space, rng = self._state, self._space, self._rng
        if not (count and state.search and state.latest):
            return np.empty((0, space.n))
        search, latest, radius = (
            state.search,
            state.latest.combined(state.model.weights),
            self._progress.radius,
        )
        random = (
            count
            if state.termination.is_stationary or state.termination.is_cornered
            else count // 3 * (self._progress.idle > 0)
        )
        at_an_edge = state.hazards.is_at_an_edge or (state.hazards.has_failed and self._progress.idle > 0)
        at_an_edge |= bool(latest.failed.any()) and not state.hazards.is_flaky
        sliding = (count - random) // 2 * (at_an_edge and space.n > 1)
        return np.concatenate(
            [
                search.trials(radius, count - random - sliding, rng),
                along_edges(space, search, latest, radius, sliding, rng),
                search.restored(polls(space, latest, random, rng)),
            ]
        )
