"""Chooses how far to step along each axis: where the expected noise and bias together are least."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyvander

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.analysis import Analysis
from gradfan_core.gradient.stencil import Stencil, across_pairs

_ORDERS = np.arange(2, 14)
_LADDER = 2 ** (-np.arange(80) / 2)
_ENTRIES = 1000
"""Entries of the Jacobian that are weighed at once, which bounds the memory."""
_GOOD_ENOUGH = 1e-4
"""A parameter's sign is left alone if that allows this relative error."""
_RESPONSE = 6
"""Values that vary by less than this many times their noise may not respond at all."""
_CAUTION = 0.5
"""How many deviations above its mean each Taylor coefficient is taken to be."""
_PATCHY = 30
"""Neighbouring points share a solver's error, so it averages out as slowly as this much more noise would.

The paper's weights would pay for the wider steps in bias, so they allow for a tenth of it.
"""


def best_reach(
    analysis: Analysis, stencil: Stencil, *, refined: bool, pilot: bool = False
) -> tuple[Floats, Floats]:
    """The reach for each axis, and the error (k, n) expected of it.

    A `pilot` is still looking for a response from every output, and may go far beyond the points so far.
    """
    survey, slopes, region = analysis.survey, analysis.slopes, analysis.survey.task.region
    size = np.abs(region.x)
    signed = (region.x == 0) | (
        np.isfinite(region.domain.lower * region.domain.upper) & (region.lower * region.upper < 0)
    )
    limit = survey.horizon if pilot else np.fmin(survey.horizon, 8 * analysis.lines.extent)
    wide = np.minimum(0.7 * np.maximum(size, _natural_scale(analysis)), limit)
    safe = np.minimum(0.7 * np.where(signed, np.maximum(size, region.scale), size), limit)

    rules = _rules(stencil, refined)
    reach, error = _least_error(analysis, rules, safe, pilot)
    needy = (wide > safe) & _heeded(analysis, pilot) & ~(error < _GOOD_ENOUGH * np.abs(slopes.slope))
    if needy.any():
        further, less = _least_error(analysis, rules, wide, pilot)
        worth = (needy & (2 * less < error)).any(axis=0)
        reach, error = np.where(worth, further, reach), np.where(worth, less, error)
    return reach, error


def sensitivity(analysis: Analysis) -> Floats:
    """For each entry, the slope that would move its output as much as the most telling parameter does."""
    scale = analysis.survey.scale
    largest: Floats = np.fmax.reduce(np.abs(analysis.slopes.slope) * scale, axis=1, keepdims=True)
    return largest / scale


def _natural_scale(analysis: Analysis) -> Floats:
    """The distance over which a function is taken to bend if it has shown no bend so far."""
    region = analysis.survey.task.region
    usual = np.where(np.isnan(region.domain.scale), np.maximum(region.scale, 1), region.scale)
    return usual * analysis.survey.scale / region.scale


def _heeded(analysis: Analysis, pilot: bool) -> Bools:
    """An output that does not respond to a coordinate has no say in its step, unless none does."""
    responds: Bools = analysis.lines.variation > (0 if pilot else _RESPONSE * analysis.slopes.noise)
    return np.where(responds.any(axis=0), responds, True)


def _seen_slope(analysis: Analysis) -> Floats:
    """The size of each slope, or 0 where it may be noise over a step far too short."""
    slopes = analysis.slopes
    responds = analysis.lines.variation > _RESPONSE * slopes.noise
    return np.where(responds & (np.abs(slopes.slope) > slopes.error), np.abs(slopes.slope), 0)


def _log_sizes(analysis: Analysis) -> Floats:
    """The log of each Taylor coefficient (k, n, orders)."""
    slopes, natural = analysis.slopes, _natural_scale(analysis)
    fitted = np.stack([slopes.log_size(int(order), _CAUTION) for order in _ORDERS], axis=-1)
    # A line that looks straight only limits its bend from above, so a natural size for it is assumed.
    level = np.fmax.reduce(np.abs(analysis.values), axis=2) / natural
    seen = _seen_slope(analysis)
    steepness = np.where(seen > 0, seen, np.minimum(slopes.error, level))
    assumed = np.log(steepness)[..., None] - (_ORDERS - 1) * np.log(natural)[:, None]
    curved = (slopes.curved > 0.5) & (analysis.lines.variation > _RESPONSE * slopes.noise)
    return np.where(curved[..., None], fitted, np.minimum(fitted, assumed))


def _least_error(analysis: Analysis, rules: Floats, cap: Floats, pilot: bool) -> tuple[Floats, Floats]:
    slopes = analysis.slopes
    k, n = slopes.slope.shape
    patchy = _PATCHY if analysis.survey.task.request.method == "refined" else _PATCHY / 10
    level = slopes.noise * np.where(analysis.jumps > 0, patchy, 1)[:, None]
    sizes = _log_sizes(analysis) - np.log(level)[..., None]
    size, seen = analysis.readings.size, _seen_slope(analysis)
    heeded, worth = _heeded(analysis, pilot), np.fmax(sensitivity(analysis), slopes.error)
    reach, error = np.empty(n), np.empty((k, n))
    for axes in np.array_split(np.arange(n), min(n, -(-k * n // _ENTRIES))):
        steps, noise = cap[axes, None] * _LADDER, level[:, axes, None]
        terms = np.exp(np.clip(sizes[:, axes, None] + np.log(steps)[..., None] * _ORDERS, -100, 300))
        rise = seen[:, axes, None] * steps + terms[..., 0] * noise
        gain = np.maximum(1, rise / 2 / size[:, None, None])[..., None]
        errors = np.sqrt((np.concatenate([gain, terms], axis=-1) ** 2 @ rules).min(axis=-1)) * noise / steps
        # The root lets the least accurate output lead without silencing the others.
        cost = np.where(heeded[:, axes, None], errors / worth[:, axes, None], 0) ** 0.25
        best = np.nan_to_num(cost.sum(axis=0), nan=np.inf).argmin(axis=1)
        rows = np.arange(axes.size)
        reach[axes], error[:, axes] = steps[rows, best], errors[:, rows, best]
    return reach, error


@lru_cache(maxsize=16)
def _rules(stencil: Stencil, refined: bool) -> Floats:
    """A column for each way to weigh the stencil: its squared response to noise, then to each order.

    Polynomial fits of rising degree stand in for the refined estimate, which does as well as the best.
    """
    nodes = np.append(stencil.nodes, 0)
    pair = stencil.weights / across_pairs(stencil.nodes)
    weights = [np.concatenate([pair, -pair, [0]])]
    if refined:
        weights += [
            np.linalg.pinv(polyvander(nodes, degree))[1] for degree in range(2, min(nodes.size, 11), 2)
        ]
    return np.array([[w @ w, *(w @ nodes[:, None] ** _ORDERS) ** 2] for w in weights]).T
