"""The first runs of a fit: a pair along each axis, repeated until each parameter's size is found."""

from dataclasses import dataclass, replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.rounding import rounding_noise
from gradfan_core.estimation.slopes import estimate_noise
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.space import Space
from gradfan_core.points import Points
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.region import Region

_FIRST_STEP = 0.01
"""As a share of the size: near the best central step for outputs of six digits."""
_PASSES = 5
"""Each can change a step a hundredfold."""
_SHRINKING_PASSES = 16
"""For a size that is still too large. From a guess of 0 they reach about 1e-30."""
_STEADY = 0.1
"""A probe along which the outputs move steadily, by this share of their size, is too long to show noise."""
_TIE = 1e-4
"""Noise alone puts five runs in order, to within this share, once in about a hundred fits."""
_VISIBLE = 4.0
"""A change of this many deviations of the noise is not noise."""
_MISJUDGED = 10.0
"""A size within this factor of the right one is left to the trust region."""
_LOWEST_FLOOR = 0.25
"""As a share of the first. From the fit race."""
_FAINT = 1e4
"""A parameter that would have to move this many sizes to reach the data has been misjudged."""


@dataclass
class Sizes:
    """What counts as a large change in each coordinate: its value, kept between a floor and `limit`.

    The floor is `typical` at first. It sinks while steps are short, because a parameter that ends far below
    its start often acts on its own scale there, and rises with a long step, as of one that crosses zero.
    """

    space: Space
    typical: Floats
    limit: Floats
    _share: Floats | float = 1.0

    def at(self, point: Floats) -> Floats:
        return self._above(self._share * self.typical, point)

    def widest(self, point: Floats) -> Floats:
        """With the floor that the start had."""
        return self._above(self.typical, point)

    def allow(self, step: Floats) -> None:
        """After a step that succeeded."""
        self.limit = np.minimum(np.maximum(self.limit, 2 * abs(step)), self.space.upper - self.space.lower)
        share = np.clip(np.maximum(self._share / 2, abs(step) / self.typical), _LOWEST_FLOOR, 1)
        self._share = np.where(self.space.log, 1, share)

    def _above(self, floor: Floats, point: Floats) -> Floats:
        size: Floats = np.minimum(np.maximum(abs(point) * ~self.space.log, floor), self.limit)
        return size


