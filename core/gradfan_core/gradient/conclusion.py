"""Turns the last stencil, and the analysis of all points, into derivatives with error bars."""

from collections.abc import Sequence

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.analysis import ROUGH, Analysis
from gradfan_core.gradient.report import Estimate
from gradfan_core.gradient.slopes import fit_slopes
from gradfan_core.gradient.stencil import PILOT
from gradfan_core.gradient.survey import Sweep
from gradfan_core.gradient.task import Task

NORMAL_95 = 1.96
_SOLVER_BIAS = 21
"""Measured on SciPy's adaptive ODE solvers, where it covers about four entries in five."""


def conclude(analysis: Analysis, stencil: Sweep, findings: Sequence[Finding]) -> Estimate:
    task, slopes, breaks = analysis.survey.task, analysis.slopes, analysis.breaks
    whole = stencil.pairs == task.m
    regular = whole & ((stencil.side == 0) | (not task.stencil.central))
    weighted = regular & (task.request.method != "refined")
    gradient, gain = task.stencil.combine(stencil.offsets, stencil.values)
    best = np.where(analysis.broken, breaks.slope, slopes.slope)
    gradient, gain = np.where(weighted, gradient, best), np.where(weighted, gain, slopes.gain)

    stated = ~np.isnan(analysis.stated)
    measured = analysis.measured
    noise, upper = (
        np.where(stated, analysis.stated, level if analysis.measurable else np.nan)[:, None]
        for level in (measured.typical, measured.upper)
    )
    doubt = np.where(analysis.broken, breaks.doubt, slopes.error * np.where(analysis.rough, 5, 1))
    error = np.abs(gradient - best) + doubt
    error[:, analysis.lines.count < (3 if analysis.probes.fine else 4)] = np.nan
    error, understated = _with_lipschitz(
        analysis, stencil, weighted, gain, error, np.abs(gradient - best) - doubt
    )
    unresolved = _unresolved(analysis)
    hidden = _hidden_slope(analysis, gradient, error) + _overstepped(analysis)
    numerical = _solver_bias(analysis) + _gap_to_trend(analysis, gradient)
    error = np.where(unresolved | np.isnan(noise), np.nan, error + hidden + numerical)

    # The least noise that the arithmetic works with is no property of an output that is always zero.
    zero = (np.nan_to_num(analysis.values) == 0).all(axis=(1, 2))[:, None] & ~stated[:, None]
    noise, upper, error = (np.where(zero, 0 * figure, figure) for figure in (noise, upper, error))

    unknown = np.isnan(error) & ~np.isnan(gradient) & ~unresolved
    return Estimate(
        gradient=gradient,
        error=error,
        variance=(noise * gain) ** 2,
        most_variance=(upper * gain) ** 2,
        noise=noise[:, 0],
        sigma=sigma_used(task, stencil),
        one_sided=one_sided(task, stencil),
        degraded=~whole | (analysis.survey.sweeps[0].pairs < task.m) & ~task.tuned & (not task.tuned.any()),
        value=analysis.survey.centre,
        bias_bound=bias_bound(task, stencil, weighted),
        findings=[
            *findings,
            *stencil_findings(task, stencil, (analysis.lines.variation == 0) & (analysis.lines.count > 1)),
            Finding("step_too_large", unresolved | (hidden > 0) | (analysis.rough & ~analysis.broken)),
            Finding("fine_structure", analysis.zoomed[:, None]),
            Finding("solver_noise", ((analysis.jumps > 0) & ~analysis.zoomed)[:, None]),
            Finding(
                "noise_understated",
                (measured.lower > 2 * analysis.stated)[:, None]
                & analysis.understated[:, None]
                & (measured.lower > 30 * analysis.floor)[:, None],
            ),
            Finding("noise_unknown", np.isnan(noise)),
            Finding("bias_unknown", unknown & ~np.isnan(noise)),
            Finding("lipschitz_understated", understated),
        ],
    )


def sigma_used(task: Task, stencil: Sweep) -> Floats:
    return np.where(stencil.reach == task.reach, task.sigma, stencil.reach / task.span)


def one_sided(task: Task, stencil: Sweep) -> Bools:
    """Axes whose stencil was placed on one side of x, or has lost the other."""
    good = np.where(np.isnan(stencil.values[0]), 0, stencil.offsets)
    both: Bools = (good.max(axis=1) > 0) & (good.min(axis=1) < 0)
    return ~both if task.stencil.central else stencil.side != 0


def bias_bound(task: Task, stencil: Sweep, weighted: Bools) -> float:
    """The paper's bound, which holds only for its weights on central pairs."""
    free, lipschitz = task.region.free, task.request.hessian_lipschitz
    if lipschitz is None or not task.stencil.central or not weighted[free].all():
        return np.nan
    return float(lipschitz * np.hypot.reduce(stencil.reach[free] ** 2) / 6)


