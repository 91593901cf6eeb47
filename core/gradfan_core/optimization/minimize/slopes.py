"""What a stencil's values say: slope and curvature along each direction, and how far to trust them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.optimization.minimize.stencil import SIDES, Stencil

_COVERAGE = 2.3
"""Student's t at 95% for the eight or so degrees of freedom that the noise is known to."""
_RESOLUTION = 1e-10
"""The share of its size to which a coordinate is worth locating, however small the noise."""


@dataclass(frozen=True)
class Slopes:
    """One entry for each direction of the stencil's frame, NaN where it was not measured.

    `sides` counts the runs that succeeded. `deviation` is what noise does to `slope`. `bend` is how far the
    inner pair's slope is from that of all the points, and `bend_deviation` what noise alone would make it.
    `cross` holds the mixed second derivatives. A `silent` direction showed nothing but noise.
    """

    stencil: Stencil
    value: float
    noise: float
    sides: Ints
    slope: Floats
    deviation: Floats
    bend: Floats
    bend_deviation: Floats
    curvature: Floats
    cross: Floats | None
    silent: Bools

    @classmethod
    def read(cls, stencil: Stencil, value: float, values: Floats, noise: float, expected: Floats) -> Self:
        """`value` is the centre's. The `expected` curvature corrects a slope that has one point only."""
        planned = ~np.isnan(stencil.offsets)
        rises = np.full(planned.shape, np.nan)
        rises[planned] = values[: planned.sum()] - value
        usable = np.isfinite(rises / stencil.offsets)
        sides = usable.sum(axis=1)
        order = np.argsort(~usable, axis=1, kind="stable")
        t = np.take_along_axis(np.where(usable, stencil.offsets, np.nan), order, axis=1)
        rise = np.take_along_axis(np.where(usable, rises, np.nan), order, axis=1)

        inner = _weights(np.where(np.arange(SIDES) < 2, t, np.nan))
        outer = _weights(t) - inner
        bend, bend_deviation = abs(np.nansum(outer * rise, axis=1)), noise * _gain(outer)
        # The outer points cancel the cubic term but add noise, so they count as far as that term shows.
        weights = inner + outer * np.nan_to_num(np.clip(1 - (bend_deviation / bend) ** 2, 0, 1))[:, None]
        slope = np.nansum(weights * rise, axis=1)
        slope -= np.where(sides == 1, np.nan_to_num(expected) * t[:, 0] / 2, 0)
        return cls(
            stencil=stencil,
            value=value,
            noise=noise,
            sides=sides,
            slope=np.where((sides > 0) & np.isfinite(slope), slope, np.nan),
            deviation=np.where(sides > 0, noise * _gain(weights), np.nan),
            bend=np.where(sides > 2, bend, np.nan),
            bend_deviation=bend_deviation,
            curvature=2 * (rise[:, 0] / t[:, 0] - rise[:, 1] / t[:, 1]) / (t[:, 0] - t[:, 1]),
            cross=_cross(stencil, rises, values[planned.sum() :] - value),
            silent=(sides > 0) & ~(abs(rise) > 5 * noise).any(axis=1),
        )

    @property
    def step(self) -> Floats:
        return abs(self.stencil.offsets[:, 0])

    @property
    def failed(self) -> Bools:
        failed: Bools = self.sides < (~np.isnan(self.stencil.offsets)).sum(axis=1)
        return failed

    @property
    def gradient(self) -> Floats:
        """To search with: level along any direction that could not be measured."""
        return self.stencil.frame.gradient(np.nan_to_num(self.slope))

    @property
    def doubt(self) -> Floats:
        """The slope that is as good as zero."""
        return _COVERAGE * self.deviation + _RESOLUTION * np.nan_to_num(abs(self.curvature))

    @property
    def error(self) -> Floats:
        """A 95% half-width for the gradient: unknown without outer points, or if they disagree widely."""
        frame = self.stencil.frame
        erratic = self.bend > np.maximum(self.doubt + 20 * self.deviation, abs(self.slope) / 100)
        return frame.by_axis(np.where(erratic, np.nan, self.doubt + self.bend / 2)) / frame.size

    def downward(self) -> Floats | None:
        """Lengths along the directions that make a move on which the objective clearly curves down."""
        step = np.nan_to_num(self.step)
        if self.cross is None:
            falling = self.curvature * step**2 < -10 * self.noise
            return falling * step if falling.any() else None
        second = np.diag(self.curvature) + np.nan_to_num(self.cross)
        differences = np.nan_to_num(second * np.outer(step, step), posinf=0, neginf=0)
        levels, vectors = np.linalg.eigh(differences)
        return vectors[:, 0] * step if levels[0] < -10 * self.noise else None


def _weights(t: Floats) -> Floats:
    """Of each rise, in the slope at 0 of the polynomial through the origin and the points at `t`."""
    factors = t[:, None, :] / (t[:, None, :] - t[:, :, None])
    factors[:, np.arange(SIDES), np.arange(SIDES)] = 1
    weights: Floats = np.nan_to_num(np.nanprod(factors, axis=2) / t)
    return weights


def _gain(weights: Floats) -> Floats:
    """The deviation that unit noise gives a weighted sum of rises, which all share the centre's noise."""
    gain: Floats = np.sqrt((weights**2).sum(axis=1) + weights.sum(axis=1) ** 2)
    return gain


def _cross(stencil: Stencil, rises: Floats, corner_rises: Floats) -> Floats | None:
    if not corner_rises.size:
        return None
    i, j, k = stencil.corners.T
    mixed = (corner_rises - rises[i, k] - rises[j, k]) / (stencil.offsets[i, k] * stencil.offsets[j, k])
    both = np.full((2, len(rises), len(rises)), np.nan)
    both[k, i, j] = both[k, j, i] = mixed
    known = np.isfinite(both)
    cross: Floats = np.where(known, both, 0).sum(axis=0) / known.sum(axis=0)
    return cross
