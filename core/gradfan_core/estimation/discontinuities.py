"""What it means that some points of a line were left out, and which slope then answers the question.

The points kept give the local slope, and the wide steps the trend. A few stray points are outliers. A run
of them on one side lies beyond a kink or a jump, and runs on both sides of a curve that bends sharply lie
beyond a narrow feature: the local slope stands. Runs on both sides of a gentle curve are the jumps of a
staircase or a sawtooth, which add up to a slope of their own: the trend stands.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, median, variation
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.posterior import LineFit, PerLine

NARROW = 0.25
"""By definition, a curve whose radius is below this share of its parameter's size is a narrow feature."""
SHAPELESS = 0.15
"""Scatter above this share of a line's variation leaves no curve to be seen. Pure noise has about 0.3, and
a staircase of three treads 0.14."""
SLIGHT = 0.02
"""Scatter below this share of a line's variation leaves its trend plain. Calibrated on the gauntlet."""
_WIDE_TREAD = 0.1
"""A smooth stretch of this share of its parameter's size is as long as a step that a user would take."""
_AMPLE = 9
"""So many points on one curve outweigh a lone point at either end."""
_GROSS = 10
"""Points that raise the scatter less than this are no outliers: a printed value's noise steps tenfold too."""
_WIDE = 1 / 3
"""Steps of at least this share of the nearest obstacle's distance have a say in the trend."""


@dataclass(frozen=True, eq=False)
class Window:
    """The stretch of each line that its kept points span, and the points left out on either side of it."""

    kept: Bools
    dropped: Bools
    beyond: Bools
    left: Bools
    right: Bools
    clearance: Floats
    obstacle: Floats

    @classmethod
    def of(cls, lines: Lines, kept: Bools) -> Self:
        offsets, dropped = lines.offsets, ~kept & ~np.isnan(lines.values)
        first = np.fmin.reduce(np.where(kept, offsets, 0), axis=2)
        last = np.fmax.reduce(np.where(kept, offsets, 0), axis=2)
        before, after = dropped & (offsets < first[..., None]), dropped & (offsets > last[..., None])
        left, right = before.any(axis=2), after.any(axis=2)
        clearance = np.minimum(np.where(left, -first, np.inf), np.where(right, last, np.inf))
        obstacle = np.fmin.reduce(np.where(before | after, np.abs(offsets), np.inf), axis=2)
        return cls(kept, dropped, before | after, np.asarray(left), np.asarray(right), clearance, obstacle)

    @property
    def cut(self) -> Bools:
        return self.left | self.right

    def wide_points(self, offsets: Floats) -> Bools:
        """Those that show the trend. A cluster close to x would pin any flexible curve to the local slope."""
        clustered = (offsets != 0) & (np.abs(offsets) < _WIDE * self.obstacle[..., None])
        wide: Bools = self.beyond | self.kept & ~clustered
        return wide


@dataclass(frozen=True, eq=False)
class Roughness(PerLine):
    """Each array is (outputs, lines), but `outliers` marks points.

    `narrow`, `broken` and `recurrent` are a narrow feature, one discontinuity, and many. `strays` marks a
    broken line with so few points beyond the break that they may be outliers instead. `clearance` is how
    far from x a broken line is known to be smooth, and `obstacle` where any line is known not to be.
    `difference` is that of the two slopes, and `gap` what the error bar needs in order to reach the other
    slope, where both have a claim. `scatter` is the noise about the trend. Where the points kept are only one
    patch of a larger feature, `patched_within` is the distance to which the local slope still holds, else 0.
    """

    outliers: Bools
    narrow: Bools
    broken: Bools
    recurrent: Bools
    strays: Bools
    clearance: Floats
    obstacle: Floats
    patched_within: Floats
    difference: Floats
    gap: Floats
    scatter: Floats


