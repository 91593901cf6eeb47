"""The plan for a simulator that takes a seed: common random numbers, with one seed for each pair."""

from collections.abc import Sequence

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.conclusion import bias_bound, one_sided, sigma_used, stencil_findings
from gradfan_core.gradient.differences import MOST_REPAIRS, after_failures, first_stencil, redo
from gradfan_core.gradient.ledger import Rounds
from gradfan_core.gradient.pairs import PairFit, fit_pairs
from gradfan_core.gradient.report import Estimate, report
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.rounding import Rounding
from gradfan_core.gradient.stencil import Stencil, across_pairs
from gradfan_core.gradient.survey import Survey, Sweep
from gradfan_core.gradient.task import Task
from gradfan_core.gradient.tuning import PILOT_COST, PROBE_COST, affordable

_WIDE = 0.06
"""The reach of the pilot, as a share of the scale. Its other pairs are `_NARROW` times as wide."""
_NARROW = 1 / 16


def seeded_differences(task: Task) -> Rounds[GradientResult]:
    survey = Survey(task)
    size = np.abs(task.region.x)
    # Rates and probabilities have no meaning across zero, so the scale is not raised as it is elsewhere.
    scale = np.where(
        np.isnan(task.region.domain.scale) & (size > 0), np.minimum(size, survey.scale), survey.scale
    )
    piloted = affordable(task.tuned, PILOT_COST, survey.ledger.left - task.least_cost)
    reach = _WIDE * scale
    if piloted.any():
        reach = yield from _tune(survey, piloted, scale)
    stencil = yield from first_stencil(survey, np.where(task.tuned, reach, task.reach))
    for _ in range(MOST_REPAIRS):
        reach, axes = after_failures(survey, stencil)
        axes = affordable(axes, task.stencil.nodes.size, survey.ledger.left)
        if not axes.any():
            break
        stencil = yield from redo(survey, stencil, reach, axes)
    return report(task, survey.ledger, _conclude(survey, stencil, piloted))


