"""The plan for differences along the axes: tune, run the stencil, and redo the axes that need it."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.conclusion import conclude, one_sided
from gradfan_core.gradient.ledger import Rounds
from gradfan_core.gradient.probe import FINE
from gradfan_core.gradient.reach import best_reach, sensitivity
from gradfan_core.gradient.readings import Probes
from gradfan_core.gradient.report import report
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.survey import Survey, Sweep
from gradfan_core.gradient.task import Task
from gradfan_core.gradient.tuning import FIRST_STEP, affordable, tune
from gradfan_core.points import Points

MOST_REPAIRS = 4


def differences(task: Task) -> Rounds[GradientResult]:
    survey, probes = Survey(task), Probes()
    reach = FIRST_STEP * survey.scale
    if task.tuned.any() and survey.ledger.left - task.least_cost > FINE.size:
        reach = yield from tune(survey, probes)
    untuned = task.tuned & np.isnan(survey.sweeps[0].offsets[:, 0]) if survey.sweeps else task.tuned
    stencil = yield from first_stencil(survey, np.where(task.tuned, reach, task.reach))

    analysis = Analysis(survey, probes)
    broken = analysis.broken
    for _ in range(MOST_REPAIRS):
        if _narrow(analysis, stencil):
            analysis = Analysis(survey, probes)
        reach, axes = _faults(analysis, stencil)
        axes = affordable(axes, task.stencil.nodes.size, survey.ledger.left)
        if not axes.any():
            break
        stencil = yield from redo(survey, stencil, reach, axes)
        analysis = Analysis(survey, probes)
        broken = broken | analysis.broken
    findings = [Finding("not_smooth", broken), Finding("untuned", untuned)]
    return report(task, survey.ledger, conclude(analysis, stencil, findings))


def first_stencil(survey: Survey, reach: Floats) -> Rounds[Sweep]:
    """Raises `JobFailed` if every run fails, unless x itself works, so that shorter steps may too."""
    task, ledger = survey.task, survey.ledger
    yield from survey.sweep(task.stencil, reach, task.region.free)
    if ledger.shape is None and ledger.left > task.stencil.nodes.size:
        centre = yield from ledger.run(Points.whole(task.region.x, task.seeds(0)))
        if not task.problem.seeded:
            survey.note_centre(centre[:, 0])
    if ledger.shape is None:
        raise ledger.give_up("every run failed")
    return survey.sweeps[-1]


def redo(survey: Survey, stencil: Sweep, reach: Floats, axes: Bools) -> Rounds[Sweep]:
    """Runs the stencil again along `axes`, and keeps the new one unless more of it failed."""
    survey.horizon = np.where(
        axes & (reach < stencil.reach / 4), np.minimum(survey.horizon, 2 * reach), survey.horizon
    )
    yield from survey.sweep(survey.task.stencil, reach, axes)
    again = survey.sweeps[-1]
    return stencil.updated(again, axes & ((again.pairs >= stencil.pairs) | (stencil.reach > survey.horizon)))


def after_failures(survey: Survey, stencil: Sweep) -> tuple[Floats, Bools]:
    """The axes that lost more than half their pairs, and the reach to try next along every axis."""
    task = survey.task
    lost = task.region.free & (2 * stencil.pairs < task.m)
    if not lost.any():
        return stencil.reach, lost
    tried = sum(~np.isnan(sweep.offsets[:, 0]) for sweep in survey.sweeps)
    lost &= (tried <= MOST_REPAIRS) | survey.answered()
    # Runs that fail at random would fail again at the same points, so the steps are moved a little.
    moved = np.where(one_sided(task, stencil) & (stencil.side == 0), 1, 0.9) * stencil.reach
    return np.where(survey.keep_signs(), 0.02 * np.abs(task.region.x), moved), lost


def _narrow(analysis: Analysis, stencil: Sweep) -> bool:
    """Drops the pilot points of rough lines, if they lie well beyond the stencil."""
    axes = analysis.rough.any(axis=0) & (analysis.lines.extent > 1.01 * stencil.reach)
    analysis.survey.horizon = np.where(axes, stencil.reach, analysis.survey.horizon)
    return bool(axes.any())


def _faults(analysis: Analysis, stencil: Sweep) -> tuple[Floats, Bools]:
    """The axes worth another stencil, and its reach."""
    survey, task, slopes = analysis.survey, analysis.survey.task, analysis.slopes
    reach, lost = after_failures(survey, stencil)
    if not task.tuned.any():
        return reach, lost
    worth = sensitivity(analysis)
    lost &= ~(task.tuned & (slopes.error < 1e-6 * worth).all(axis=0))

    at_x = (analysis.broken & (analysis.breaks.clear == 0)).any(axis=0)
    settled = at_x & (stencil.reach < 1e-4 * survey.scale)
    rough = task.tuned & analysis.rough.any(axis=0) & ~settled
    reach = np.where(rough, np.minimum(stencil.reach / 8, np.where(at_x, 5e-5 * survey.scale, np.inf)), reach)

    error = slopes.error
    if task.request.method != "refined":
        error = error + np.nan_to_num(
            np.abs(task.stencil.combine(stencil.offsets, stencil.values)[0] - slopes.slope)
        )
    poor = task.tuned & ~settled & ~lost & ~rough & (error > 1e-4 * worth) & (analysis.lines.variation > 0)
    if poor.any():
        better, expected = best_reach(analysis, task.stencil, refined=task.request.method == "refined")
        better, _ = task.region.place(better, survey.room(), task.m, task.stencil.central)
        poor &= (error > 30 * expected) & (np.abs(np.log(better / stencil.reach)) > 1)
        reach = np.where(poor.any(axis=0), better, reach)
    return reach, lost | rough | poor.any(axis=0)