class Scaling:
    """The start suggests each size, but a time stamp is far larger than its size, and a guess of 1e-9 may be
    far smaller. Only the outputs can tell. The first batch also measures their `noise`, unless it is stated.
    """

    def __init__(self, space: Space, region: Region, noise: float | None) -> None:
        self._space, self._region, self._stated = space, region, noise
        per_unit, span = space.derivative(space.start), space.upper - space.lower
        self._ceiling = np.minimum(region.ceiling[space.free] / per_unit, span)
        self.sizes = Sizes(space, region.size[space.free] / per_unit, span)
        self._step = _FIRST_STEP * self.sizes.at(space.start)
        self._axes, self._passes = np.arange(space.n), 0
        self._is_zero = region.x[space.free] == 0
        self._probe = self._close_probe()
        self._knows_noise = False
        self._failing_side = np.zeros(space.n)
        """−1 or 1 where runs have failed on that side of a start of 0."""
        self.noise = np.zeros(1)
        self.has_effect = np.zeros(space.n, bool)

    @property
    def is_done(self) -> bool:
        return not self._axes.size

    @property
    def is_masked(self) -> bool:
        """Whether one start of 0 may have hidden the size of another, as an amplitude does that of a rate."""
        return bool((self._is_zero & self.has_effect).any() and (self._is_zero & ~self.has_effect).any())

    @property
    def points(self) -> Floats:
        """The pairs of the next batch."""
        space, start = self._space, self._space.start
        step = np.maximum(self._step, 2 * space.grain(start, self._step))
        # A step longer than its coordinate goes only away from zero, where many models end.
        crosses = (step > abs(start)) & (start != 0) & ~space.log & (self._passes > 0)
        below = np.where(crosses & (start > 0) | (self._failing_side < 0), 0, start - space.lower)
        above = np.where(crosses & (start < 0) | (self._failing_side > 0), 0, space.upper - start)
        aside = np.where(above >= below, np.minimum(step, above), -np.minimum(step, below))
        offsets = np.where(np.minimum(above, below) >= step, [step, -step], [aside, aside / 2])
        moves = offsets[:, self._axes, None] * np.eye(space.n)[self._axes]
        return space.snap(start + moves.reshape(-1, space.n))

    def propose(self) -> Points:
        axes = np.tile(self._axes, 2)
        pairs = self._space.along_axes(self._space.start, axes, self.points[np.arange(axes.size), axes])
        if self._probe is None:
            return pairs
        probe = self._probe.points(self._region)
        return Points.join([pairs, replace(probe, seed=np.full(len(probe), pairs.seed[0]))])

    def absorb(self, table: Floats, at_start: Floats, misfit: Misfit) -> None:
        axes, points = self._axes, self.points
        if not self._knows_noise:
            self._measure_noise(table, at_start, len(points), misfit)
        offsets = (points - self._space.start).sum(axis=1).reshape(2, -1, 1)
        changes = (table[: len(points)] - at_start).reshape(2, axes.size, -1)
        ran = ~np.isnan(changes[..., misfit.rows[0]])
        slopes = changes / offsets
        bend = (slopes[0] - slopes[1]) / (offsets[0] - offsets[1])
        step, noise = abs(offsets[0, :, 0]), _VISIBLE * misfit.norm(self.noise)
        slope = misfit.norm(
            np.where(ran[..., None].all(axis=0), slopes[0] - bend * offsets[0], np.fmax(*slopes))
        )
        bend, gap = misfit.norm(bend), np.hypot.reduce(misfit.residuals(at_start))
        visible = misfit.norm(changes).max(axis=0) > noise
        size = self.sizes.at(self._space.start)[axes]

        # Over these lengths the outputs bend as much as they change, or as much as they miss the data.
        curved = np.maximum(slope / bend, np.sqrt(gap / bend))
        too_large = visible & (bend * step**2 > noise) & (_MISJUDGED * curved < size)
        straight = np.fmin(
            np.minimum(slope / np.maximum(bend, noise / step**2), gap / slope), self._ceiling[axes]
        )
        straight = np.maximum(straight, step)
        too_small = visible & ~too_large & ran.all(axis=0) & (straight > _MISJUDGED * size)
        self.sizes.limit[axes[too_large]] = curved[too_large]
        self.sizes.typical[axes[too_small]] = straight[too_small]
        span = (self._space.upper - self._space.lower)[axes]
        self.sizes.limit[axes[too_small]] = np.clip(straight, self.sizes.limit[axes], span)[too_small]
        self.has_effect[axes] |= visible

        wider = np.minimum(step / (2 * _FIRST_STEP), np.maximum(self._ceiling[axes], size) / 2)
        # Outputs that hardly move towards the data, and show no bend, may need a longer step.
        is_faint = (bend * step**2 <= noise) & (gap / slope > _FAINT * size)
        is_known = self.has_effect[axes] & ~is_faint
        wider = np.where(is_known | ~ran.all(axis=0) & (self._passes > 0), 0, wider)
        failed = ~ran.any(axis=0) & (step < size / _MISJUDGED)
        resized = _FIRST_STEP * self.sizes.at(self._space.start)[axes]
        # A start of 0 says nothing of the size, and one run cannot show a bend: the side that ran needs two.
        is_lone = visible & (ran[0] != ran[1]) & (offsets.prod(axis=0)[:, 0] < 0) & self._is_zero[axes]
        self._failing_side[axes[is_lone]] = np.where(ran[0], -1, 1)[is_lone]
        self._step[axes] = np.select(
            [failed, too_large | too_small, is_lone], [step / _MISJUDGED, resized, step], wider
        )
        self._passes += 1
        again = (failed | too_small | is_lone | (wider > 2 * step)) & (self._passes < _PASSES)
        self._axes = axes[again | too_large & (self._passes < _SHRINKING_PASSES)]
        self._probe = None if self._knows_noise else self._close_probe()

    def give_up(self, at_start: Floats) -> None:
        """Leaves the sizes as they are. Without a batch, the digits are all that is known of the noise."""
        if not self._passes:
            self.noise = np.fmax(rounding_noise(at_start[:, None]), self._stated or 0)

    def _close_probe(self) -> Probe | None:
        """As short, beside the sizes as they stand, as the first was beside those of the start."""
        if self._stated is not None or not self._space.n:
            return None
        size, space = self._region.size.copy(), self._space
        size[space.free] = np.minimum(size[space.free], self.sizes.limit * space.derivative(space.start))
        region = replace(self._region, size=size.copy()) if self._passes else self._region
        # From a start of 0, the shortest step may be far too long. Any other axis shows the noise as well.
        if not self._is_zero.all():
            size[space.free[self._is_zero]] = 0
        return Probe.close(region, size)

    def _measure_noise(self, table: Floats, at_start: Floats, paired: int, misfit: Misfit) -> None:
        probed = table[paired:]
        moves = np.where(misfit.ran(probed), misfit.norm(probed - at_start), np.inf)
        is_far = moves.size and moves[-1] > _STEADY * misfit.norm(at_start)
        # Noise scatters the runs. These leave the start ever farther behind, or all stand at one distance.
        if is_far and (moves[1:] >= (1 - _TIE) * moves[:-1]).all():
            self.noise = rounding_noise(at_start[:, None])
            return
        self._knows_noise = True
        inputs = self._space.vector(self.points)
        self.noise = np.fmax(rounding_noise(np.vstack([at_start, table]).T, inputs), self._stated or 0)
        if self._probe is not None:
            line = np.vstack([at_start, table[paired:]]).T
            self.noise = np.fmax(self.noise, estimate_noise(np.append(0, self._probe.offsets), line).level)