def _tune(survey: Survey, axes: Bools, scale: Floats) -> Rounds[Floats]:
    """Narrow pairs show the noise, and how far a wide one strays from them shows the bias."""
    task, n = survey.task, int(axes.sum())
    spare = min(survey.ledger.left - task.least_cost - PILOT_COST * n, PROBE_COST)
    count = 1 + min(3, int(spare) // (2 * n))
    widths = np.append(np.full(count, _NARROW), 1)
    pilot = Stencil(np.append(widths, -widths), np.append(widths, 0 * widths), np.ones(count + 1))
    grain = task.region.grain(scale)
    yield from survey.sweep(pilot, np.maximum(_WIDE * scale, grain / _NARROW), axes, later=task.least_cost)
    if survey.ledger.shape is None:
        raise survey.ledger.give_up("every run failed")

    sweep = survey.sweeps[-1]
    slopes = across_pairs(sweep.values) / across_pairs(sweep.offsets)
    narrow, wide = slopes[..., :-1], slopes[..., -1]
    noise = narrow.std(axis=-1, ddof=1) if count > 1 else np.abs(narrow[..., 0] - wide)
    # A count can rise by as much in every narrow pair by chance, so its noise is at least its rounding.
    rounding = Rounding.read(sweep.values.reshape(len(slopes), -1), task.region.x[:, None] + sweep.offsets)
    least = 2 * rounding.noise(sweep.values[..., 0]) / np.abs(across_pairs(sweep.offsets)[:, 0])
    # Where the narrow pairs saw no change at all, the output moves in jumps that need wider steps.
    noise = np.where((narrow == 0).all(axis=-1), np.inf, np.fmax(noise, least))
    stray = np.abs(narrow.mean(axis=-1) - wide) - 3 * noise
    bias = np.fmax(stray, 0.02 * np.fmax(np.abs(wide), 1e-300))
    # Noise falls no faster than 1/reach and bias grows as its square, so the best reach is a cube root.
    ratio = np.fmax.reduce(
        np.where(np.isinf(noise).all(axis=0) | np.isfinite(noise), _NARROW * noise / bias / 4, 0)
    )
    return sweep.reach * np.where(axes, np.nan_to_num(np.clip(np.cbrt(ratio), 1 / 300, 4), nan=1), 1)


def _conclude(survey: Survey, stencil: Sweep, piloted: Bools) -> Estimate:
    task = survey.task
    whole = stencil.pairs == task.m
    weighted = whole & ((stencil.side == 0) | (not task.stencil.central)) & (task.request.method != "refined")
    fit = _fit(survey, stencil, survey.sweeps[: int(piloted.any())])
    gradient, gain = task.stencil.combine(stencil.offsets, stencil.values)
    gradient = np.where(weighted, gradient, fit.slope)
    variance = np.where(weighted, fit.pair_variance[..., : task.m] @ task.stencil.weights**2, fit.variance)
    error = np.abs(gradient - fit.slope) + fit.error
    # One pair says nothing of its own variance, and that of independent runs is then the most it can be.
    independent = (task.stated_noise(len(gradient))[:, None] * gain) ** 2
    unchanged = np.nan_to_num(across_pairs(stencil.values)) == 0
    return Estimate(
        gradient=gradient,
        error=error,
        variance=np.where(fit.freedom > 0, variance, independent),
        most_variance=np.where(fit.freedom > 0, variance * _upper_factor(variance, fit.freedom), independent),
        noise=_noise(stencil) if task.stencil.central else np.full(len(gradient), np.nan),
        sigma=sigma_used(task, stencil),
        one_sided=one_sided(task, stencil),
        degraded=~whole,
        bias_bound=bias_bound(task, stencil, weighted),
        findings=[
            Finding("untuned", task.tuned & ~piloted),
            *stencil_findings(task, stencil, unchanged.all(axis=-1) & (stencil.pairs > 0)),
            Finding("noise_unknown", fit.freedom == 0),
        ],
    )


def _fit(survey: Survey, stencil: Sweep, pilot: Sequence[Sweep]) -> PairFit:
    """Of the stencil's pairs, and then the pilot's where they lie on the same side of x."""
    task = survey.task
    sweeps = [stencil, *pilot]
    offsets, values = (
        np.concatenate([np.split(getattr(sweep, name), 2, axis=-1) for sweep in sweeps], axis=-1)
        for name in ("offsets", "values")
    )
    alike = np.hstack([np.tile((s.side == stencil.side)[:, None], s.offsets.shape[1] // 2) for s in sweeps])
    run = offsets[0] - offsets[1]
    usable = alike & (run != 0) & (np.abs(offsets[0]) <= survey.horizon[:, None])
    slopes = np.where(usable, (values[0] - values[1]) / run, np.nan)
    rounding = Rounding.read(
        np.hstack(list(values)).reshape(len(slopes), -1), task.region.x[:, None] + offsets
    )
    bend = np.where(stencil.side[:, None] == 0, (run / stencil.reach[:, None]) ** 2, offsets[0] + offsets[1])
    return fit_pairs(slopes, np.abs(run), bend, 2 * rounding.noise(values[0]) / np.abs(run))


def _noise(stencil: Sweep) -> Floats:
    """The deviation of one evaluation, from how the pairs' means differ between seeds."""
    means = np.add(*np.split(stencil.values, 2, axis=-1)).reshape(len(stencil.values), -1) / 2
    means = means[:, ~np.isnan(means[0])]
    return means.std(axis=1, ddof=1) if means.shape[1] > 1 else np.full(len(means), np.nan)


def _upper_factor(variance: Floats, freedom: Floats) -> Floats:
    """From the summed variance to its upper 95% limit, with Satterthwaite's degrees of freedom."""
    from scipy.special import chdtri  # Slow to import, and only seeded simulators need it.

    share = variance / np.nansum(variance, axis=1, keepdims=True)
    pooled = 1 / np.nansum(share**2 / freedom, axis=1, keepdims=True)
    factor: Floats = np.nan_to_num(pooled / chdtri(pooled, 0.95), nan=1)
    return factor
