"""A later round of a sequential gradient: which steps to add along the axes whose bar is too wide."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.conclusion import formula_error
from gradfan_core.gradient.differences import Differences, Formulas, affordable
from gradfan_core.gradient.rescaling import too_long
from gradfan_core.gradient.steps import DISTINCT, best_reach
from gradfan_core.sampling.evaluations import Rounds
from gradfan_core.sampling.samples import Sampled
from gradfan_core.sampling.stencil import Stencil, chebyshev, nmxfd

_PAIRS = (1, 2, 3, 4, 6, 9, 12)
"""The stencils considered. Noise falls only as the root of the pairs, so more would buy little."""
_HOPELESS = 1.2
"""An axis is given up if its largest stencil is expected to miss the target by this factor."""
_WORTHWHILE = 1.5
"""One that is given up still gets the pairs that promise to lower its error by this factor each."""


@dataclass(frozen=True, eq=False)
class _Forecast:
    """For each number of pairs in `m`: the best `reach` along each axis, and the expected `error`."""

    m: Ints
    reach: Floats
    error: Floats
    excess: Floats

    @classmethod
    def of(cls, analysis: Analysis, unmet: Bools, target: Floats) -> Self:
        task = analysis.samples.task
        counts = np.array([m for m in _PAIRS if m <= (task.request.m or _PAIRS[-1])])
        # An output with no target, such as one that has not changed yet, is served for the best it can be.
        unit = np.where(
            unmet, np.where(target > 0, target, analysis.response / analysis.samples.size * 1e-15), np.inf
        )
        axes, reaches, errors = np.asarray(unmet.any(axis=0)), [], []
        for m in counts:
            reach, error = best_reach(
                analysis, _stencil(analysis, m), axes, fitted=task.method == "refined", unit=unit
            )
            reaches.append(reach)
            errors.append(error)
        excess = np.fmax.reduce(np.array(errors) / unit, axis=1)
        return cls(counts, np.array(reaches), np.array(errors), excess)

    def choice(self) -> tuple[Ints, Bools]:
        """For each axis, the smallest stencil expected to meet the target, and whether any comes close."""
        enough = self.excess <= 1
        # The tolerance is missed if any axis misses it, and then no axis is worth a long pursuit.
        hopeful = np.full(enough.shape[1], not (self.excess[-1] >= _HOPELESS).any())
        gains = self.excess[:-1] / self.excess[1:] > _WORTHWHILE ** np.diff(self.m)[:, None]
        worthwhile = np.cumprod(gains, axis=0).sum(axis=0)
        needed = np.where(enough.any(axis=0), enough.argmax(axis=0), self.m.size - 1)
        return np.where(hopeful, needed, np.minimum(needed, worthwhile)), hopeful


def add_pairs(analysis: Analysis, unmet: Bools, target: Floats) -> Rounds[Bools]:
    """For a fitted slope. Returns the entries that need shorter steps instead, if nothing else was run."""
    samples, task = analysis.samples, analysis.samples.task
    if not unmet.any():
        return unmet
    forecast = _Forecast.of(analysis, unmet, target)
    choice, hopeful = forecast.choice()
    overlong = too_long(analysis, forecast.error[-1]) & unmet
    error = analysis.budget.sampling
    current = np.fmax.reduce(np.where(unmet, error / np.where(target > 0, target, np.nan), np.nan), axis=0)
    tried = (~np.isnan(samples.axes.offsets)).sum(axis=1)
    most = 2 * (task.request.m or _PAIRS[-1])
    spending = task.request.rtol is None and not task.given_previous
    # The points on x's own tread say nothing of a staircase's trend, so it needs three pairs beyond them.
    stepped = np.asarray((analysis.roughness.recurrent & unmet).any(axis=0))

    axes = np.flatnonzero(unmet.any(axis=0) & ~overlong.any(axis=0) & (tried < most))
    wanted, room = np.full((tried.size, 2 * _PAIRS[-1]), np.nan), samples.room()
    needed = np.zeros(tried.size, dtype=int)
    formulas = samples.formulas
    for axis in axes.tolist():
        least = 3 if spending and tried[axis] > 2 else 2 * stepped[axis]
        index = max(choice[axis], min(least, forecast.m.size - 1))
        reach, steps = _new_steps(samples, forecast, axis, index, room, insist=hopeful[axis] or spending)
        promise = forecast.excess[index, axis]
        if hopeful[axis] or spending or stepped[axis] or not promise * _WORTHWHILE > current[axis]:
            steps = steps[: most - tried[axis]]
            wanted[axis, : steps.size] = steps
            # At most a doubling, since each pair also improves the forecast.
            needed[axis] = min(
                steps.size, max(2, tried[axis] // 2 // 2 * 2 + 2 * (tried[axis] > 2) * spending)
            )
            formulas.reach[axis] = reach if steps.size else formulas.reach[axis]
    if not needed.any():
        return overlong
    yield from samples.run(_within_budget(samples, wanted, needed, current))
    return np.zeros_like(unmet)


def add_stencils(analysis: Analysis, unmet: Bools, target: Floats) -> Rounds[Bools]:
    """For the paper's weights, which need a whole stencil. Returns as `add_pairs` does."""
    samples, task = analysis.samples, analysis.samples.task
    if not unmet.any():
        return unmet
    forecast, old = _Forecast.of(analysis, unmet, target), samples.formulas
    choice, hopeful = forecast.choice()
    overlong = too_long(analysis, forecast.error[-1]) & unmet
    every, left = np.arange(choice.size), samples.evaluations.left
    if task.request.rtol is None and not task.given_previous:
        choice = np.full_like(
            choice, max(np.searchsorted(2 * forecast.m * task.n, left, side="right") - 1, 0)
        )
    # The stencil that has just missed the target would miss it again.
    same = (forecast.m[choice] <= old.m) & (
        np.abs(np.log(forecast.reach[choice, every] / old.reach)) < np.log(2)
    )
    choice = np.where(same, np.searchsorted(forecast.m, old.m, side="right"), choice)
    axes = unmet.any(axis=0) & ~overlong.any(axis=0) & (choice < forecast.m.size) & (hopeful | ~same)
    choice = np.minimum(choice, forecast.m.size - 1)
    axes &= (~np.isnan(samples.axes.offsets)).sum(axis=1) < 3 * _PAIRS[-1]
    axes = affordable(axes, 2 * forecast.m[choice], left)
    if not axes.any():
        return overlong

    placed = []
    for index in np.unique(choice[axes]):
        stencil = _stencil(analysis, forecast.m[index])
        reach, side = samples.place(stencil, forecast.reach[index])
        chosen = axes & (choice == index)
        placed.append(
            (stencil, reach, side, chosen, np.where(chosen[:, None], stencil.offsets(reach, side), np.nan))
        )
    sampled = yield from samples.run(np.hstack([offsets for *_, offsets in placed]))
    new, start = old, 0
    for stencil, reach, side, chosen, _ in placed:
        columns = slice(start, start := start + stencil.nodes.size)
        part = Sampled(sampled.offsets[:, columns], sampled.runs[:, columns])
        new = new.updated(Formulas.of(stencil, reach, side, part), chosen)
    analysis = Analysis(samples, analysis.outputs, draws=False)
    before, after = (
        np.fmax.reduce(analysis.relative(formula_error(analysis, each)), axis=0) for each in (old, new)
    )
    samples.formulas = old.updated(new, ~(after > before))
    return np.zeros_like(unmet)