def classify(lines: Lines, window: Window, local: LineFit, trend: LineFit, whole: LineFit) -> Roughness:
    """`local` rests on the points kept, `trend` on the wide ones, and `whole` on all."""
    cut, both = window.cut, window.left & window.right
    flat = variation(np.where(window.kept, lines.values, np.nan)) == 0
    difference = np.abs(local.slope - trend.slope)
    disagree = difference > trend.half_width + local.half_width
    spread = variation(lines.values)
    about_trend = np.where(trend.freedom >= 1, trend.noise, 0)
    # Noise can hide a front's radius, but not that the local curve is already turning towards the trend.
    rest = lines.values - local.slope[..., None] * lines.offsets
    rest -= median(np.where(window.kept, rest, np.nan))[..., None]
    departed = window.beyond & (np.abs(rest) > difference[..., None] * np.abs(lines.offsets) / 3)
    departure = np.fmin.reduce(np.where(departed, np.abs(lines.offsets), np.nan), axis=2)
    departure = np.fmax(departure, window.obstacle)
    turn = np.abs(local.curvature - trend.curvature) - local.curvature_error + np.abs(local.third) * departure
    level = median(np.where(window.kept, lines.values, np.nan))[..., None]
    swing = 2 * median(np.where(window.beyond, np.abs(lines.values - level), np.nan))
    slight = difference * departure < SLIGHT * swing
    front = (turn * departure > difference / 10) & ~slight
    # Well within its radius a smooth curve can be followed, so there it takes a jump to leave a point out.
    overshot = local.radius < np.minimum(NARROW * lines.size, 4 * window.obstacle)
    narrow = cut & ~flat & (overshot | both & front)
    tread = variation(np.where(window.kept, lines.offsets, np.nan))
    fine_toothed = (tread < _WIDE_TREAD * lines.size) & disagree & (about_trend < SHAPELESS * spread)
    # A break far nearer than the tread is long lies at x itself, and not among many.
    staircase = both & (flat | fine_toothed & (window.obstacle > tread / 1000))
    # A probe is there to raise doubts, and the axes are there to settle them.
    recurrent = cut & ~narrow & (staircase | lines.probe & ~lines.fine)
    broken = cut & ~recurrent & (~narrow | (window.clearance == 0))

    # At a kink the trend is the mean of the two sides' slopes, so the other side's is twice as far.
    at_x = broken & (window.clearance == 0)
    plain = (trend.radius >= NARROW * lines.size) & (trend.noise < SLIGHT * spread)
    plain &= ~narrow | (trend.freedom >= 1)
    plain |= both & slight
    doubt = np.fmin(trend.half_width, spread / variation(lines.offsets))
    # One point at an end is as likely to be wrong as to lie beyond something, unless the other end steps too.
    ends = window.beyond.sum(axis=2) == window.left * 1 + window.right
    lone = ends & (window.kept.sum(axis=2) >= _AMPLE) & ~flat & ~_steps_both_ways(lines, window, local)
    rival = cut & ~recurrent & ~lone & (plain & disagree | flat | both & ~narrow)
    gap = np.where(at_x | rival, (1 + at_x) * difference + doubt, 0)
    strays = broken & ~at_x & ~rival & ends

    # A sawtooth whose teeth reach t either side of x strays from its trend uniformly, by up to Δ·t.
    # Where no residual about the trend limits t, it may be anywhere up to the obstacle.
    reach = np.maximum(
        np.sqrt(window.clearance * window.obstacle), (recurrent & (trend.freedom < 2)) * window.obstacle / 2
    )
    teeth = np.where(cut, difference * reach / np.sqrt(3), 0)
    # A curve that is wild enough can pass through an outlier, and leave no residual.
    wild = (whole.radius < NARROW * lines.size) & (local.radius > NARROW * lines.size)
    gross = (wild | (np.fmax(whole.noise, teeth) > _GROSS * local.noise)) & ~recurrent
    scatter = np.fmax(whole.noise * (~cut | (whole.freedom >= 1)), about_trend)
    scatter = np.fmax(scatter, teeth * (disagree | recurrent))
    # Only all the lines together can say that x itself is wrong.
    gross &= ~(window.dropped & (lines.offsets == 0)).any(axis=2)
    # Beyond its radius the curve is not followed well enough to call a value wrong.
    followed = np.abs(lines.offsets) < local.radius[..., None]
    return Roughness(
        outliers=window.dropped & (~window.beyond | strays[..., None]) & gross[..., None] & followed,
        narrow=narrow & ~broken,
        broken=broken,
        recurrent=recurrent,
        strays=strays,
        clearance=np.where(broken, window.clearance, np.inf),
        obstacle=window.obstacle,
        patched_within=np.where(cut & ~overshot & ~slight & (departure > 4 * window.obstacle), departure, 0),
        difference=difference,
        gap=gap,
        scatter=scatter,
    )


def _steps_both_ways(lines: Lines, window: Window, local: LineFit) -> Bools:
    """Whether some points beyond the window lie above the local curve and others below, as on a staircase."""
    slope, curvature, third = (part[..., None] for part in (local.slope, local.curvature, local.third))
    rest = lines.values - lines.offsets * (slope + lines.offsets * (curvature + lines.offsets * third))
    rest -= median(np.where(window.kept, rest, np.nan))[..., None]
    above, below = ((window.beyond & side).any(axis=2) for side in (rest > 0, rest < 0))
    return np.asarray(above & below)
