"""Writes down what a later gradient nearby can reuse, in the form of `Previous`."""

from typing import Any

import numpy as np

from gradfan_core.arrays import Floats, median, to_json
from gradfan_core.estimation.line_model import THIRD_OVER_SECOND
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.gradient.analysis import SELF_CHECKED, Analysis
from gradfan_core.gradient.differences import Differences
from gradfan_core.gradient.report import Estimate
from gradfan_core.gradient.steps import best_reach, voters
from gradfan_core.sampling.stencil import PAIR

_MOST_ENTRIES = 10_000
"""Of each table. With more, only steps and noise are handed on, so that the next request stays small."""
_MOST_AXES = 2_000
"""With more, the stencil's own steps are handed on, since choosing others would take longer than the rest."""


def calibrate(samples: Differences, estimate: Estimate, analysis: Analysis) -> dict[str, Any]:
    """`analysis` is the last one made, which is used again if it covers what is needed."""
    given = samples.task.given_previous
    calibration = {
        "x": to_json(samples.region.x),
        "step": to_json(estimate.sigma),
        "noise": to_json(estimate.noise),
        "rtol": samples.task.request.rtol or (given and given.rtol),
        "size": to_json(samples.size),
        "solver": to_json(estimate.jumps),
    }
    if samples.size.size > _MOST_AXES:
        return calibration
    small = estimate.gradient.size <= _MOST_ENTRIES
    outputs = np.flatnonzero(~np.isnan(estimate.gradient).all(axis=1)) if small else voters(samples)
    if not (analysis.fit.draws.size and np.array_equal(outputs, analysis.outputs)):
        analysis = Analysis(samples, outputs)
    fit, inherited, count = analysis.fit, analysis.inherited, analysis.count
    curved = (count > 2).any(axis=0) & samples.region.free
    earlier = np.array(samples.previous.step, dtype=float) if samples.previous else estimate.sigma
    # Three points show no third derivative, so they are no reason to leave a step that has worked.
    learned = curved & ((count > 3).any(axis=0) | (not samples.previous))
    calibration["step"] = to_json(
        np.where(learned, best_reach(analysis, PAIR, learned, fitted=True)[0], earlier)
    )
    if not small:
        return calibration
    scale = THIRD_OVER_SECOND * np.exp(np.median(fit.draws[..., 1] - fit.draws[..., 2], axis=2))
    guessed = np.where(np.isnan(inherited.third), scale, inherited.third)
    usual, axis_noise = _noise_by_axis(analysis)
    noise = estimate.noise.copy()
    noise[outputs] = np.where(np.isnan(axis_noise).all(axis=1), noise[outputs], usual)
    calibration["noise"] = to_json(noise)
    tables = {
        "gradient": analysis.slope,
        "curvature": np.where(count > 2, fit.curvature, inherited.curvature),
        "curvature_error": np.where(count > 2, fit.curvature_error, inherited.curvature_error),
        "third": np.where(count > 3, np.maximum(np.abs(fit.third), scale / 2), guessed),
        "axis_noise": axis_noise,
    }
    for name, rows in tables.items():
        table = np.full(estimate.gradient.shape, np.nan)
        table[analysis.outputs] = rows
        calibration[name] = to_json(table)
    return calibration


def _noise_by_axis(analysis: Analysis) -> tuple[Floats, Floats]:
    """The noise of each output's median axis, and that of the axes that are well above it, else NaN."""
    fit, earlier = analysis.fit, analysis.inherited.axis_noise
    usual = np.fmin(median(fit.noise), analysis.slopes.noise.level)
    own = np.where((fit.freedom >= 1) & (fit.noise > NOISIER * usual[:, None]), fit.noise, np.nan)
    return usual, np.where(analysis.count < SELF_CHECKED, np.where(np.isnan(earlier), own, earlier), own)