def stencil_findings(task: Task, stencil: Sweep, unchanged: Bools) -> list[Finding]:
    """An output may well ignore some coordinates, but not all of them; and some output should heed each."""
    idle = np.asarray((unchanged | ~task.region.free).all(axis=1, keepdims=True) | unchanged.all(axis=0))
    return [
        Finding("constant_output", idle),
        Finding("step_shortened", (stencil.reach < task.reach) & (stencil.pairs > 0)),
    ]


def _with_lipschitz(
    analysis: Analysis, stencil: Sweep, weighted: Bools, gain: Floats, error: Floats, least_bias: Floats
) -> tuple[Floats, Bools]:
    """The error from the caller's bound on the bias, except where the values contradict it; and where."""
    task = analysis.survey.task
    if task.request.hessian_lipschitz is None or not task.stencil.central:
        return error, np.zeros(error.shape, dtype=bool)
    noise = np.fmax(analysis.noise[:, None], analysis.slopes.noise)
    bounded = task.stencil.bias(stencil.reach, task.request.hessian_lipschitz) + NORMAL_95 * noise * gain
    contradicted = weighted & (least_bias > bounded)
    return np.where(weighted & ~contradicted & ~analysis.broken, bounded, error), contradicted


def _unresolved(analysis: Analysis) -> Bools:
    """Lines whose values are so unlike a smooth curve that they set no limit on the slope at x."""
    lines, region = analysis.lines, analysis.survey.task.region
    scattered = analysis.slopes.noise > 0.1 * np.fmax.reduce(lines.variation, axis=1, keepdims=True)
    unexplained = np.isnan(analysis.stated) | analysis.understated
    far = (lines.extent > np.maximum(region.scale, 1)) & (analysis.probes.fine is None) & unexplained[:, None]
    unresolved: Bools = ~analysis.broken & (lines.variation > 0) & scattered & (far | analysis.rough)
    return unresolved


def _overstepped(analysis: Analysis) -> Floats:
    """Where given steps go far beyond the scale, the slope that the scatter has if it is part of f."""
    lines, scatter, task = analysis.lines, analysis.slopes.noise, analysis.survey.task
    scale = np.maximum(task.region.scale, 1)
    scatter = np.where(analysis.broken, np.fmax(scatter, analysis.breaks.misfit), scatter)
    explained = scatter < np.fmax(100 * lines.floor, 2 * analysis.stated[:, None])
    return np.where(
        ~task.tuned & (lines.extent > 2 * scale) & ~explained & (lines.count > 3), 4 * scatter / scale, 0
    )


def _hidden_slope(analysis: Analysis, gradient: Floats, error: Floats) -> Floats:
    """What the finest steps show and the stencil misses, where f is smooth only very near x; or 0."""
    probe, lines = analysis.probes.fine, analysis.lines
    rough = analysis.jumps * lines.loudness.max(axis=1) > ROUGH * np.fmax.reduce(lines.variation, axis=1)
    if probe is None or not rough.any():
        return np.zeros_like(error)
    local = fit_slopes(analysis.readings.fine, analysis.readings.fine_noise.cautious)
    gap = np.abs(local.slope[:, 0] - np.nansum(gradient * probe.step, axis=1))
    allowed = local.error[:, 0] + np.nansum(error * np.abs(probe.step), axis=1)
    missed = (rough & (gap > 3 * allowed))[:, None] & (probe.step != 0)
    return np.where(missed, gap[:, None] / np.abs(probe.step), 0)


def _gap_to_trend(analysis: Analysis, gradient: Floats) -> Floats:
    """Slight ripples may be physics or a mesh's error, so the error bar reaches the slope without them."""
    height = analysis.probes.ripples[:, None]
    if not height.any():
        return np.zeros_like(gradient)
    first = analysis.survey.sweeps[0]
    trend = np.nan_to_num(PILOT.combine(first.offsets, first.values)[0])
    return np.where(height > 0, np.abs(gradient - trend) + NORMAL_95 * height / first.reach, 0)


def _solver_bias(analysis: Analysis) -> Floats:
    """The smooth error that comes with a solver's jumps.

    A jump is the error of one of its steps, and the bias that of all of them. At the usual fifth order,
    their number grows as the tolerance to the power −1/5.
    """
    lines, scale = analysis.lines, analysis.survey.task.region.scale
    response = np.fmax.reduce(lines.variation / (2 * lines.extent) * scale, axis=1)
    bias: Floats = _SOLVER_BIAS * (analysis.jumps**0.8 * response**0.2)[:, None] / scale
    return np.where(analysis.jumps[:, None] > 0, bias, 0)
