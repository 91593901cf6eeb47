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
from gradfan_core.estimation.posterior import LineFit

SLIGHT = 0.02
"""Roughness below this share of a line's variation leaves its trend plain to see."""
_NARROW = 0.25
"""A curve whose radius is below this share of its parameter's size is a narrow feature."""
_MOST_STRAYS = 2
"""More points than this, left out at the ends of a line, lie beyond something."""


@dataclass(frozen=True, eq=False)
class Roughness:
    """Each array is (outputs, lines), but `outliers` marks points.

    `narrow`, `broken` and `recurrent` are a narrow feature, one discontinuity, and many. `clearance` is how
    far from x the line is known to be smooth, and `obstacle` where it is known not to be. `gap` is what the
    error bar needs in order to reach the other slope, where both have a claim. `scatter` is the noise about
    the trend.
    """

    outliers: Bools
    narrow: Bools
    broken: Bools
    recurrent: Bools
    clearance: Floats
    obstacle: Floats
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
    cut = (left | right) & ((beyond.sum(axis=2) > _MOST_STRAYS) | flat | (clearance == 0))
    difference = np.abs(local.slope - trend.slope)
    disagree = difference > trend.half_width + local.half_width
    recurrent = cut & left & right & ~narrow & (disagree | flat)
    broken = cut & ~recurrent & (~narrow | (clearance == 0))

    # At a kink the trend is the mean of the two sides' slopes, so the other side's is twice as far.
    at_x = broken & (clearance == 0)
    plain = trend.noise < SLIGHT * variation(lines.values)
    rival = cut & ~recurrent & (plain & disagree | flat)
    gap = np.where(at_x | rival, (1 + at_x) * difference + trend.half_width, 0)
    return Roughness(
        outliers=dropped & ~(beyond & (cut | narrow)[..., None]) & ~recurrent[..., None],
        narrow=narrow & ~broken,
        broken=broken,
        recurrent=recurrent,
        clearance=np.where(broken, clearance, np.inf),
        obstacle=np.fmin.reduce(
            np.where(beyond & (cut | narrow)[..., None], np.abs(offsets), np.inf), axis=2
        ),
        gap=gap,
        scatter=trend.noise,
    )
