"""Turns the samples into derivatives with error bars, a few outputs at a time so that memory stays small."""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.estimation.error_budget import PARTS, ErrorBudget, remainder
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.posterior import NORMAL_95
from gradfan_core.estimation.subsets import FEWEST
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.calibration import calibrate
from gradfan_core.gradient.diagnosis import diagnose, misplaced_runs
from gradfan_core.gradient.differences import Differences, Formulas
from gradfan_core.gradient.report import Estimate
from gradfan_core.gradient.steps import DISTINCT, MOST_VOTERS
from gradfan_core.gradient.task import Task

_VALUES_AT_ONCE = 200_000


def conclude(samples: Differences) -> Estimate:
    task, evaluations = samples.task, samples.evaluations
    assert evaluations.shape is not None
    present = np.delete(np.arange(evaluations.shape.size), evaluations.shape.missing)
    estimate = Estimate.unknown(evaluations.shape.size, sigma_used(task, samples.formulas))
    estimate.one_sided[:], estimate.degraded[:] = one_sided(samples), degraded(samples)
    width = max(_VALUES_AT_ONCE // samples.lines().runs.size, MOST_VOTERS)
    for start in range(0, present.size, width):
        analysis = Analysis(samples, present[start : start + width], draws=present.size <= MOST_VOTERS)
        _fill(estimate, analysis)
    estimate.bias_bound = bias_bound(task, samples.formulas, _regular(samples, samples.formulas))
    estimate.calibration = lambda: calibrate(samples, estimate, analysis)
    return estimate


def formula_error(analysis: Analysis, formulas: Formulas) -> Floats:
    """The part of each entry's error that other steps could lower, if these formulas gave the answer."""
    slope, _ = _answer(analysis, formulas)
    error: Floats = np.abs(slope - analysis.slope) + analysis.budget.sampling
    return error


def sigma_used(task: Task, formulas: Formulas) -> Floats:
    return np.where(formulas.reach == task.reach, task.sigma, formulas.reach / task.span)


def one_sided(samples: Differences) -> Bools:
    """Axes whose stencil was placed on one side of x, or that have lost the other."""
    lopsided: Bools = samples.formulas.side != 0
    if samples.task.method != "forward":
        steps = samples.good_steps
        near = np.abs(steps) <= DISTINCT * samples.formulas.reach[:, None]
        lopsided |= ~(((steps > 0) & near).any(axis=1) & ((steps < 0) & near).any(axis=1))
    return lopsided


def degraded(samples: Differences) -> Bools:
    """Axes that lost a run of their stencil, or of the one that the caller's sigma asked for."""
    failed = ~np.isnan(samples.failed_steps).all(axis=1)
    partial = samples.formulas.good_pairs(samples.evaluations) < samples.formulas.m
    return partial | failed & (~samples.task.tuned | samples.task.sequential)


def bias_bound(task: Task, formulas: Formulas, regular: Bools) -> float:
    """The paper's bound, which holds only for its weights on central pairs."""
    free, lipschitz = task.region.free, task.request.hessian_lipschitz
    if lipschitz is None or not task.stencil.central or not regular[free].all():
        return np.nan
    return float(lipschitz * np.hypot.reduce(formulas.reach[free] ** 2) / 6)


def _regular(samples: Differences, formulas: Formulas) -> Bools:
    """The axes along which the method's own formula can be used."""
    task = samples.task
    whole = (formulas.good_pairs(samples.evaluations) == formulas.m) & (formulas.m > 0)
    regular: Bools = whole & ((formulas.side == 0) | (not task.stencil.central)) & (task.method != "refined")
    return regular


def _answer(analysis: Analysis, formulas: Formulas) -> tuple[Floats, Bools]:
    """Each entry's derivative, and where it is the formula's. A given sigma always gets the formula."""
    samples = analysis.samples
    used: Ints = np.hstack([formulas.ahead, formulas.behind])
    in_formula = (analysis.runs[: len(used), :, None] == used[:, None, :]).any(axis=2)
    spoiled = (in_formula & np.isnan(analysis.values) & ~np.isnan(analysis.lines.values[:, : len(used)])).any(
        axis=2
    )
    slope = formulas.slopes(samples.evaluations, analysis.outputs)
    spoiled |= analysis.roughness.recurrent & (np.abs(slope - analysis.slope) > analysis.fit.half_width)
    weighted = _regular(samples, formulas) & ~(spoiled & samples.task.tuned)
    return np.where(weighted, slope, analysis.slope), weighted


def _fill(estimate: Estimate, analysis: Analysis) -> None:
    samples, fit, rows = analysis.samples, analysis.fit, analysis.outputs
    gradient, weighted = _answer(analysis, samples.formulas)
    gain = np.where(weighted, samples.formulas.gain, fit.gain)
    budget = analysis.budget
    # The formula's error is at most its distance from the fitted slope, plus that slope's own error.
    sampling = np.abs(gradient - analysis.slope) + budget.sampling + 2 * np.abs(np.spacing(gradient))
    noise = np.minimum(budget.noise * gain / fit.gain, sampling)
    budget = replace(budget, noise=noise, truncation=remainder(sampling, noise))

    measured = analysis.slopes.noise
    # Rounding errors often cancel at mirrored points, so three points on a line cannot limit the noise.
    sighted = ((~np.isnan(analysis.lines.values)).sum(axis=2) >= FEWEST).any(axis=1)
    known = (measured.freedom > 0) & (sighted | (analysis.lines.hint.freedom > 0))
    unmeasured = ~known[:, None]
    # Two points say nothing of the curvature, and nothing has checked a guess at it.
    unchecked = (analysis.count < 3) & (not samples.probes)
    budget, bounded, understated = _with_lipschitz(analysis, budget, weighted & ~unmeasured, gain, gradient)
    unknown = unmeasured | unchecked & ~bounded | analysis.unresolved

    # The least noise that the arithmetic works with is no property of an output that is always zero.
    stated = ~np.isnan(analysis.stated)
    unit = np.where((np.nan_to_num(analysis.lines.values) == 0).all(axis=(1, 2)) & ~stated, 0.0, 1)[:, None]
    level, upper = (
        unit * np.where(stated[:, None], analysis.stated[:, None], np.where(unmeasured, np.nan, figure))
        for figure in (fit.noise, Noise(fit.noise, fit.freedom).upper)
    )
    estimate.gradient[rows] = gradient
    for name in PARTS:
        estimate.parts[name][rows] = np.where(unknown, np.nan, unit * getattr(budget, name))
    estimate.variance[rows] = (level * gain) ** 2
    estimate.most_variance[rows] = np.where(np.isfinite(gradient), (upper * gain) ** 2, 0).sum(axis=1)
    estimate.noise[rows] = unit[:, 0] * np.where(known, measured.level, np.nan)
    estimate.value[rows] = samples.evaluations.values(np.array(samples.centre), rows)
    estimate.jumps[rows] = analysis.jumps.max(axis=1)
    estimate.outliers += misplaced_runs(analysis)
    findings = diagnose(analysis) | {
        "noise_unknown": unmeasured,
        "bias_unknown": unchecked & ~bounded & ~unmeasured & ~np.isnan(gradient),
        "lipschitz_understated": understated,
    }
    for code, where in findings.items():
        estimate.note(code, rows, where)


def _with_lipschitz(
    analysis: Analysis, budget: ErrorBudget, weighted: Bools, gain: Floats, gradient: Floats
) -> tuple[ErrorBudget, Bools, Bools]:
    """The budget with the caller's bound on the bias, where it is used, and where the values contradict it.

    That bound is the tighter one from the paper's proof: H·Σ a_j·t_j² / 6, for pairs at ±t_j.
    """
    samples, nowhere = analysis.samples, np.zeros_like(weighted)
    task, formulas = samples.task, samples.formulas
    if task.request.hessian_lipschitz is None or not task.stencil.central:
        return budget, nowhere, nowhere
    steps = formulas.reach[:, None] * np.arange(1, formulas.ahead.shape[1] + 1) / formulas.m[:, None]
    bias = task.request.hessian_lipschitz * (2 * formulas.coefficient * steps**3).sum(axis=1) / 6
    noise = (
        NORMAL_95
        * np.where(analysis.fit.freedom >= 1, analysis.fit.noise, analysis.lines.floor[:, None])
        * gain
    )
    contradicted = weighted & (np.abs(gradient - analysis.slope) - analysis.budget.sampling > bias + noise)
    bounded = weighted & ~contradicted & ~analysis.roughness.broken
    truncation = np.where(bounded, remainder(bias + noise, noise), budget.truncation)
    return (
        replace(budget, noise=np.where(bounded, noise, budget.noise), truncation=truncation),
        bounded,
        contradicted,
    )
