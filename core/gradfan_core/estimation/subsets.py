"""Finds the points of a line that no smooth curve through the others explains.

Outliers, discontinuities and steps that overshoot a narrow feature are one problem: a subset of the points
gives a far narrower interval than all of them. The best of N subsets, each with ν degrees of freedom,
narrows it by a factor r by chance with probability about N·r^(−ν). A subset must do better than that.

The subsets are windows, which are runs of neighbours around x, and all points but a few. Polynomials screen
them, because there are hundreds, and the line model judges the best of each kind.
"""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.cancellation import checkpoint
from gradfan_core.estimation.posterior import LineFit, LinePrior, fit_lines, same_patterns

FEWEST = 4
"""Points in a subset: a parabola and one residual."""
_FALSE_ALARM = 0.002
"""The chance that one kind of subset is preferred on a line of plain noise."""
_MOST_SUBSETS = 700
"""Of one kind. It allows three outliers among 17 points, and two among 37."""
_DEGREE = 6
_BATCH = 128


@dataclass(frozen=True, eq=False)
class _Screen:
    """`bases` is (points, subsets·terms): polynomials that are orthonormal on each subset.

    `handicap` is (subsets, terms): the log of the slope's deviation for a unit sum of squared residuals,
    plus that of the factor by which chance could narrow it. Subset 0 has every point.
    """

    kept: Bools
    kind: Ints
    bases: Floats
    handicap: Floats
    log_odds: Floats


def best_subsets(
    offsets: Floats, values: Floats, weights: Floats, prior: LinePrior, whole: LineFit, spare_centre: Bools
) -> tuple[Bools, LineFit]:
    """The points to keep on each line, and their fit. x itself is kept unless `spare_centre` is set."""
    kept, fit = ~np.isnan(values), whole[np.arange(len(values))]
    cost = np.log(whole.half_width)
    lines, subsets, log_odds = _proposals(offsets, values, spare_centre)
    if not lines.size:
        return kept, fit
    draws = bool(whole.draws.shape[1])
    trial = fit_lines(
        offsets[lines], np.where(subsets, values[lines], np.nan), weights[lines], prior[lines], draws
    )
    trial_cost = np.log(trial.half_width) + log_odds / (subsets.sum(axis=1) - (FEWEST - 1))
    order = np.lexsort([trial_cost, lines])
    best = order[np.unique(lines[order], return_index=True)[1]]
    best = best[trial_cost[best] < cost[lines[best]]]
    kept[lines[best]], fit[lines[best]] = subsets[best], trial[best]
    return kept, fit


def _proposals(offsets: Floats, values: Floats, spare_centre: Bools) -> tuple[Ints, Bools, Floats]:
    """For each line and kind of subset, the one that polynomials like best, if they prefer it to all."""
    present = ~np.isnan(values)
    nodes = np.where(present, offsets, 0)
    nodes /= np.abs(nodes).max(axis=1, keepdims=True)
    found = [(np.empty(0, np.int64), present[:0], np.empty(0))]
    for group in same_patterns(nodes, present * 1.0, spare_centre[:, None] * 1.0):
        columns = np.flatnonzero(present[group[0]])
        screen = _screen(tuple(nodes[group[0], columns]), bool(spare_centre[group[0]]))
        for start in range(0, group.size, _BATCH):
            checkpoint()
            lines = group[start : start + _BATCH]
            cost = _polynomial_cost(screen, values[np.ix_(lines, columns)])
            for kind in np.unique(screen.kind[1:]):
                members = np.flatnonzero(screen.kind == kind)
                best = members[cost[:, members].argmin(axis=1)]
                better = cost[np.arange(lines.size), best] < cost[:, 0]
                subsets = np.zeros((better.sum(), values.shape[1]), dtype=bool)
                subsets[:, columns] = screen.kept[best[better]]
                found.append((lines[better], subsets, screen.log_odds[best[better]]))
    lines, subsets, log_odds = map(np.concatenate, zip(*found, strict=True))
    return lines, subsets, log_odds


def _polynomial_cost(screen: _Screen, values: Floats) -> Floats:
    """The log of each subset's handicapped half-width, at the degree that makes it least."""
    rise = values / 2 - np.median(values / 2, axis=1, keepdims=True)
    rise /= np.maximum(np.abs(rise).max(axis=1, keepdims=True), 1e-305)
    squares = (rise**2 @ screen.kept.T)[..., None]
    explained = ((rise @ screen.bases).reshape(len(rise), *screen.handicap.shape) ** 2).cumsum(axis=-1)
    # The subtraction keeps about 14 digits.
    residual = np.maximum(squares - explained, 1e-14 * squares + 1e-300)
    cost: Floats = (np.log(residual) / 2 + screen.handicap).min(axis=-1)
    return cost


@lru_cache(maxsize=32)
def _screen(pattern: tuple[float, ...], spare_centre: bool) -> _Screen:
    nodes = np.array(pattern)
    kinds = [np.ones((1, nodes.size), dtype=bool), *_windows(nodes), *_all_but_a_few(nodes, spare_centre)]
    kept = np.concatenate(kinds)
    kind = np.repeat(np.arange(len(kinds)), list(map(len, kinds)))
    log_odds = np.log(np.bincount(kind)[kind] / _FALSE_ALARM) * (kind > 0)

    extent = np.abs(nodes * kept).max(axis=1, keepdims=True)
    degrees = np.arange(min(_DEGREE + 1, nodes.size))
    powers = (nodes * kept / extent)[..., None] ** degrees * kept[..., None]
    bases, triangle = np.linalg.qr(powers)
    freedom = kept.sum(axis=1)[:, None] - degrees - 1
    triangle[:, degrees, degrees] += 1e-30
    gain = np.sqrt((np.linalg.inv(triangle)[:, 1] ** 2).cumsum(axis=1)) / extent
    handicap = np.log(gain / np.sqrt(freedom)) + (log_odds[:, None] + 1) / freedom
    handicap = np.where((freedom > 0) & (degrees > 0) & np.isfinite(handicap), handicap, np.inf)
    bases = (bases * kept[..., None]).transpose(1, 0, 2).reshape(nodes.size, -1)
    return _Screen(kept, kind, bases, handicap, log_odds)


def _windows(nodes: Floats) -> list[Bools]:
    """Runs of sorted nodes that hold x or end next to it: those with points on both sides, and on one."""
    left, right = int((nodes < 0).sum()), int((nodes <= 0).sum())
    stride = math.ceil(nodes.size / 2 / math.sqrt(_MOST_SUBSETS))
    first, last = np.meshgrid(np.arange(left, -1, -stride), np.arange(right, nodes.size + 1, stride))
    position = np.arange(nodes.size)
    kept = (position >= first.reshape(-1, 1)) & (position < last.reshape(-1, 1))
    kept = kept[(kept.sum(axis=1) >= FEWEST) & ~kept.all(axis=1)]
    around = (kept & (nodes < 0)).any(axis=1) & (kept & (nodes > 0)).any(axis=1)
    return [windows for windows in (kept[around], kept[~around]) if len(windows)]


def _all_but_a_few(nodes: Floats, spare_centre: bool) -> list[Bools]:
    suspects = np.flatnonzero((nodes != 0) | spare_centre)
    kinds = []
    for count in range(1, min(3, nodes.size - FEWEST - 1) + 1):
        if count == 1 or math.comb(suspects.size, count) <= _MOST_SUBSETS:
            dropped = np.array(list(itertools.combinations(suspects, count)))
            kinds.append((np.arange(nodes.size) != dropped[..., None]).all(axis=1))
    return kinds
