"""Which entries deserve which warning. Nothing here changes an estimate or its error bar."""

import numpy as np

from gradfan_core.arrays import Bools, variation
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.gradient.advice import Outlier
from gradfan_core.gradient.analysis import POOR, Analysis
from gradfan_core.sampling.probe import WIDE_WIDTH

_USELESS = 0.1
"""A relative error at which a derivative has lost its first digit."""


def diagnose(analysis: Analysis) -> dict[str, Bools]:
    samples, roughness, budget = analysis.samples, analysis.roughness, analysis.budget
    given = ~samples.task.tuned
    matters = analysis.relative(roughness.difference) > POOR
    near = given | (roughness.clearance < WIDE_WIDTH * samples.size) | (roughness.gap > 0)
    ties = (np.diff(analysis.values, axis=2) == 0).any(axis=2) & ~analysis.flat
    coarse = variation(analysis.values) > POOR * np.fmax.reduce(np.abs(analysis.values), axis=2)
    stairs = ties & coarse & (analysis.relative(budget.sampling) > _USELESS)
    not_smooth = matters & (roughness.recurrent | roughness.broken & near) | stairs
    truncated = (analysis.relative(budget.truncation) > _USELESS) & (np.abs(analysis.slope) > budget.noise)
    noise = analysis.slopes.noise
    floor = np.maximum(2 * analysis.stated, NOISIER**2 * analysis.rounding)
    return {
        "not_smooth": not_smooth,
        "step_too_large": analysis.unresolved
        | (analysis.overstep > 0)
        | truncated & analysis.rough & ~not_smooth,
        "fine_structure": roughness.narrow & (roughness.gap > 0) | (analysis.ripples > 0),
        "solver_noise": (analysis.jumps > 0) & ~not_smooth,
        "noise_understated": ((noise.freedom > 2) & (noise.lower > floor))[:, None],
        "flat": analysis.flat,
    }


def misplaced_runs(analysis: Analysis) -> list[Outlier]:
    """The outliers on the axes and the probes. x itself is on every line, and is listed once."""
    n = analysis.samples.size.size
    outliers = analysis.slopes.roughness.outliers.copy()
    outliers[:, :n] &= ~(analysis.roughness.broken & (analysis.jumps > 0))[..., None]
    output, line, point = np.nonzero(outliers)
    offsets = analysis.lines.offsets[line, point]
    axes = np.where((line < n) & (offsets != 0), line, -1)
    found = zip(
        analysis.outputs[output].tolist(), analysis.runs[line, point].tolist(), axes, offsets, strict=True
    )
    return list(
        {(row, run): Outlier(row, int(axis), float(offset)) for row, run, axis, offset in found}.values()
    )
