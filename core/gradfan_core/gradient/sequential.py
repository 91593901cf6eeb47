"""The plan that pays only for the accuracy asked: a pair on each axis, then more where needed."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.estimation.error_budget import remainder
from gradfan_core.gradient.analysis import POOR, Analysis
from gradfan_core.gradient.close_look import fine_probe, longer_probe, unexplained
from gradfan_core.gradient.conclusion import conclude
from gradfan_core.gradient.differences import Differences, affordable
from gradfan_core.gradient.opening import doubts_centre, first_round, is_stale
from gradfan_core.gradient.refinement import add_pairs, add_stencils
from gradfan_core.gradient.report import Estimate, allowance, report, shortfall
from gradfan_core.gradient.rescaling import at_limit, retreat, silent, too_short, widen, zoom
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.steps import IRREGULAR, voters
from gradfan_core.gradient.task import Task
from gradfan_core.sampling.evaluations import KNOWN, NO_RUN, Rounds
from gradfan_core.sampling.probe import FINE_NODES, Probe
from gradfan_core.sampling.stencil import PAIR

_MOST_ROUNDS = 10
_BEST = 1e-15
"""The tolerance that stands for "as accurate as the budget allows"."""
_CLEAR = 10
"""A derivative this many times its error has one good digit."""
_LOOK_OUT = 0.6
"""The step that looks for what a probe met, as a share of the limit: enough to count as having reached it."""
_NEAR_ZERO = 0.01
"""A silent coordinate below this share of its ceiling is looked into whatever the tolerance."""


def sequential(task: Task) -> Rounds[GradientResult]:
    samples = Differences(task)
    yield from first_round(samples)
    samples.give_up_unless_any_succeeded()
    yield from retreat(samples, task.region.free, 0)
    if task.previous:
        yield from _check_previous(samples)
    estimate = conclude(samples)
    rtol = _tolerance(samples)
    if samples.previous is None and samples.evaluations.left >= 2 * FINE_NODES.size:
        analysis = Analysis(samples, voters(samples), draws=False)
        if unexplained(analysis).any() and (yield from _probe(samples, fine_probe(analysis))):
            yield from _probe(samples, longer_probe(Analysis(samples, analysis.outputs, draws=False)))
            estimate = conclude(samples)
    for _ in range(_MOST_ROUNDS):
        before = samples.evaluations.count
        if rtol and samples.evaluations.left:
            yield from _improve(samples, estimate, rtol)
        if samples.evaluations.count == before:
            break
        estimate = conclude(samples)
    return report(task, samples.evaluations, estimate)


def _check_previous(samples: Differences) -> Rounds[None]:
    """Drops the earlier gradient if the first round contradicts it, and measures the noise again."""
    analysis = Analysis(samples, voters(samples), draws=False)
    if doubts_centre(analysis):
        yield from _check_centre(samples)
        analysis = Analysis(samples, analysis.outputs, draws=False)
    if is_stale(analysis):
        samples.previous = None
        yield from _probe(samples, Probe.wide(samples.region, samples.limit))


def _check_centre(samples: Differences) -> Rounds[None]:
    """Runs x if the caller gave its value. Otherwise each single step gets its mirror image."""
    if samples.centre == KNOWN and samples.evaluations.left:
        samples.centre = NO_RUN
        yield from samples.run(np.empty((samples.size.size, 0)), centre=True)
    else:
        yield from _mirror(samples, (~np.isnan(samples.good_steps)).sum(axis=1) == 1)


def _mirror(samples: Differences, axes: Bools) -> Rounds[None]:
    """Completes a pair on each of these axes, half as far from x for each run that has failed there."""
    step = np.fmax.reduce(np.abs(samples.good_steps), axis=1, initial=np.nan)
    axes = affordable(axes & ~np.isnan(step), 2, samples.evaluations.left)
    if axes.any():
        yield from samples.run_stencil(PAIR, step / 2 ** (~np.isnan(samples.failed_steps)).sum(axis=1), axes)


def _tolerance(samples: Differences) -> float | None:
    """What later rounds aim at. An earlier gradient that still fits needs none."""
    rtol, given = samples.task.request.rtol, samples.task.given_previous
    if rtol or samples.previous:
        return rtol
    return (given.rtol or POOR**2) if given else _BEST


def _improve(samples: Differences, estimate: Estimate, rtol: float) -> Rounds[None]:
    """Runs whatever helps most, or nothing if the tolerance is met or out of reach."""
    task, region = samples.task, samples.region
    excess = shortfall(task, estimate, rtol)
    suspicious = any(outlier.offset == 0 for outlier in estimate.outliers)
    near_zero = samples.size < _NEAR_ZERO * region.ceiling
    unsure = near_zero & ~(np.abs(estimate.gradient) > _CLEAR * estimate.error).any(axis=0) & ~samples.widened
    unsure |= (estimate.flat | np.isnan(estimate.gradient)).all(axis=0) & region.free & ~at_limit(samples)
    grown = (samples.size > region.size) & (
        estimate.error * samples.size > allowance(task, estimate, rtol) * region.scale
    )
    excess = np.where(grown & ~estimate.flat, np.maximum(excess, 2), excess)
    if not ((excess > 1).any() or suspicious or unsure.any()):
        return
    analysis = Analysis(samples, voters(samples, excess.max(axis=1)))
    rows = analysis.outputs
    unmet = (excess[rows] > 1) & (analysis.count > 0)
    before = samples.evaluations.count
    # One step gives no slope if the run at x failed, or was left out.
    yield from _mirror(samples, (analysis.count < 2).all(axis=0) & unsure)
    if samples.evaluations.count > before:
        return
    yield from widen(analysis, too_short(analysis) & (unsure | unmet.any(axis=0)), 0)
    if samples.evaluations.count > before:
        return
    # Steps that change nothing may lie on one tread of a staircase.
    blind = silent(analysis) & unsure
    wider = (blind | (analysis.short_sighted & unmet).any(axis=0)) & ~at_limit(samples)
    wider = affordable(wider, 2, samples.evaluations.left)
    if wider.any():
        yield from samples.run_stencil(PAIR, IRREGULAR * samples.limit * np.where(blind, 1, _LOOK_OUT), wider)
        return

    target = allowance(task, estimate, rtol)[rows] * region.scale / np.maximum(samples.size, region.scale)
    # No run lowers the other terms, so the sampling error need only fall to where they drown it.
    fixed = np.hypot(analysis.budget.trend, analysis.budget.solver)
    target = np.fmax(remainder(target, fixed), np.where(fixed < target, 0, fixed / 2))
    unmet &= ~(estimate.error[rows] < np.hypot(fixed, target)) | (fixed == 0)
    add = add_stencils if task.method == "nmxfd" else add_pairs
    overlong = yield from add(analysis, unmet, target)
    if overlong.any() or suspicious:
        yield from _look_closer(analysis, overlong)


def _look_closer(analysis: Analysis, overlong: Bools) -> Rounds[None]:
    """Tells structure from noise with the fine probe, and then looks for steps that resolve it."""
    samples = analysis.samples
    if not analysis.lines.fine.any() and (yield from _probe(samples, fine_probe(analysis))):
        return
    step: Floats = yield from zoom(analysis, overlong, 2)
    axes = affordable(~np.isnan(step), 2, samples.evaluations.left)
    if axes.any():
        formulas = yield from samples.run_stencil(PAIR, step / 2.3, axes)
        samples.formulas = samples.formulas.updated(formulas, axes)


def _probe(samples: Differences, probe: Probe | None) -> Rounds[bool]:
    """Returns whether it could be run."""
    if probe is None or samples.evaluations.left < probe.offsets.size:
        return False
    yield from samples.run(np.empty((samples.size.size, 0)), probes=[probe])
    return True
