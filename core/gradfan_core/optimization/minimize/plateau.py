"""Before a minimisation ends, it looks far along each direction in which the last stencil saw nothing.

A stencil spans a share of a size, and a size is a guess. A pressure that starts at 0 may act near 1e9, and a
stiffness that starts at 1e9 may have saturated. Either has a gradient within its error of zero. So each such
direction is scanned in geometric steps, outwards and towards zero, for as long as nothing gets worse.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.minimize.batch import Batch
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.merit import Merit
from gradfan_core.optimization.minimize.model import Model, Optimality, Sample
from gradfan_core.optimization.minimize.step_control import LONGEST
from gradfan_core.optimization.minimize.twins import WHEN_APART, WHEN_WARY, twin_of
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.trust_region import SIGNIFICANT

_RATIO = 30.0
"""Between the steps of a ray. They cannot straddle a parabola deeper than about ten times the margin."""
_STEPS, _STEPS_IF_OPEN = 9, 5
"""They span twelve decades, and six of the size where no bound says that the simulator can go so far."""
_MOST_AT_ONCE = 3
"""Steps of a ray in one round. More would often run far beyond a value that is already worse."""
_MARGIN = 2 * SIGNIFICANT
"""In deviations of the noise, as between twins: the two values are both noisy, and many are compared."""
_INVOLVED, _PARALLEL = 0.3, 0.99
"""The cosines with a flat direction from which an axis is scanned too, and from which it stands for it."""
_MOST_DIRECTIONS = 20
"""Further axes are moved in groups, so that many parameters without effect cost a few hundred runs."""
_DRIFT = 1e-3
"""Scaled violation for each size travelled that the error in a measured tangent may explain."""


@dataclass
class _Ray:
    """The points still `ahead`, the `last` one that was passed, and the `lowest` score so far."""

    ahead: list[Floats]
    last: Floats
    lowest: float = 0.0


@dataclass(frozen=True)
class _Find:
    sample: Sample
    previous: Floats
    score: float
    strays: bool


class PlateauScan:
    """Points are scored by the Lagrangian, so that slack in a binding constraint counts as a gain.

    From an infeasible origin they are scored by the violated constraints. The scan `is_over` when it has
    `found` a lower point that its twins bear out, or has nowhere left to look.
    """

    def __init__(
        self, space: Space, model: Model, merit: Merit, origin: Sample, derivatives: Derivatives
    ) -> None:
        self.origin, self._space, self._model, self._merit = origin, space, model, merit
        optimality = model.optimality(derivatives)
        self._weights = np.append(1, optimality.multipliers)
        if (violated := model.violated(origin)).any():
            self._weights = np.append(0, violated * merit.formulation.excess(origin.values) / merit.scale**2)
        self._margin = _MARGIN * float(derivatives.combined(self._weights).noise)
        axes, flat = _flat_directions(derivatives, optimality, self._weights, self._margin)
        normals = derivatives.gradient[1:][model.prices(origin)[1]] * derivatives.stencil.frame.size
        rays = _rays(space, origin.point, axes, _oblique(flat, normals))
        self._rays = [_Ray(list(points), origin.point) for points in rays]
        self._running: list[tuple[_Ray, Sample]] = []
        self._finds: list[_Find] = []
        self.found: Sample | None = None

    @property
    def is_over(self) -> bool:
        return self.found is not None or not (self._finds or any(ray.ahead for ray in self._rays))

    def propose(self, budget: Budget, rng: np.random.Generator) -> Batch | None:
        """The next steps of each ray, and then twins of the best find. None if the budget is spent."""
        batch = Batch(self.origin, self.origin)
        if live := [ray for ray in self._rays if ray.ahead]:
            depth = int(np.clip(budget.slots // len(live), 1, _MOST_AT_ONCE)) if self._running else 1
            steps = [(ray, self._sample(point)) for ray in live for point in ray.ahead[:depth]]
            self._running = steps[: budget.left]
            batch.trials = [sample for _, sample in self._running]
        else:
            find = self._finds[0]
            batch.twins = [
                (find.sample, self._sample(twin_of(self._space, find.sample.point, find.previous, rng)))
                for _ in range(min(WHEN_APART, budget.left))
            ]
        return batch if budget.left else None

    def absorb(self, batch: Batch, *, is_flaky: bool) -> None:
        """Takes a batch that has its values."""
        if batch.twins:
            find = self._finds.pop(0)
            scores = [self._score(twin) for _, twin in batch.twins if twin.has_run]
            if len(scores) >= WHEN_WARY and max(scores) < -self._margin / 2:
                self.found, find.sample.support = find.sample, len(scores)
            return
        for ray, sample in self._running:
            if ray.ahead:
                del ray.ahead[0]
                if not (self._passes(ray, sample) if sample.has_run else is_flaky):
                    ray.ahead.clear()
        self._finds.sort(key=lambda find: (find.strays, find.score))

    def _passes(self, ray: _Ray, sample: Sample) -> bool:
        """Notes a gain, and says whether the ray goes on: while it falls, or has never left the plateau."""
        score, origin = self._score(sample), self.origin
        distance = np.linalg.norm((sample.point - origin.point) / self._space.size(origin.point))
        added = self._merit.violation(sample.values) - self._merit.violation(origin.values)
        strays = bool(self._model.violated(sample).any() and added > _DRIFT * distance)
        falls = score < ray.lowest - self._margin
        if falls:
            self._finds.append(_Find(sample, ray.last, score, strays))
            ray.lowest = score
        ray.last = sample.point
        return not strays and (falls or (not ray.lowest and score <= self._margin))

    def _score(self, sample: Sample) -> float:
        return float(self._weights @ (sample.values - self.origin.values))

    def _sample(self, point: Floats) -> Sample:
        return Sample(point, np.full_like(self.origin.values, np.nan))


def _flat_directions(
    derivatives: Derivatives, optimality: Optimality, weights: Floats, margin: float
) -> tuple[Bools, Floats]:
    """The axes that are involved, and unit rows in sizes.

    These are the stencil's directions in which no weighted output changed by half the margin, and the
    constraints' tangents along which the Lagrangian would not change by it over the longest stencil.
    """
    reach, frame = 2 * derivatives.step, derivatives.stencil.frame
    rises = abs(derivatives.slope) * reach + np.fmax(derivatives.least_curvature, 0) * reach**2 / 2
    is_flat = (derivatives.flat | (abs(weights)[:, None] * rises <= margin / 2)).all(axis=0)
    rows = (np.flatnonzero(is_flat)[:_MOST_DIRECTIONS, None] == np.arange(reach.size)).astype(float)
    if optimality.tangents is not None and weights[0]:
        level = optimality.curvature * (2 * LONGEST) ** 2 / 2 <= margin
        rows = np.concatenate([rows, optimality.tangents.T[level]])
    rows = frame.move(rows) / frame.size
    return (frame.by_axis(is_flat.astype(float)) > _INVOLVED) | (abs(rows) > _INVOLVED).any(axis=0), rows


def _oblique(directions: Floats, normals: Floats) -> Floats:
    """Those that no axis stands for, also as turned to keep the constraints with those normals binding."""
    normals = np.nan_to_num(normals / np.hypot.reduce(normals, axis=1, keepdims=True, initial=0))
    turned = directions - directions @ np.linalg.pinv(normals, _DRIFT) @ normals
    lengths = np.linalg.norm(turned, axis=1)
    rows = np.concatenate([(turned / lengths[:, None])[lengths > _INVOLVED], directions])
    # A small entry is more likely an error, which a long step would magnify.
    rows = np.where(abs(rows) > _DRIFT, rows, 0)[abs(rows).max(axis=1) < _PARALLEL]
    is_repeat = np.tril(abs(rows @ rows.T) > _PARALLEL, -1).any(axis=1)
    return np.asarray(rows[~is_repeat][:_MOST_DIRECTIONS])


def _rays(space: Space, origin: Floats, axes: Bools, oblique: Floats) -> list[Floats]:
    """The points of each ray, nearest first."""
    groups = np.arange(min(axes.sum(), _MOST_DIRECTIONS))[:, None]
    along_axes = (axes & (axes.cumsum() % max(groups.size, 1) == groups)).astype(float)
    powers = np.arange(_STEPS)[:, None]
    lengths = space.size(origin) * np.where(space.log, (powers + 1) * np.log(_RATIO), _RATIO**powers)
    rays = []
    for direction in (*along_axes, *-along_axes, *oblique, *-oblique):
        is_open = np.where(direction > 0, space.is_open[1], space.is_open[0])[direction != 0].any()
        rays.append(origin + direction * lengths[: _STEPS_IF_OPEN if is_open else _STEPS])
    way = (np.clip(0, space.lower, space.upper) - origin) * ~space.log
    rays += [origin + way * group * (1 - _RATIO ** -powers[1:]) for group in along_axes]
    return [_distinct(origin, space.snap(ray)) for ray in rays]


def _distinct(origin: Floats, points: Floats) -> Floats:
    """Without the points that a bound or a format has put on the one before."""
    moves = np.diff(points, axis=0, prepend=origin[None])
    kept: Floats = points[moves.any(axis=1) & np.isfinite(points).all(axis=1)]
    return kept
