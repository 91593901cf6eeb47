"""Which entries deserve which warning. Nothing here changes an estimate or its error bar."""

import numpy as np

from gradfan_core.arrays import Bools
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.gradient.advice import Outlier
from gradfan_core.gradient.analysis import NUMERICAL, POOR, Analysis
from gradfan_core.sampling.probe import WIDE_WIDTH

_USELESS = 0.1
"""A relative error at which a derivative has lost its first digit."""


def diagnose(analysis: Analysis) -> dict[str, Bools]:
    roughness, budget, not_smooth = analysis.roughness, analysis.budget, _not_smooth(analysis)
    truncated = (analysis.relative(budget.truncation) > _USELESS) & (np.abs(analysis.slope) > budget.noise)
    noise = analysis.slopes.noise
    floor = np.maximum(2 * analysis.stated, NOISIER**2 * analysis.rounding)
    return {
        "not_smooth": not_smooth,
        "step_too_large": analysis.unresolved
        | (analysis.overstep > 0)
        | truncated & analysis.rough & ~not_smooth,
        "fine_structure": roughness.narrow & (analysis.gap > 0) | (analysis.ripples > 0),
        "solver_noise": (analysis.jumps > 0) & ~not_smooth,
        "noise_understated": ((noise.freedom > 2) & (noise.lower > floor))[:, None],
        "flat": analysis.flat,
    }


def misplaced_runs(analysis: Analysis) -> list[Outlier]:
    """The outliers on the axes and the probes. x itself is on every line, and is listed once."""
    n = analysis.samples.size.size
    outliers = analysis.slopes.roughness.outliers.copy()
    outliers[:, :n] &= ~(analysis.roughness.broken & (analysis.jumps > 0) | _not_smooth(analysis))[..., None]
    output, line, point = np.nonzero(outliers)
    offsets = analysis.lines.offsets[line, point]
    axes = np.where((line < n) & (offsets != 0), line, -1)
    found = zip(
        analysis.outputs[output].tolist(), analysis.runs[line, point].tolist(), axes, offsets, strict=True
    )
    return list(
        {(row, run): Outlier(row, int(axis), float(offset)) for row, run, axis, offset in found}.values()
    )


def _not_smooth(analysis: Analysis) -> Bools:
    """Kinks and jumps that change the slope by enough to mind, within the steps that a user would take."""
    samples, roughness = analysis.samples, analysis.roughness
    matters = analysis.relative(np.maximum(roughness.difference, roughness.gap)) > POOR
    near = ~samples.task.tuned | (roughness.clearance < WIDE_WIDTH * samples.size) | (roughness.gap > 0)
    coarse = ~samples.task.tuned | (roughness.scatter > NUMERICAL * analysis.response)
    matters &= ~(roughness.strays & analysis.samples.task.tuned)
    rough: Bools = matters & (roughness.recurrent & coarse | roughness.broken & near)
    # So few treads can pass for rounding, which the fit takes as noise.
    ties = (np.diff(analysis.values, axis=2) == 0).any(axis=2) & ~analysis.flat
    clear = np.abs(analysis.slope) > analysis.fit.half_width
    rough |= ties & clear & (analysis.scatter > POOR * analysis.response)
    return rough
