"""Measures the Jacobian at the best point, along lines of runs that owe nothing to the surrogate's slopes.

The first batch has a line along each axis, and a probe for the noise. Errors that are small in each column
can still swamp a combination of parameters that hardly changes the outputs, so later batches add lines along
such combinations, where steps can be longer.
"""

from dataclasses import dataclass, replace

import numpy as np

from gradfan_core.arrays import Floats, median
from gradfan_core.cancellation import checkpoint
from gradfan_core.estimation.rounding import rounding_noise
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.estimation.step_size import central_step
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.jacobian import ACCURATE, RESOLVED, Jacobian
from gradfan_core.optimization.fit.lines import Line, LineEstimate
from gradfan_core.optimization.fit.search import Search
from gradfan_core.points import Points
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.region import Region

_CENTRAL = np.array([-1.0, -0.45, 0.45, 1.0])
_ONE_SIDED = np.array([0.15, 0.45, 0.8, 1.0])
_NOISE_GAIN = 2.0
"""The error of the slope from a central line of reach 1, for unit noise."""
_PROBE_POINTS = 6
_REACH = 3.0
"""Four points cancel the cubic term, so their best reach is this many times that of a central pair."""
_SHORTEST = 0.03
"""The least first reach, as a share of the distance over which the outputs bend. Truncation is then a
millionth of the slope, and a shorter line could lie between the jumps of an adaptive solver."""
_LONGEST = 0.4
"""In sizes: a parameter keeps its sign."""
_WILD = 30.0
"""A run is wrong if its secant is this many times its line's median. Noise or a parabola gives up to ten."""
_PASSES = 4
_PARALLEL = 0.98
"""The cosine above which one line tells what reach suits another."""
_WORTHWHILE = 1.5
"""A line is run again if that should cut the error along it by this factor."""


@dataclass(frozen=True, eq=False)
class _Path:
    """The points centre + offset·direction·size, for a `direction` of length 1."""

    direction: Floats
    offsets: Floats

    @property
    def reach(self) -> float:
        return float(abs(self.offsets).max())


