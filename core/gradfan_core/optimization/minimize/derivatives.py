"""What a stencil's values say: slope and curvature along each direction, and how far to trust them.

Each direction is a line of up to five points, whose slope comes from the shared line model.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.posterior import LineFit, LinePrior, fit_lines
from gradfan_core.optimization.minimize.stencil import Stencil
from gradfan_core.optimization.trust_region import SIGNIFICANT

SECOND_DIFFERENCE_NOISE = 6**0.5
"""The deviation of f(h) − 2f(0) + f(−h), for unit noise."""
_COVERAGE = 2.3
"""Student's t at 95% for the eight or so degrees of freedom that the noise is known to."""
_RESOLUTION = 1e-10
"""The share of its size to which a coordinate is worth locating, however small the noise."""
_VISIBLE = 5.0
"""In deviations of the noise: a difference of two equal values exceeds this once in 2,500 times."""
_OWN_NOISE = 0.005
"""One line in ten has a noise of its own, anywhere within twenty e-folds, as for a gradient."""
_OUTLYING = 20.0
"""How many times larger than expected a rise must be to count as a failed run. Calibrated on the race."""


@dataclass(frozen=True)
class Derivatives:
    """The last axis of each array runs over the directions of the stencil's frame. NaN is not measured.

    As read, the first axis runs over the outputs. `combined` makes one function of them, without that axis.

    `deviation` is what noise does to `slope`, and `half_width` its 95% interval with truncation too.
    `curvature` is f″, `third` is f‴/6, and `cross` holds the mixed second derivatives. `least_curvature` is
    the lower end of the 95% interval of f″, and `outer_curvature` is f″ from the outer points.
    A `flat` direction showed nothing but noise.
    `sides` counts each direction's runs that succeeded.
    """

    stencil: Stencil
    sides: Ints
    value: Floats
    noise: Floats
    slope: Floats
    deviation: Floats
    half_width: Floats
    curvature: Floats
    least_curvature: Floats
    outer_curvature: Floats
    third: Floats
    cross: Floats | None
    flat: Bools
    failed: Bools

    @classmethod
    def read(cls, stencil: Stencil, centre: Floats, values: Floats, noise: Noise, expected: Floats) -> Self:
        """From the rows at the centre and at the stencil's points.

        The `expected` curvature, of shape (outputs, directions), corrects a line that has one point only.
        """
        planned = ~np.isnan(stencil.offsets)
        rises = np.full((centre.size, *planned.shape), np.nan)
        rises[:, planned] = (values[: planned.sum()] - centre).T
        rises[:, _outliers(stencil.offsets, rises, noise.level, expected)] = np.nan
        usable = np.isfinite(rises / stencil.offsets).all(axis=0)
        sides = usable.sum(axis=1)
        order = np.argsort(~usable, axis=1, kind="stable")
        t = np.take_along_axis(np.where(usable, stencil.offsets, np.nan), order, axis=1)
        rise = np.take_along_axis(np.where(usable, rises, np.nan), order[None], axis=2)
        curvature, outer = (
            2 * (rise[..., k] / t[:, k] - rise[..., k + 1] / t[:, k + 1]) / (t[:, k] - t[:, k + 1])
            for k in (0, 2)
        )
        rise[..., 0] -= np.where(sides == 1, np.nan_to_num(expected) * t[:, 0] ** 2 / 2, 0)
        fit = _fit(t, rise, curvature, noise)
        level = noise.level[:, None]
        return cls(
            stencil=stencil,
            sides=sides,
            value=centre,
            noise=noise.level,
            slope=np.where(np.isfinite(fit.slope), fit.slope, np.nan),
            deviation=level * fit.gain,
            half_width=np.where((sides > 1) & (planned.sum(axis=1) > 2), fit.half_width, np.nan),
            curvature=curvature,
            least_curvature=np.where(sides > 1, 2 * (fit.curvature - fit.curvature_error), np.nan),
            outer_curvature=outer,
            third=np.where(sides > 2, fit.third, np.nan),
            cross=_cross(stencil, rises, (values[planned.sum() :] - centre).T, noise.level),
            flat=(sides > 0) & ~(abs(rise) > _VISIBLE * level[..., None]).any(axis=2),
            failed=_meets_an_edge(stencil.offsets, planned & ~usable, usable),
        )

    def combined(self, weights: Floats) -> "Derivatives":
        """Those of the outputs' weighted sum, such as the Lagrangian. Their noise is independent."""
        used = weights != 0

        def total(table: Floats) -> Floats:
            return np.tensordot(weights[used], table[used], 1)

        def spread(table: Floats) -> Floats:
            return np.asarray(np.hypot.reduce(table[used].T * weights[used], axis=-1, initial=0))

        return replace(
            self,
            value=total(self.value),
            noise=spread(self.noise),
            slope=total(self.slope),
            deviation=spread(self.deviation),
            half_width=spread(self.half_width),
            curvature=total(self.curvature),
            least_curvature=total(self.curvature) - spread(self.curvature - self.least_curvature),
            outer_curvature=total(self.outer_curvature),
            third=total(self.third),
            cross=None if self.cross is None else total(self.cross),
            flat=self.flat[used].all(axis=0),
        )

    @property
    def step(self) -> Floats:
        return abs(self.stencil.offsets[:, 0])

    @property
    def clear_curvature(self) -> Floats:
        """The size of f″, or 0 where noise could explain it."""
        blur = SIGNIFICANT * SECOND_DIFFERENCE_NOISE * self.noise[..., None] / self.step**2
        return np.where(abs(self.curvature) > blur, abs(self.curvature), 0)

    @property
    def gradient(self) -> Floats:
        """To search with: zero along any direction that could not be measured."""
        return self.stencil.frame.gradient(np.nan_to_num(self.slope))

    @property
    def tolerance(self) -> Floats:
        """The slope that is as good as zero. It leaves out truncation, or a poor stencil would pass."""
        return _COVERAGE * self.deviation + _RESOLUTION * np.nan_to_num(abs(self.curvature))

    @property
    def error(self) -> Floats:
        """A 95% half-width for the gradient, which is unknown without the outer points."""
        frame = self.stencil.frame
        return frame.by_axis(np.maximum(self.half_width, self.tolerance)) / frame.size

    def downward(self) -> Floats | None:
        """Lengths along the directions that make a move on which one function clearly curves down."""
        step, clear = np.nan_to_num(self.step), -4 * SECOND_DIFFERENCE_NOISE * self.noise
        if self.cross is None:
            falling = self.curvature * step**2 < clear
            return falling * step if falling.any() else None
        second = np.diag(self.curvature) + np.nan_to_num(self.cross)
        differences = np.nan_to_num(second * np.outer(step, step), posinf=0, neginf=0)
        levels, vectors = np.linalg.eigh(differences)
        return vectors[:, 0] * step if levels[0] < clear else None


