"""The rounds before the stencil, which measure the noise and try two steps along each axis."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.ledger import Rounds
from gradfan_core.gradient.probe import FINE, FINE_WIDTH, WIDE, WIDE_WIDTH, Probe
from gradfan_core.gradient.reach import best_reach
from gradfan_core.gradient.readings import Probes
from gradfan_core.gradient.stencil import PILOT, nmxfd
from gradfan_core.gradient.survey import Survey, has_holes
from gradfan_core.gradient.task import Task
from gradfan_core.gradient.zoom import zoom_in
from gradfan_core.points import Points

PROBE_COST = 1 + FINE.size + WIDE.size
PILOT_COST = 4
"""Evaluations for each tuned axis."""
FIRST_STEP = 0.01
"""As a share of the scale. It is also the reach of an axis that the cap leaves untuned."""
_MOST_RETREATS = 4
_FEWEST_FINE = 4
_SECOND = 0.6
"""The second pair's step as a share of the reach expected, which puts it between two of the stencil's."""


def tune(survey: Survey, probes: Probes) -> Rounds[Floats]:
    """Returns the reach of each axis."""
    task = survey.task
    piloted = yield from _first_round(survey, probes)
    yield from _retreat(survey, piloted)
    analysis = Analysis(survey, probes)
    zoom = yield from zoom_in(analysis, _spare(survey) - 2 * piloted.sum())
    if zoom > 1:
        survey.horizon = np.where(
            piloted, np.minimum(survey.horizon, 0.9 * FIRST_STEP * survey.scale), survey.horizon
        )
        survey.scale = survey.scale / zoom
        yield from survey.sweep(PILOT, FIRST_STEP * survey.scale, piloted, later=task.least_cost)
    untuned = FIRST_STEP * survey.scale
    if len(probes.wide) > 1:
        analysis = Analysis(survey, probes)
    if not piloted.any() or not (analysis.measurable or np.isfinite(analysis.stated).all()):
        return _guess(analysis) if probes.fine is not None else untuned

    again = affordable(piloted, 2, _spare(survey))
    if again.any():
        reach, _ = best_reach(analysis, nmxfd(4, 2.0), refined=True, pilot=True)
        first = survey.sweeps[-1].reach
        reach = np.where(analysis.lines.count > 2, _SECOND * reach, 3 * first)
        # A second pair close to the first would add little.
        reach = np.where(reach > first, np.maximum(reach, 2 * first), np.minimum(reach, first / 2))
        lopsided = (survey.sweeps[-1].pairs == 0) & (survey.room().min(axis=0) < first)
        yield from survey.sweep(PILOT, np.where(lopsided, first / 40, reach), again, later=task.least_cost)
        analysis = Analysis(survey, probes)
    reach, _ = best_reach(analysis, task.stencil, refined=task.request.method == "refined")
    return np.where(analysis.lines.count > 2, reach, _guess(analysis))


def tuning_cost(task: Task) -> int:
    tuned = int(task.tuned.sum())
    return PROBE_COST + PILOT_COST * tuned if tuned else 0


def affordable(axes: Bools, cost: int, budget: float) -> Bools:
    """As many of the axes as the budget pays for."""
    return axes & (np.cumsum(axes) * cost <= budget)


def _spare(survey: Survey) -> float:
    return survey.ledger.left - survey.task.least_cost


def _first_round(survey: Survey, probes: Probes) -> Rounds[Bools]:
    """The centre, the fine probe, one pair on each axis and the wide probe, in that order of need."""
    task, region = survey.task, survey.task.region
    spare = _spare(survey)
    centre = [Points.whole(region.x)] if survey.centre is None else []
    fine = Probe.plan(region, FINE, np.clip(1e-3 / region.scale.max(), 1e-12, FINE_WIDTH))
    spare -= len(centre) + FINE.size
    piloted = affordable(task.tuned, 2, spare)
    wide = Probe.plan(region, WIDE, WIDE_WIDTH) if spare - 2 * piloted.sum() >= WIDE.size else None
    first = [*centre, *(probe.points(region) for probe in (fine, wide) if probe)]
    later = task.least_cost + 2 * int(piloted.sum())
    table = yield from survey.sweep(PILOT, FIRST_STEP * survey.scale, piloted, first=first, later=later)
    if survey.ledger.shape is None and survey.ledger.rounds:
        raise survey.ledger.give_up("every run failed")
    if centre:
        survey.note_centre(table[:, 0])
    close = table[:, len(centre) :][:, : FINE.size]
    if fine and np.count_nonzero(~np.isnan(close[0])) >= _FEWEST_FINE:
        probes.fine = fine.with_values(close)
    if wide:
        probes.wide.append(wide.with_values(table[:, -wide.nodes.size :], survey.centre))
    survey.sporadic = any(has_holes(p.nodes, np.isnan(p.values[0])) for p in (probes.fine, *probes.wide) if p)
    return piloted


def _retreat(survey: Survey, axes: Bools) -> Rounds[None]:
    """Steps inward along the axes where no run but the centre has succeeded."""
    for _ in range(_MOST_RETREATS):
        lost = affordable(axes & ~survey.answered(), 2, _spare(survey))
        if not lost.any():
            return
        yield from survey.sweep(PILOT, FIRST_STEP * survey.scale, lost, later=survey.task.least_cost)


def _guess(analysis: Analysis) -> Floats:
    """The reach for a function that changes by its own size over the scale of each coordinate."""
    relative = np.fmax.reduce(analysis.noise / np.fmax.reduce(np.abs(analysis.values), axis=(1, 2)))
    share = relative ** (1 / 7 if analysis.survey.task.request.method == "refined" else 1 / 3)
    reach: Floats = np.clip(np.nan_to_num(share, nan=FIRST_STEP), 1e-5, 0.05) * analysis.survey.scale
    return reach
