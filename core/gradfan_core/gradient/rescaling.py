"""Searches for the scale of an axis whose first steps were far too long or far too short."""

import numpy as np

from gradfan_core.arrays import Bools, Floats, variation
from gradfan_core.estimation.discontinuities import NARROW, SLIGHT
from gradfan_core.estimation.posterior import NORMAL_95
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.gradient.analysis import FAR_NOISIER, POOR, SELF_CHECKED, Analysis
from gradfan_core.gradient.differences import Differences, affordable
from gradfan_core.gradient.steps import IRREGULAR
from gradfan_core.sampling.evaluations import Rounds
from gradfan_core.sampling.stencil import PAIR

FIRST_STEP = 0.01 * IRREGULAR
"""As a share of the size: what a practised user tries first."""
_ZOOMS = (8, 16, 64, 256, 256, 256)
"""Each pair's step is this many times shorter than the last. Together they reach the rounding of x."""
_BLIND_ZOOMS = 2
"""As many are tried where no fine probe promises that the function is smooth further in."""
_STRAIGHT = 0.03
"""Three points are on a smooth stretch if they bend by less than this share of their rise, and of the
scatter that longer steps showed."""
_CLEAR_RISE = 300
"""In units of the rounding. A bend of `_STRAIGHT` then stands nine times above it."""
_RETREATS = 3
_NEGLIGIBLE = 1e-6
"""An axis that moves an output by less than this share of what another does is below six printed digits."""


def retreat(samples: Differences, axes: Bools, reserve: int) -> Rounds[None]:
    """Steps inward along the axes where no run has succeeded. `reserve` evaluations are left unspent."""
    for _ in range(_RETREATS):
        lost = affordable(
            axes & np.isnan(samples.good_steps).all(axis=1), 2, samples.evaluations.left - reserve
        )
        if not lost.any():
            return
        yield from samples.run_stencil(PAIR, FIRST_STEP * samples.size, lost, later=reserve)


def too_long(analysis: Analysis, error: Floats) -> Bools:
    """The entries whose steps may stride over a feature. `error` is the least that other steps promise."""
    samples, roughness = analysis.samples, analysis.roughness
    at_x = roughness.broken & (roughness.clearance == 0)
    sharp = (analysis.fit.radius < NARROW * samples.size) & (
        analysis.fit.noise > FAR_NOISIER * analysis.fine_noise
    )
    poor = (analysis.rough | sharp) & (analysis.relative(error) > POOR)
    doubted = at_x | (poor | (analysis.ripples > 0)) & ~roughness.recurrent
    # A pair can look straight by chance, so a search that has resolved nothing goes on from where it ended.
    fresh = ~samples.zoomed | analysis.unresolved & (analysis.ripples > 0)
    entries: Bools = doubted & samples.task.tuned & fresh
    return entries


def zoom(analysis: Analysis, entries: Bools, reserve: int) -> Rounds[Floats]:
    """Tries ever shorter pairs along the entries' axes. Returns the step at which each is smooth, or NaN."""
    samples, axes = analysis.samples, entries.any(axis=0)
    every = np.arange(axes.size)
    worst = np.where(entries, np.nan_to_num(analysis.relative(analysis.budget.total)), -1).argmax(axis=0)
    floor = analysis.lines.floor[worst]
    fine_failed = any(
        probe.fine and not samples.evaluations.succeeded(runs).all() for probe, runs in samples.probes
    )
    promised = ~np.isnan(analysis.fine_noise[worst, 0]) | fine_failed
    scatter = analysis.roughness.scatter[worst, every]
    promised &= analysis.roughness.clearance[worst, every] > 0
    # Scatter that leaves the trend plain to see is noise, unless the fine probe is free of it.
    at_x = analysis.roughness.clearance[worst, every] == 0
    axes &= promised | at_x | (scatter > SLIGHT * variation(analysis.values)[worst, every])
    step, found = np.fmin.reduce(np.abs(samples.good_steps), axis=1), np.full(axes.size, np.nan)
    samples.zoomed = samples.zoomed | entries.any(axis=0)
    rise = np.full(axes.size, np.inf)
    for tries, factor in enumerate(_ZOOMS):
        axes &= (promised | (tries < _BLIND_ZOOMS)) & (step > 16 * samples.region.grain(0))
        # Once the rise drowns in rounding, even a kink looks straight.
        shrink = np.fmin(factor, rise / (_CLEAR_RISE * floor))
        axes = affordable(axes & (shrink > 2), 2, samples.evaluations.left - reserve)
        if not axes.any():
            break
        step = np.maximum(step / shrink, 8 * samples.region.grain(0))
        reach, side = samples.place(PAIR, step)
        pair = yield from samples.run(np.where(axes[:, None], PAIR.offsets(reach, side), np.nan), centre=True)
        runs = np.column_stack([pair.runs, np.full(axes.size, samples.centre)])
        values = samples.evaluations.values(runs, analysis.outputs)[worst, every]
        slopes = (values[:, :2] - values[:, 2:]) / pair.offsets
        bend, rise = np.abs(slopes[:, 0] - slopes[:, 1]) * reach / 2, variation(values)
        smooth = (
            axes & (rise > 0) & (bend < np.maximum(_STRAIGHT * np.minimum(rise, scatter), NOISIER**2 * floor))
        )
        found[smooth] = reach[smooth]
        axes &= ~smooth & (rise != 0)
    return found