def _fit(t: Floats, rises: Floats, curvature: Floats, noise: Noise) -> LineFit:
    """The line model for each output and direction. A slope is expected to change by itself over a size."""
    shape = curvature.shape
    offsets = np.broadcast_to(np.insert(t, 0, 0, axis=1), (*shape, t.shape[1] + 1)).reshape(
        curvature.size, -1
    )
    values = np.insert(rises, 0, 0, axis=2).reshape(offsets.shape)
    bend = np.nan_to_num(abs(curvature)).ravel() / 2
    level = np.repeat(noise.level, shape[1])
    prior = LinePrior(
        size=np.ones(bend.size),
        floor=level,
        noise=level,
        freedom=np.repeat(noise.freedom, shape[1]),
        own_noise=np.full(bend.size, _OWN_NOISE),
        order=np.ones(bend.size),
        least=bend,
        most=np.fmax(bend, abs(rises[..., 0] / t[:, 0]).ravel()),
    )
    return fit_lines(offsets, values, np.ones_like(values), prior, False)[np.arange(bend.size).reshape(shape)]


def _outliers(offsets: Floats, rises: Floats, noise: Floats, expected: Floats) -> Bools:
    """The points whose rise is far beyond what the slopes, the curvature and the noise explain.

    A line's slope is taken from its gentlest point, which one wrong value cannot change.
    """
    gentlest = np.fmin.reduce(abs(rises / offsets), axis=2)
    steepest = np.fmax.reduce(gentlest, axis=1)[:, None, None]
    explained = steepest * abs(offsets) + np.nan_to_num(abs(expected))[..., None] * offsets**2 / 2
    far = abs(rises) > _OUTLYING * (explained + _VISIBLE * noise[:, None, None])
    # Two such points on one line show a curve that is sharper than expected.
    return np.asarray((far & (far.sum(axis=2, keepdims=True) == 1)).any(axis=0))


def _meets_an_edge(offsets: Floats, failed: Bools, usable: Bools) -> Bools:
    """The directions with a failed run that has no good run beyond it. Other failures are random."""
    beyond = (offsets[:, None, :] / offsets[:, :, None] > 1) & usable[:, None, :]
    return np.asarray((failed & ~beyond.any(axis=2)).any(axis=1))


def _cross(stencil: Stencil, rises: Floats, corner_rises: Floats, noise: Floats) -> Floats | None:
    if not corner_rises.size:
        return None
    i, j, k = stencil.corners.T
    mixed = (corner_rises - rises[:, i, k] - rises[:, j, k]) / (stencil.offsets[i, k] * stencil.offsets[j, k])
    outputs, n, _ = rises.shape
    both = np.full((outputs, 2, n, n), np.nan)
    both[:, k, i, j] = both[:, k, j, i] = mixed
    # A corner far beyond every other rise is a fluke, unless the opposite corner bears it out.
    largest = np.fmax.reduce(abs(rises), axis=(1, 2)) + _VISIBLE * noise
    alone = ~(abs(mixed - both[:, 1 - k, i, j]) < abs(mixed) / 2)
    mixed = np.where(alone & (abs(corner_rises) > _OUTLYING * largest[:, None]), np.nan, mixed)
    both[:, k, i, j] = both[:, k, j, i] = mixed
    known = np.isfinite(both)
    cross: Floats = np.where(known, both, 0).sum(axis=1) / known.sum(axis=1)
    return cross
