"""The first round of a sequential gradient, which is often its only one."""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.estimation.posterior import NORMAL_95
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.estimation.step_size import forward_step
from gradfan_core.gradient.analysis import FAR_NOISIER, Analysis
from gradfan_core.gradient.differences import Differences, Formulas, affordable
from gradfan_core.gradient.inheritance import Inheritance
from gradfan_core.gradient.steps import IRREGULAR
from gradfan_core.gradient.task import Task
from gradfan_core.sampling.evaluations import Rounds
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.samples import Sampled
from gradfan_core.sampling.stencil import FORWARD, PAIR, SKEWED_PAIR

_STEP_AT_ONE_PERCENT = 0.005
"""As a share of the size. Truncation grows as its square, so tighter tolerances take its root. Calibrated on
the price benchmark."""
_FORWARD_STEP = 1e-3
"""The best forward step for six printed digits: their square root."""
_USUAL_PROBE = 7
"""With x, enough points for a cubic and four residuals. Calibrated on the price benchmark."""
_LEAST_PROBE = 4
"""With x, enough points for a parabola and two residuals."""
_SHORT_PROBE = 0.01
"""As a share of the size. Its few points then lie about as far out as the first steps do."""
_CHECK_NODES = np.array([-5.0, 7])
"""Tenths of each axis's own step, so that the check's truncation error differs from theirs."""


def first_cost(task: Task) -> int:
    return 1 + 2 * task.n + (_CHECK_NODES.size if task.previous else _USUAL_PROBE)


def first_round(samples: Differences) -> Rounds[None]:
    """x, a probe, and a pair on each axis, or one step where that is enough or all that can be paid for."""
    task, region = samples.task, samples.region
    if task.previous and task.previous.size and len(task.previous.size) == region.x.size:
        # Only a size that was grown is kept: any other follows x.
        earlier = np.array(task.previous.size, dtype=float)
        grown = (earlier > 2 * np.abs(task.previous.x)) & (earlier <= region.ceiling)
        samples.size = np.where(grown, np.fmax(earlier, region.size), region.size)
    share = _STEP_AT_ONE_PERCENT * min((task.request.rtol or 0.01) / 0.01, 4) ** 0.3
    step, single = IRREGULAR * share * samples.size, np.zeros_like(region.free)
    if task.previous:
        step, single = _inherited_steps(samples, step)

    centre = task.request.value is None and (
        task.method == "refined" or samples.evaluations.left > 2 * task.n
    )
    spare = samples.evaluations.left - centre - task.n
    mirrors = int((region.free & ~single).sum())
    # A probe is paid for before the second point of any pair, since there is no error bar without it.
    least = _CHECK_NODES.size if task.previous else _LEAST_PROBE - (spare >= mirrors + _LEAST_PROBE - 1)
    count = int(np.clip(spare - mirrors, least, _USUAL_PROBE)) if spare >= least else 0
    poor = region.free & ~single & ~affordable(region.free & ~single, 1, spare - count)
    step, single = np.where(poor, IRREGULAR * _FORWARD_STEP * samples.size, step), single | poor
    if task.previous:
        unit = np.minimum(step, samples.limit) / 10
        probe = Probe.through(region, _CHECK_NODES, unit) if count >= _CHECK_NODES.size else None
    else:
        # Along a longer probe, so few points could not tell the curve from noise.
        limit = (
            samples.limit if count > _LEAST_PROBE else np.minimum(samples.limit, _SHORT_PROBE * samples.size)
        )
        probe = Probe.wide(region, limit, count) if count else None

    (reach, side), (ahead, direction) = samples.place(PAIR, step), samples.place(FORWARD, step)
    pair = SKEWED_PAIR if task.method == "refined" and probe else PAIR
    forward = np.column_stack([FORWARD.offsets(ahead, direction)[:, 0], np.full(step.size, np.nan)])
    offsets = np.where(single[:, None], forward, pair.offsets(reach, side))
    sampled = yield from samples.run(
        np.where(region.free[:, None], offsets, np.nan), probes=[probe], centre=centre
    )
    sampled = Sampled(np.where(single[:, None] & [False, True], 0, sampled.offsets), sampled.runs)
    sampled.runs[single, 1] = samples.centre
    samples.formulas = Formulas.of(PAIR, np.where(single, ahead, reach), np.where(single, 1, side), sampled)