class Measurement:
    """`bend` is each output's second derivative along each axis. `unmeasured` axes had no line that ran."""

    def __init__(self, search: Search, region: Region, stated_noise: float | None) -> None:
        self._search, self._misfit, self._space = search, search.misfit, search.misfit.space
        self._region, self._stated = region, stated_noise
        self.centre, self._size, self._outputs = search.centre, search.size, search.outputs
        self._pending = [self._path(axis, self._first_reach(axis)) for axis in np.eye(self._space.n)]
        self._paths: list[_Path] = []
        self._lines: list[Line | None] = []
        self._estimates: list[LineEstimate | None] = []
        self._passes, self._level = 0, 0.0
        limit = np.zeros(region.x.size)
        limit[self._space.free] = [path.reach for path in self._pending] * self._size
        limit[self._space.free] *= self._space.derivative(self.centre)
        self._probe = Probe.wide(region, limit, _PROBE_POINTS) if stated_noise is None else None
        self._strong: Floats | None = None
        self._probed: Line | None = None
        self._floor = np.zeros(self._outputs.size)
        self.jacobian: Jacobian

    @property
    def points(self) -> Floats:
        """Those of the lines in the next batch."""
        moves = [np.outer(path.offsets, path.direction * self._size) for path in self._pending]
        return self._space.snap(self.centre + np.vstack(moves))

    def propose(self) -> Points:
        space = self._space
        if self._passes:
            return space.whole(self.points)
        axes = np.repeat(np.arange(space.n), _CENTRAL.size)
        lines = space.along_axes(self.centre, axes, self.points[np.arange(axes.size), axes])
        if self._probe is None:
            return lines
        probe = self._probe.points(self._region)
        return Points.join([lines, replace(probe, seed=np.full(len(probe), lines.seed[0]))])

    def absorb(self, table: Floats) -> None:
        points = self.points
        steps = ((points - self.centre) / self._size).reshape(len(self._pending), _CENTRAL.size, -1)
        runs = table[: len(points)].reshape(*steps.shape[:2], -1)
        for path, taken, values in zip(self._pending, steps, runs, strict=True):
            offsets = taken @ path.direction
            if self._passes and self._space.formatted.any():
                # Formats round points off a slanting line.
                aside = (taken - np.outer(offsets, path.direction)) * self._size
                values = values - aside @ self.jacobian.matrix.T
            self._lines.append(self._line(offsets, values))
        if not self._passes:
            rounding = rounding_noise(np.vstack([self._outputs, table]).T, self._space.vector(points))
            self._floor = np.fmax(rounding, self._stated or 0)
            if self._probe is not None:
                self._probed = self._line(self._probe.offsets, table[len(points) :])
        self._paths += self._pending
        self._pending, self._passes = [], self._passes + 1
        self._estimate()

    def refine(self, inference: Inference) -> bool:
        """Plans a batch to measure the weak directions better. False if none would help."""
        if self._passes == _PASSES:
            return False
        self._strong = inference.of_data.responses[:, inference.of_data.strength >= ACCURATE]
        for row in inference.weak_directions / self._size:
            # What the Jacobian's error leaks into the other coordinates could put the line against a bound.
            direction = np.where(abs(row) > 1e-6 * abs(row).max(), row, 0) / np.hypot.reduce(row)
            reach = self._next_reach(direction)
            if reach and (path := self._path(direction, min(reach, self._longest(direction)))).reach:
                self._pending.append(path)
        return bool(self._pending)

    def _longest(self, direction: Floats) -> float:
        widest = self._search.sizes.widest(self.centre)
        return float(_LONGEST / np.hypot.reduce(direction * self._size / widest))

    def _first_reach(self, direction: Floats) -> float:
        surrogate, smoothness = self._search.surrogate, self._search.surrogate.smoothness
        slope, bend = np.hypot.reduce(surrogate.slope @ direction), smoothness.curvature(direction)
        # The ratio of a Taylor series' first two terms is a guess at that of the next two.
        radius = np.clip(slope / bend, smoothness.lengths.min(), 1)
        reach = _REACH * central_step(np.array(smoothness.noise), np.array(max(slope, bend / radius)))
        return float(np.fmin(np.fmax(reach, _SHORTEST * radius), _LONGEST))

    def _next_reach(self, direction: Floats) -> float:
        """By the step rule, from the last line along that direction. 0 if no reach promises much."""
        slope = float(self._misfit.norm(self.jacobian.matrix @ (direction * self._size)))
        error = np.hypot.reduce(self.jacobian.error @ (direction * self._size))
        # A line along an axis says little of a combination in which its slope cancels, unless it failed.
        parallel = [
            (path, estimate)
            for index, (path, estimate) in enumerate(zip(self._paths, self._estimates, strict=True))
            if abs(path.direction @ direction) > _PARALLEL and (index >= self._space.n or estimate is None)
        ]
        if not parallel:
            return max(
                1.5 * self._first_reach(direction), ACCURATE * _NOISE_GAIN * self._level / max(slope, 1e-300)
            )
        path, estimate = parallel[-1]
        if estimate is None or estimate.noise > NOISIER**2 * self._level:
            return path.reach / 3
        reach = min(estimate.best_reach, self._longest(direction))
        is_new = all(abs(np.log(reach / other.reach)) > 0.1 for other, _ in parallel)
        if is_new and _WORTHWHILE * estimate.best_error * estimate.best_reach / reach < error:
            return reach
        # Where the error is far too large for a standard error, more points are worth a smaller gain.
        return 0.7 * path.reach if RESOLVED / 2 < slope / error < ACCURATE / 2 else 0.0

    def _path(self, direction: Floats, reach: float) -> _Path:
        space, move = self._space, direction * self._size
        grain = space.grain(self.centre, reach * abs(move)) / self._size
        reach = max(reach, float(4 * grain @ abs(direction)))
        gaps = (np.array([space.lower, space.upper]) - self.centre)[:, move != 0] / move[move != 0]
        behind, ahead = -gaps.min(axis=0).max(), gaps.max(axis=0).min()
        # One side amplifies noise several times over, so a shorter central line is as good.
        if min(behind, ahead) > min(reach, max(behind, ahead)) / 4:
            return _Path(direction, _CENTRAL * min(reach, 0.9 * behind, 0.9 * ahead))
        return _Path(direction, _ONE_SIDED * (min(reach, ahead) if ahead >= behind else -min(reach, behind)))

    def _line(self, offsets: Floats, runs: Floats) -> Line | None:
        """None if too few distinct points ran to tell a slope from a curve."""
        ran = self._misfit.ran(runs) & (offsets != 0)
        slopes = np.where(ran, self._misfit.norm(runs - self._outputs) / abs(offsets), np.nan)
        if (usual := median(slopes)) > 0:
            ran &= slopes < _WILD * usual
        places, first = np.unique(np.append(0, offsets[ran]), return_index=True)
        changes = np.vstack([self._outputs, runs[ran]])[first] - self._outputs
        return Line(places, changes, self._misfit, self._strong) if places.size > 2 else None

    def _shared_noise(self) -> float:
        """The probe's, unless it is far above what any line allows, or several lines show more."""
        floor = max(float(self._misfit.norm(self._floor)), 1e-140)
        ranges = [line.noise_range(floor) for line in self._lines[: self._space.n] if line]
        if self._stated is not None or not ranges:
            return floor
        low, high = np.array(ranges).T
        probed = np.mean(self._probed.noise_range(floor)) if self._probed else np.median(high)
        several = np.quantile(low, 0.75, method="lower") if low.size > 1 else floor
        return float(max(min(probed, NOISIER * high.max()), several))

    def _estimate(self) -> None:
        misfit, n, unknown = self._misfit, self._space.n, np.zeros(self._outputs.size)
        self._level = level = self._shared_noise()
        self._estimates = []
        for line in self._lines:
            checkpoint()
            self._estimates.append(line.estimate(level) if line else None)
        slopes = np.array([each.slope if each else unknown for each in self._estimates])
        errors = np.array([each.error if each else np.nan for each in self._estimates])
        scale = np.nanmax([misfit.norm(slopes), errors], initial=1e-100)
        directions = np.array([path.direction for path in self._paths]) * self._size
        self.unmeasured = ~directions[~np.isnan(errors)].any(axis=0)
        errors = np.where(np.isnan(errors), 1e6 * scale, np.maximum(errors, 1e-14 * scale))
        self.jacobian = Jacobian.from_slopes(directions, slopes, errors)
        curvatures = np.array([each.curvature if each else unknown for each in self._estimates[:n]])
        self.bend: Floats = 2 * curvatures.T / self._size**2

        # The noise is divided among the outputs as the lines' scatter is.
        usual = [*self._estimates, self._probed.estimate(level) if self._probed else None]
        scatter = np.hypot.reduce(
            [unknown, *(each.scatter for each in usual if each and each.noise < NOISIER * level)]
        )
        self.noise: Floats = np.fmax(
            scatter * np.nan_to_num(level / misfit.norm(scatter), posinf=0), self._floor
        )
        if self._stated is not None:
            self.noise = self._floor
