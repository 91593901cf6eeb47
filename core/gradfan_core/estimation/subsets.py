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
_AS_GOOD = 10
"""Subsets whose intervals are within this factor of each other have the same points to thank for it."""
_DEGREE = 6
_BATCH = 128


@dataclass(frozen=True, eq=False)
class _Screen:
    """`bases` is (terms, points, subsets): polynomials that are orthonormal on each subset.

    `handicap` is (subsets, terms): the log of what turns a root sum of squared residuals into a noise, plus
    that of the factor by which chance could lower it. `log_gain` turns the noise into the slope's deviation.
    Subset 0 has every point.
    """

    kept: Bools
    kind: Ints
    window: Bools
    bases: Floats
    handicap: Floats
    log_gain: Floats
    log_odds: Floats
    nearest: int


def best_subsets(
    offsets: Floats, values: Floats, weights: Floats, prior: LinePrior, whole: LineFit, spare_centre: Bools
) -> tuple[Bools, LineFit]:
    """The points to keep on each line, and their fit. x itself is kept unless `spare_centre` is set."""
    kept, fit = ~np.isnan(values), whole.copy()
    lines, subsets, log_odds = _proposals(offsets, values, spare_centre)
    if not lines.size:
        return kept, fit
    draws = bool(whole.draws.shape[1])
    trial = fit_lines(
        offsets[lines], np.where(subsets, values[lines], np.nan), weights[lines], prior[lines], draws
    )
    before = whole[lines]
    narrowing = np.log(before.half_width / trial.half_width)
    # Beside a sharp feature the slope, and so its interval, can be far larger than the wide steps suggest.
    contradicts = np.abs(trial.slope - before.slope) > trial.half_width + before.half_width
    quieting = np.where(contradicts & (before.freedom >= 1), np.log(before.noise / trial.noise), -np.inf)
    merit = np.fmax(narrowing, quieting) - log_odds / (subsets.sum(axis=1) - (FEWEST - 1))
    merit, highest = np.nan_to_num(merit, nan=-np.inf), np.zeros(len(values))
    np.maximum.at(highest, lines, merit)
    # Of those that do about equally well, the one that leaves out least.
    contends = merit > np.maximum(highest[lines] - np.log(_AS_GOOD), 0)
    order = np.lexsort([-merit, -subsets.sum(axis=1) * contends, lines])
    best = order[np.unique(lines[order], return_index=True)[1]]
    best = best[merit[best] > 0]
    kept[lines[best]], fit[lines[best]] = subsets[best], trial[best]
    return kept, fit


def _proposals(offsets: Floats, values: Floats, spare_centre: Bools) -> tuple[Ints, Bools, Floats]:
    """For each line and kind of subset, the one that polynomials like best, if they prefer it to all."""
    present = ~np.isnan(values)
    nodes = np.where(present, offsets, 0)
    nodes /= np.abs(nodes).max(axis=1, keepdims=True)
    found = [(np.empty(0, np.int64), present[:0], np.empty(0))]
    for group in same_patterns(nodes, present.astype(float), spare_centre[:, None].astype(float)):
        columns = np.flatnonzero(present[group[0]])
        screen = _screen(tuple(nodes[group[0], columns]), bool(spare_centre[group[0]]))
        for start in range(0, group.size, _BATCH):
            checkpoint()
            lines = group[start : start + _BATCH]
            width, scatter = _polynomial_costs(screen, values[np.ix_(lines, columns)])
            for kind, cost in [(0, scatter), *((kind, width) for kind in np.unique(screen.kind[1:]))]:
                members = np.flatnonzero(screen.kind == kind if kind else screen.window)
                if not members.size:
                    continue
                best = members[cost[:, members].argmin(axis=1)]
                better = cost[np.arange(lines.size), best] < cost[:, 0]
                subsets = np.zeros((better.sum(), values.shape[1]), dtype=bool)
                subsets[:, columns] = screen.kept[best[better]]
                found.append((lines[better], subsets, screen.log_odds[best[better]]))
    lines, subsets, log_odds = map(np.concatenate, zip(*found, strict=True))
    return lines, subsets, log_odds


def _polynomial_costs(screen: _Screen, values: Floats) -> tuple[Floats, Floats]:
    """The log of each subset's handicapped half-width, and of its scatter, each at its best degree."""
    rise = values / 2 - values[:, screen.nearest, None] / 2
    rise /= np.maximum(np.abs(rise).max(axis=1, keepdims=True), 1e-305)
    residual = rise**2 @ screen.kept.T
    # The subtractions keep about 14 digits.
    least = 1e-14 * residual + 1e-300
    width, scatter = np.full((2, *residual.shape), np.inf)
    for basis, handicap, log_gain in zip(screen.bases, screen.handicap.T, screen.log_gain.T, strict=True):
        residual -= (rise @ basis) ** 2
        cost = np.log(np.maximum(residual, least)) / 2 + handicap
        width, scatter = np.minimum(width, cost + log_gain), np.minimum(scatter, cost)
    return width, scatter


@lru_cache(maxsize=32)
def _screen(pattern: tuple[float, ...], spare_centre: bool) -> _Screen:
    nodes = np.array(pattern)
    windows = _windows(nodes)
    kinds = [np.ones((1, nodes.size), dtype=bool), *windows, *_all_but_a_few(nodes, spare_centre)]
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
    handicap = (log_odds[:, None] + 1) / freedom - np.log(freedom) / 2
    # Among mirrored points a lone residual is even or odd, and a symmetric kink or jump leaves it at zero.
    handicap[0, (freedom[0] < 2) & (degrees > 2)] = np.inf
    handicap = np.where((freedom > 0) & (degrees > 0) & np.isfinite(gain), handicap, np.inf)
    bases = np.ascontiguousarray((bases * kept[..., None]).T)
    window = (kind > 0) & (kind <= len(windows))
    return _Screen(
        kept,
        kind,
        window,
        bases,
        handicap,
        np.nan_to_num(np.log(gain), neginf=0),
        log_odds,
        int(np.abs(nodes).argmin()),
    )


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