def silent(analysis: Analysis) -> Bools:
    """The axes along which no output has moved by more than its noise."""
    noise = np.fmin(analysis.fit.noise, analysis.slopes.noise.level[:, None])
    steps, values = (table - _mean(table) for table in (analysis.steps, analysis.values))
    # The spread of pure noise is its level, give or take a half.
    level = np.nansum(values**2, axis=2) < (1.5 * noise) ** 2 * (analysis.count - 1)
    tilt = np.nansum(steps * values, axis=2) / np.sqrt(np.nansum(steps**2, axis=2))
    axes: Bools = (analysis.flat | level & (np.abs(tilt) < NORMAL_95 * noise)).all(axis=0)
    return axes & analysis.samples.task.tuned


def too_short(analysis: Analysis) -> Bools:
    """The axes near zero that move no output within their limit, or too little where bounds invite more."""
    samples, fit, region = analysis.samples, analysis.fit, analysis.samples.region
    faint = (analysis.relative(np.abs(fit.slope) + fit.half_width) < _NEGLIGIBLE).all(axis=0)
    weak = (fit.half_width > POOR * np.abs(fit.slope)) & (analysis.count >= SELF_CHECKED) & ~analysis.rough
    axes: Bools = faint | at_limit(samples) & (silent(analysis) | region.bounded & weak.all(axis=0))
    free_to_grow = samples.task.tuned & np.isnan(samples.task.max_step) & ~samples.widened
    return axes & free_to_grow & (region.ceiling > 2 * samples.size)


def at_limit(samples: Differences) -> Bools:
    """The axes that have been stepped about as far as they may."""
    widest = np.fmax.reduce(np.abs(samples.axes.offsets), axis=1, initial=0)
    reached: Bools = widest > np.minimum(samples.limit, samples.region.room.max(axis=0)) / 2
    return reached


def widen(analysis: Analysis, axes: Bools, reserve: int) -> Rounds[Analysis]:
    """Gives the axes the size that they would have away from zero, if an output responds at that size.

    The pair that finds out stays on x's side of zero, since a parameter that moves nothing may be a rate.
    """
    samples, region = analysis.samples, analysis.samples.region
    axes = affordable(axes, 2, samples.evaluations.left - reserve)
    samples.widened = samples.widened | axes
    side = np.where(region.x < 0, -1, 1)
    room = np.where(side > 0, region.room[1], region.room[0])
    reach = np.minimum(
        np.maximum(FIRST_STEP * region.ceiling, 4 * samples.limit), np.minimum(region.ceiling / 2, room)
    )
    axes &= reach > samples.limit
    if not axes.any():
        return analysis
    yield from samples.run(np.where(axes[:, None], PAIR.offsets(reach, side), np.nan), later=reserve)
    size, samples.size = samples.size, np.where(axes, region.ceiling, samples.size)
    analysis = Analysis(samples, analysis.outputs)
    if (idle := axes & silent(analysis)).any():
        samples.size = np.where(idle, size, samples.size)
        analysis = Analysis(samples, analysis.outputs)
    return analysis


def _mean(values: Floats) -> Floats:
    mean: Floats = np.nansum(values, axis=2, keepdims=True) / (~np.isnan(values)).sum(axis=2, keepdims=True)
    return mean
