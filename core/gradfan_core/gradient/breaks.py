"""Finds the lines whose values are explained by one jump or kink far better than by any smooth curve."""

from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from numpy.polynomial.polynomial import polyvander

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.lines import Batch, Lines

_POINTS = range(7, 140)
"""Fewer points cannot show a break, and the search grows with the cube of their number."""


@dataclass(frozen=True, eq=False)
class Breaks:
    """The likeliest break of each line. Each array has shape (k, n), and is NaN where none was sought.

    `misfit` is the scatter about a polynomial, and `contrast` how many times less a broken one with as many
    coefficients leaves. `jump` and `kink` are its size as a share of the line's variation. `clear` is the
    distance from x to the last point before it, or 0 if x may lie on either side. The derivative at x is
    then within `doubt` of `slope`.
    """

    misfit: Floats
    contrast: Floats
    jump: Floats
    kink: Floats
    clear: Floats
    slope: Floats
    doubt: Floats

    @property
    def evident(self) -> Bools:
        """Breaks that no noise would imitate."""
        return self.contrast > 100

    @property
    def large(self) -> Bools:
        """Breaks that shape the line, unlike a solver's."""
        return (self.kink > 0.05) | (self.jump > 0.3)

    def beyond(self, noise: Floats) -> Bools:
        """Breaks that noise of this size would not imitate."""
        return (self.contrast > 10) & (self.misfit > 6 * noise)


def find_breaks(lines: Lines) -> Breaks:
    table = np.full((len(fields(Breaks)), *lines.shape), np.nan)
    for batch in lines.batches:
        if len(batch.nodes) not in _POINTS:
            continue
        for degree in sorted({2, min(len(batch.nodes) - 5, 6)}):
            found = _search(batch, lines, degree)
            if found is not None:
                better = found[1] > np.nan_to_num(table[1, batch.output, batch.line])
                table[:, batch.output[better], batch.line[better]] = found[:, better]
    return Breaks(*table)


def _search(batch: Batch, lines: Lines, degree: int) -> Floats | None:
    smooth, broken, solve = _projections(batch.nodes, degree)
    variation, extent = lines.variation[batch.output, batch.line], lines.extent[batch.line]
    y = batch.residual * batch.gains / variation[:, None]
    freedom = len(batch.nodes) - degree - 3
    misfit = np.sqrt(((y @ smooth) ** 2).sum(axis=1) / freedom)
    # A slighter break harms the slope no more than noise of its size does, and is left to count as such.
    matters = misfit > 2e-4
    if not matters.any():
        return None
    scatter = np.sqrt(((y @ broken) ** 2).sum(axis=2) / freedom)
    gap = scatter.argmin(axis=0)
    left_over = np.maximum(
        scatter.min(axis=0), lines.floor[batch.output, batch.line] * max(batch.gains) / variation
    )
    slope, step, bend = np.vecdot(solve[gap], y[:, None]).T

    before, after = np.array(batch.nodes)[[gap, gap + 1]]
    ends = step + bend * before, step + bend * after
    jump = np.where(ends[0] * ends[1] > 0, np.minimum(*np.abs(ends)), 0)
    at_x = (before <= 0) & (after >= 0)
    slope += bend * np.where(at_x, 0.5, after < 0)
    doubt = 5 * left_over * np.linalg.norm(solve[gap, 0], axis=1)
    doubt += at_x * (0.55 * np.abs(bend) + 2 * jump / (after - before))
    return np.array(
        [
            misfit * variation,
            matters * misfit / left_over,
            jump,
            np.abs(bend),
            np.where(at_x, 0, np.minimum(np.abs(before), np.abs(after))) * extent,
            (slope * variation + batch.tilt) / extent,
            doubt * variation / extent,
        ]
    )


@lru_cache(maxsize=256)
def _projections(nodes: tuple[float, ...], degree: int) -> tuple[Floats, Floats, Floats]:
    """What the smooth fit leaves; for a break in each gap, what it leaves and its slope, step and bend."""
    u = np.array(nodes)
    powers = polyvander(u, degree + 2)
    beyond = (u > u[:-1, None])[..., None] * powers[:, :2]
    basis = np.concatenate([np.broadcast_to(powers[:, :-2], (*beyond.shape[:2], degree + 1)), beyond], axis=2)
    solve, identity = np.linalg.pinv(basis, rcond=1e-11), np.eye(u.size)
    smooth = np.linalg.qr(powers).Q
    return identity - smooth @ smooth.T, identity - basis @ solve, solve[:, [1, -2, -1]]