def is_stale(analysis: Analysis) -> bool:
    """Whether the values contradict the earlier noise or curvature, or the check contradicts them."""
    fit, inherited = analysis.fit, analysis.inherited
    allowed = NOISIER * (fit.curvature_error + inherited.curvature_error)
    bent = (analysis.count > 2) & (np.abs(fit.curvature - inherited.curvature) > allowed)
    expected = np.fmax(inherited.noise.level[:, None], analysis.lines.line_floor)
    noisier = (analysis.slopes.fit.noise > FAR_NOISIER * expected).any(axis=1)
    unknown = (inherited.noise.freedom == 0) & ~analysis.flat.all(axis=1)
    return bool((bent | (analysis.contradiction > 0)).any() or (noisier | unknown).any())


def doubts_centre(analysis: Analysis) -> bool:
    """Whether a one-sided slope rests on the value at x, and the check finds that off the curve."""
    inherited, size = analysis.inherited, analysis.samples.size
    likely = np.fmax(np.abs(inherited.curvature) + inherited.curvature_error, analysis.response / size**2)
    off = np.zeros(len(likely), dtype=bool)
    for row, direction in analysis.wide_probes:
        bend = np.abs(_bend(analysis.lines.offsets[row], analysis.lines.values[:, row]))
        level = np.fmax(inherited.noise.upper, np.fmax.reduce(inherited.axis_noise, axis=1))
        noise = NOISIER * level / analysis.extent[:, row] ** 2
        off |= bend > NOISIER * (np.nansum(likely * direction**2, axis=1) + noise)
    return bool((off[:, None] & (analysis.count == 2)).any())


def _bend(offsets: Floats, values: Floats) -> Floats:
    """The second divided difference of each output's first three points."""
    slopes = np.diff(values[:, :3], axis=1) / np.diff(offsets[:3])
    bend: Floats = (slopes[:, 1] - slopes[:, 0]) / (offsets[2] - offsets[0])
    return bend


def _inherited_steps(samples: Differences, usual: Floats) -> tuple[Floats, Bools]:
    """The earlier steps, and the axes where one step and the known curvature are expected to be enough."""
    task = samples.task
    assert task.previous is not None
    step = np.array(task.previous.step, dtype=float)
    # A parameter that has shrunk may bend over a shorter distance.
    before = np.array(task.previous.size or np.abs(task.previous.x), dtype=float)
    step = np.where(step > 0, step * np.fmin(samples.size / before, 1), usual)
    if task.request.rtol is None or task.method != "refined" or not task.previous.noise:
        return step, np.zeros(step.size, dtype=bool)
    inherited = Inheritance.of(samples, np.arange(len(task.previous.noise)))
    noise, unknown = np.fmax(inherited.noise.upper[:, None], inherited.axis_noise), inherited.curvature_error
    largest = np.fmax.reduce(np.abs(inherited.gradient) * task.region.scale, axis=1, keepdims=True)
    allowed = task.request.rtol * largest / task.region.scale
    # The step that suits the output with the least to spare.
    own = np.minimum(forward_step(noise, unknown / NORMAL_95), step)
    excess = np.nan_to_num(_forward_error(noise, unknown, own) / allowed, nan=np.inf, posinf=np.inf)
    counts = largest[:, 0] > 0
    if not counts.any():
        return step, np.zeros(step.size, dtype=bool)
    short = own[counts][excess[counts].argmax(axis=0), np.arange(step.size)]
    enough = np.asarray((_forward_error(noise, unknown, short) < allowed / 2)[counts].all(axis=0))
    return np.where(enough, short, step), enough


def _forward_error(noise: Floats, curvature_error: Floats, step: Floats) -> Floats:
    error: Floats = np.hypot(NORMAL_95 * np.sqrt(2) * noise / step, curvature_error * step)
    return error
