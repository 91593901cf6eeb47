"""What it means that some points of a line were left out, and which slope then answers the question.

The points kept give the local slope, and all points the trend. A few stray points are outliers. A run of
them on one side lies beyond a kink or a jump, and runs on both sides of a curve that bends sharply lie
beyond a narrow feature: the local slope stands. Runs on both sides of a gentle curve are the jumps of a
staircase or a sawtooth, which add up to a slope of their own: the trend stands.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats, variation
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.posterior import LineFit, PerLine

SLIGHT = 0.02
"""Roughness below this share of a line's variation leaves its trend plain to see."""
_NARROW = 0.25
"""A curve whose radius is below this share of its parameter's size is a narrow feature."""
_MOST_STRAYS = 2
"""So few points at one end of a line are as likely to be wrong as to lie beyond something."""
_GROSS = 10
"""Points that raise the scatter less than this are no outliers: a printed value's noise steps tenfold too."""


@dataclass(frozen=True, eq=False)
class Roughness(PerLine):
    """Each array is (outputs, lines), but `outliers` marks points.

    `narrow`, `broken` and `recurrent` are a narrow feature, one discontinuity, and many. `clearance` is how
    far from x the line is known to be smooth, and `obstacle` where it is known not to be. `difference` is that of the two slopes, and `gap` what the
    error bar needs in order to reach the other slope, where both have a claim. `scatter` is the noise about
    the trend.
    """

    outliers: Bools
    narrow: Bools
    broken: Bools
    recurrent: Bools
    clearance: Floats
    obstacle: Floats
    difference: Floats
    gap: Floats
    scatter: Floats


def classify(lines: Lines, kept: Bools, local: LineFit, trend: LineFit) -> Roughness:
    offsets = lines.offsets
    dropped = ~kept & ~np.isnan(lines.values)
    first = np.fmin.reduce(np.where(kept, offsets, np.nan), axis=2)
    last = np.fmax.reduce(np.where(kept, offsets, np.nan), axis=2)
    before = dropped & (offsets < np.minimum(first, 0)[..., None])
    after = dropped & (offsets > np.maximum(last, 0)[..., None])
    beyond, left, right = before | after, before.any(axis=2), after.any(axis=2)

    flat = variation(np.where(kept, lines.values, np.nan)) == 0
    narrow = (left | right) & ~flat & (local.radius < _NARROW * lines.size)
    clearance = np.minimum(
        np.where(left, np.maximum(-first, 0), np.inf), np.where(right, np.maximum(last, 0), np.inf)
    )
    cut = left | right
    difference = np.abs(local.slope - trend.slope)
    disagree = difference > trend.half_width + local.half_width
    # A probe is there to raise doubts, and the axes are there to settle them.
    recurrent = cut & ~narrow & (left & right & (disagree | flat) | lines.probe & ~lines.fine)
    broken = cut & ~recurrent & (~narrow | (clearance == 0))

    # At a kink the trend is the mean of the two sides' slopes, so the other side's is twice as far.
    at_x = broken & (clearance == 0)
    plain = trend.noise < SLIGHT * variation(lines.values)
    rival = cut & ~recurrent & (plain & disagree | flat | left & right & ~narrow)
    gap = np.where(at_x | rival, (1 + at_x) * difference + trend.half_width, 0)
    strays = broken & ~at_x & ~rival & (beyond.sum(axis=2) <= _MOST_STRAYS)
    gross = (trend.noise > _GROSS * local.noise) & ~recurrent
    return Roughness(
        outliers=dropped & (~beyond | strays[..., None]) & gross[..., None],
        narrow=narrow & ~broken,
        broken=broken,
        recurrent=recurrent,
        clearance=np.where(broken, clearance, np.inf),
        obstacle=np.fmin.reduce(np.where(beyond, np.abs(offsets), np.inf), axis=2),
        difference=difference,
        gap=gap,
        scatter=trend.noise,
    )
