"""The plan for the full accuracy of m pairs: two pilot rounds, the stencil, and another where it was poor."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.close_look import denser_probe, fine_probe, longer_probe
from gradfan_core.gradient.conclusion import conclude, formula_error
from gradfan_core.gradient.differences import Differences, Formulas, affordable
from gradfan_core.gradient.report import report, shortfall
from gradfan_core.gradient.rescaling import FIRST_STEP, retreat, silent, too_long, too_short, widen, zoom
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.steps import IRREGULAR, best_reach, voters
from gradfan_core.gradient.task import Task
from gradfan_core.sampling.evaluations import Rounds
from gradfan_core.sampling.probe import FINE_NODES, MORE_NODES, WIDE_NODES, Probe
from gradfan_core.sampling.stencil import SKEWED_PAIR, Stencil, chebyshev, nmxfd

MOST_REPAIRS = 4
_PILOT = 0.67
"""The second pair's step as a share of the reach expected, which puts it between two of the stencil's."""
_WORTH_REDOING = 10
"""A stencil is run again if that promises an error this many times smaller."""
_AMPLE = 1e-7
"""A relative error that is not worth a second stencil."""
_MOST_PAIRS = 32
_HOPE = 3
"""A bar from few pairs can be this much wider than noise alone would make it."""


def full(task: Task) -> Rounds[GradientResult]:
    samples = Differences(task)
    reach = FIRST_STEP * samples.size
    piloted, probe = np.zeros_like(task.tuned), None
    if task.tuned.any() and samples.evaluations.left - task.least_cost > WIDE_NODES.size:
        reach, piloted, probe = yield from _pilot(samples)
    stencil = chebyshev(task.m) if task.method == "refined" and task.tuned.any() else task.stencil
    if not task.tuned[task.region.free].all():
        stencil = task.stencil
    yield from first_stencil(samples, stencil, np.where(task.tuned, reach, task.reach), probe=probe)
    for _ in range(MOST_REPAIRS):
        if not (yield from _repair(samples, stencil)):
            break
    estimate = conclude(samples)
    # Twice the pairs at the same reach have the earlier ones among them.
    while task.request.m is None and not task.baseline and (shortfall(task, estimate) > 1).any():
        excess = shortfall(task, estimate)
        noisy = (
            (excess > 1)
            & (excess < _HOPE * np.sqrt(_MOST_PAIRS / stencil.m))
            & (estimate.parts["noise"] > estimate.error / 2)
        )
        cost = 2 * stencil.m * task.n
        if not noisy.any() or stencil.m >= _MOST_PAIRS or cost * 2 > samples.evaluations.left:
            break
        stencil = nmxfd(2 * stencil.m, task.span)
        samples.formulas = yield from samples.run_stencil(stencil, samples.formulas.reach, task.region.free)
        estimate = conclude(samples)
    return report(task, samples.evaluations, estimate, [Finding("untuned", task.tuned & ~piloted)])


def first_stencil(
    samples: Differences,
    stencil: Stencil,
    reach: Floats,
    seeds: np.ndarray | int = 0,
    probe: Probe | None = None,
) -> Rounds[None]:
    """Raises `JobFailed` if every run fails, unless x itself works, so that shorter steps may too."""
    samples.formulas = yield from samples.run_stencil(
        stencil, reach, samples.region.free, probes=[probe], seeds=seeds
    )
    if samples.evaluations.shape is None and samples.evaluations.left > stencil.nodes.size:
        yield from samples.run(np.empty((reach.size, 0)), centre=True)
    samples.give_up_unless_any_succeeded()


def after_failures(samples: Differences) -> tuple[Floats, Bools]:
    """The axes that lost more than half their pairs, and the reach to try next along every axis."""
    formulas = samples.formulas
    lost = samples.region.free & (2 * formulas.good_pairs(samples.evaluations) < formulas.m)
    # Runs that fail at random would fail again at the same points, so the steps are moved a little.
    return np.where(
        samples.place(samples.task.stencil, formulas.reach)[1] == formulas.side, 0.9, 1
    ) * formulas.reach, lost


def _pilot(samples: Differences) -> Rounds[tuple[Floats, Bools, Probe | None]]:
    """x, a probe and a pair on each axis, then the fine probe and a second pair.

    Returns the reach, the axes tried, and any further probe to run beside the stencil.
    """
    task, region = samples.task, samples.region
    spare = samples.evaluations.left - task.least_cost - 1 - WIDE_NODES.size
    axes = affordable(task.tuned, 2, spare)
    probes = [Probe.wide(region, np.fmin(samples.limit, task.reach))]
    later = task.least_cost + 2 * int(axes.sum()) + FINE_NODES.size
    yield from samples.run_stencil(
        SKEWED_PAIR, FIRST_STEP * samples.size, axes, probes=probes, centre=True, later=later
    )
    samples.give_up_unless_any_succeeded()
    yield from retreat(samples, axes, task.least_cost)

    analysis = Analysis(samples, voters(samples))
    again = affordable(axes & (analysis.count > 1).any(axis=0), 2, samples.evaluations.left - task.least_cost)
    if again.any():
        # Every method looks as far as a fitted slope would, so that a narrow stencil cannot miss the trend.
        reach = _PILOT * best_reach(analysis, chebyshev(4), again, fitted=True)[0]
        reach = np.where(silent(analysis), _PILOT * IRREGULAR * samples.limit, reach)
        first = np.fmax.reduce(np.abs(samples.good_steps), axis=1)
        # A second pair close to the first would add little.
        reach = np.where(reach > first, np.maximum(reach, 2.3 * first), np.minimum(reach, first / 2.3))
        spare = samples.evaluations.left - task.least_cost - 2 * again.sum()
        probes = [fine_probe(analysis)] if spare >= FINE_NODES.size else []
        if spare >= FINE_NODES.size + MORE_NODES.size:
            probes.append(denser_probe(analysis))
        yield from samples.run_stencil(SKEWED_PAIR, reach, again, probes=probes, later=task.least_cost)
        analysis = Analysis(samples, voters(samples))
    # A weak response may still rise out of the noise once the stencil has been run.
    clear = ~silent(analysis) | analysis.flat.all(axis=0) | region.bounded
    analysis = yield from widen(analysis, too_short(analysis) & clear, task.least_cost)
    fitted = task.method == "refined"
    reach, _ = best_reach(analysis, chebyshev(task.m) if fitted else task.stencil, axes, fitted=fitted)
    reach = np.where(silent(analysis), IRREGULAR * samples.limit, reach)
    probe = longer_probe(analysis) if samples.evaluations.left - task.least_cost >= FINE_NODES.size else None
    return np.where((analysis.count > 1).any(axis=0), reach, FIRST_STEP * samples.size), axes, probe


def _repair(samples: Differences, stencil: Stencil) -> Rounds[bool]:
    """Runs the stencil again along the axes that need it. Returns whether there were any."""
    task, cost = samples.task, stencil.nodes.size
    reach, lost = after_failures(samples)
    lost &= ~task.tuned | ~np.isnan(samples.good_steps).all(axis=1)
    if task.tuned.any() and samples.evaluations.left >= cost:
        analysis = Analysis(samples, voters(samples))
        analysis = yield from widen(analysis, too_short(analysis), cost)
        error = formula_error(analysis, samples.formulas)
        ample = (analysis.relative(error) < _AMPLE) | analysis.flat
        better, expected = best_reach(analysis, stencil, task.tuned, fitted=task.method == "refined")
        moved = np.abs(np.log(samples.place(stencil, better)[0] / samples.formulas.reach)) > np.log(2)
        poor = (~ample & (error > _WORTH_REDOING * expected)).any(axis=0) & moved
        lost &= ~(task.tuned & ample.all(axis=0))
        reach = np.where(task.tuned & moved, better, reach)
        smooth = yield from zoom(analysis, too_long(analysis, np.fmin(error, expected)), cost)
        reach, lost = np.where(np.isnan(smooth), reach, 4.3 * smooth), lost | poor | ~np.isnan(smooth)
    axes = affordable(lost, cost, samples.evaluations.left)
    if not axes.any():
        return False
    again = yield from samples.run_stencil(stencil, reach, axes)
    samples.formulas = samples.formulas.updated(again, axes & _improves(samples, again))
    return True


def _improves(samples: Differences, again: Formulas) -> Bools:
    """Where a new stencil lost no more runs than the last and, if its own slope is the answer, is closer."""
    evaluations, formulas = samples.evaluations, samples.formulas
    gained = again.good_pairs(evaluations) - formulas.good_pairs(evaluations)
    if samples.task.method == "refined" or not samples.task.tuned.any():
        return gained >= 0
    analysis = Analysis(samples, voters(samples))
    old, new = (
        np.nansum(np.sqrt(analysis.relative(formula_error(analysis, f))), axis=0) for f in (formulas, again)
    )
    return np.where(gained == 0, new <= old, gained > 0)