def _stencil(analysis: Analysis, m: int) -> Stencil:
    task = analysis.samples.task
    return chebyshev(int(m)) if task.method == "refined" else nmxfd(int(m), task.span)


def _new_steps(
    samples: Differences, forecast: _Forecast, axis: int, index: int, room: Floats, insist: bool
) -> tuple[float, Floats]:
    """The reach of a stencil, and those of its steps that have no like on this axis yet, widest first.

    With `insist`, a larger stencil is taken if the chosen one is already there.
    """
    tried = samples.axes.offsets[axis]
    reach, steps = np.nan, np.empty(0)
    for m, reaches in zip(forecast.m[index:], forecast.reach[index:], strict=True):
        stencil = chebyshev(int(m))
        placed, side = samples.region.place(np.minimum(reaches, samples.limit), room, stencil.m)
        reach, offsets = placed[axis], stencil.offsets(placed, side)[axis]
        steps = offsets[np.argsort(-np.abs(offsets), kind="stable")]
        # Each step that was tried stands in for the nearest new one, if that is near enough.
        for old in tried[~np.isnan(tried)]:
            distance = np.nan_to_num(np.abs(np.log(steps / old)), nan=np.inf)
            if steps.size and distance.min() < np.log(DISTINCT):
                steps = np.delete(steps, distance.argmin())
        if steps.size or not insist:
            break
    return reach, steps


def _within_budget(samples: Differences, wanted: Floats, needed: Ints, priority: Floats) -> Floats:
    """The steps needed now, and then the rest of those wanted as far as slots would otherwise sit idle."""
    rank = np.arange(wanted.shape[1])
    now = rank < needed[:, None]
    slots, count = samples.task.request.slots or 1, int(needed.sum())
    early = ~now & ~np.isnan(wanted)
    # Running some of them early would not save the round.
    chosen = now | early if early.sum() <= -count % slots else now
    axis, column = np.nonzero(chosen)
    order = np.lexsort([column, -np.nan_to_num(priority[axis], nan=np.inf), column // 2, ~now[axis, column]])
    paid = order[: int(min(samples.evaluations.left, order.size))]
    offsets = np.full_like(wanted, np.nan)
    offsets[axis[paid], column[paid]] = wanted[axis[paid], column[paid]]
    return offsets
