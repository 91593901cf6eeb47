"""Measures the Jacobian at the best point, along lines of runs that owe nothing to the surrogate's slopes.

The first batch has a line along each axis, and a probe for the noise. Errors that are small in each column
can still swamp a combination of parameters that hardly changes the outputs, so later batches add lines along
such combinations, where steps can be longer.
"""

from dataclasses import dataclass, replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.posterior import NORMAL_95
from gradfan_core.estimation.slopes import Slopes, estimate_slopes
from gradfan_core.estimation.step_size import Design, central_step, expected_error
from gradfan_core.optimization.fit.jacobian import Jacobian
from gradfan_core.optimization.fit.search import Search
from gradfan_core.optimization.space import Space
from gradfan_core.points import Points
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.region import Region

_CENTRAL = np.array([-1.0, -0.45, 0.45, 1.0])
_ONE_SIDED = np.array([0.15, 0.45, 0.8, 1.0])
_PROBE_POINTS = 6
_SHORTEST, _LONGEST = 1e-3, 0.4
"""The first reach of a line, in sizes. A shorter one could lie between the jumps of an adaptive solver."""
_REACH = 3.0
"""Four points cancel the cubic term, so their best reach is this many times that of a central pair."""
_PASSES = 3
_PARALLEL = 0.98
_WORTHWHILE = 2.0
"""A line is run again if another reach should cut its error by this factor."""


@dataclass(frozen=True, eq=False)
class _Line:
    """The points centre + offset·direction·size, for a `direction` of length 1."""

    direction: Floats
    offsets: Floats


class Measurement:
    def __init__(self, search: Search, space: Space, region: Region, stated_noise: float | None) -> None:
        self._search, self._space, self._region, self._stated = search, space, region, stated_noise
        self.centre, self._size, self._outputs = search.centre, search.size, search.outputs
        self._pending = [self._line(axis, self._first_reach(axis)) for axis in np.eye(space.n)]
        self._lines: list[_Line] = []
        self._offsets: list[Floats] = []
        self._values: list[Floats] = []
        self._passes = 0
        self.jacobian: Jacobian
        limit = np.zeros(region.x.size)
        limit[space.free] = [abs(line.offsets).max() for line in self._pending] * self._size
        limit[space.free] *= space.derivative(self.centre)
        self._probe = Probe.wide(region, limit, _PROBE_POINTS) if stated_noise is None else None
        self._probed = np.empty((0, self._outputs.size))

    @property
    def points(self) -> Floats:
        """Those of the lines in the next batch."""
        moves = [np.outer(line.offsets, line.direction * self._size) for line in self._pending]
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
        """Sets `jacobian`, `noise` and `bend`, the outputs' second derivative along each axis."""
        steps = ((self.points - self.centre) / self._size).reshape(len(self._pending), _CENTRAL.size, -1)
        rows = table[: steps.shape[0] * _CENTRAL.size].reshape(*steps.shape[:2], -1)
        for line, taken, values in zip(self._pending, steps, rows, strict=True):
            offsets = taken @ line.direction
            if self._passes and self._space.formatted.any():
                # Formats round points off a slanting line.
                values = (
                    values - (taken - np.outer(offsets, line.direction)) * self._size @ self.jacobian.matrix.T
                )
            repeated = np.array([offset == 0 or offset in offsets[:at] for at, offset in enumerate(offsets)])
            self._offsets.append(np.where(repeated, np.nan, offsets))
            self._values.append(values)
        if not self._passes:
            self._probed = table[steps.shape[0] * _CENTRAL.size :]
        self._lines += self._pending
        self._pending, self._passes = [], self._passes + 1
        self._slopes = self._estimate()
        self._combine()

    def refine(self, directions: Floats) -> bool:
        """Plans a batch to measure the slopes along these rows better. False if none would help."""
        if self._passes == _PASSES:
            return False
        units = directions / self._size
        units /= np.hypot.reduce(units, axis=1, keepdims=True)
        known = np.array([line.direction for line in self._lines])
        for direction in units:
            parallel = np.flatnonzero(abs(known @ direction) > _PARALLEL)
            reach = self._better_reach(parallel) if parallel.size else self._first_reach(direction)
            # What the Jacobian's error leaks into the other coordinates could put the line against a bound.
            direction = np.where(abs(direction) > 1e-6, direction, 0)
            line = self._line(direction, reach) if reach else None
            if line is not None and line.offsets.any():
                self._pending.append(line)
        return bool(self._pending)

    def _first_reach(self, direction: Floats) -> float:
        surrogate, smoothness = self._search.surrogate, self._search.surrogate.smoothness
        slope, bend = np.hypot.reduce(surrogate.slope @ direction), smoothness.curvature(direction)
        # The ratio of a Taylor series' first two terms is a guess at that of the next two.
        third = max(slope, bend * np.clip(bend / slope, 1, 1 / smoothness.lengths.min()))
        reach = _REACH * central_step(np.array(smoothness.noise), np.array(third))
        return float(np.clip(np.nan_to_num(reach, nan=_LONGEST), _SHORTEST, _LONGEST))

    def _better_reach(self, parallel: np.ndarray) -> float:
        """By the step rule, from the last of those lines. 0 if no reach promises much."""
        last, misfit = int(parallel[-1]), self._search.misfit
        present = abs(self._lines[last].offsets).max()
        if (~misfit.ran(self._values[last])).sum() > 1:
            return float(present / 3)
        reach = np.minimum(present * 2.0 ** np.arange(-8, 7), _LONGEST)
        fit = self._slopes.fit[misfit.rows, last]
        design = Design((0.0, *_CENTRAL))
        errors = expected_error(
            fit, self._slopes.value_size[misfit.rows], design, np.tile(reach, (misfit.rows.size, 1))
        )
        error = np.hypot.reduce(np.nan_to_num(errors.T) * misfit.weights, axis=1) / NORMAL_95
        best = int(error.argmin())
        is_new = abs(np.log(reach[best] / present)) > 0.1
        return (
            float(reach[best]) if is_new and _WORTHWHILE * error[best] < self._errors[parallel].min() else 0.0
        )

    def _line(self, direction: Floats, reach: float) -> _Line:
        space, move = self._space, direction * self._size
        grain = space.grain(self.centre, reach * abs(move)) / self._size
        reach = max(reach, float(4 * grain @ abs(direction)))
        gaps = (
            np.array([space.lower - self.centre, space.upper - self.centre])[:, move != 0] / move[move != 0]
        )
        behind, ahead = -gaps.min(axis=0).max(), gaps.max(axis=0).min()
        # One side amplifies noise several times over, so a shorter central line is as good.
        if min(behind, ahead) > min(reach, max(behind, ahead)) / 4:
            return _Line(direction, _CENTRAL * min(reach, 0.9 * behind, 0.9 * ahead))
        return _Line(direction, _ONE_SIDED * (min(reach, ahead) if ahead >= behind else -min(reach, behind)))

    def _estimate(self) -> Slopes:
        """The probe is the last line."""
        offsets, values = list(self._offsets), list(self._values)
        if self._probe is not None:
            offsets.append(self._probe.offsets)
            values.append(self._probed)
        width = 1 + max(map(len, offsets))
        places, table = (
            np.full((len(offsets), width), np.nan),
            np.full((len(offsets), width, self._outputs.size), np.nan),
        )
        for row, (along, runs) in enumerate(zip(offsets, values, strict=True)):
            places[row, : along.size + 1], table[row, : along.size + 1] = [0, *along], [self._outputs, *runs]
        lines = Lines.of(places, table.transpose(2, 0, 1))
        lines.probe[len(self._lines) :] = True
        if self._stated is not None:
            stated = np.maximum(lines.floor, self._stated)
            lines = replace(lines, floor=stated, hint=Noise(stated, np.full(stated.size, 30.0)))
        return estimate_slopes(lines)

    def _combine(self) -> None:
        misfit, count, n = self._search.misfit, len(self._lines), self._space.n
        fit, rough = self._slopes.fit[:, :count], self._slopes.roughness
        failed = np.isnan(fit.slope[misfit.rows]).any(axis=0)
        errors = misfit.norm(np.hypot(fit.half_width, rough.gap[:, :count]).T) / NORMAL_95
        scale = np.max([misfit.norm(fit.slope.T), errors], initial=1e-100)
        self._errors = np.where(failed, 1e6 * scale, np.maximum(errors, 1e-14 * scale))
        directions = np.array([line.direction for line in self._lines]) * self._size
        self.jacobian = Jacobian.from_slopes(directions, np.where(failed, 0, fit.slope).T, self._errors)
        self.noise: Floats = self._slopes.noise.level
        self.bend: Floats = 2 * np.nan_to_num(fit.curvature[:, :n]) / self._size**2
        self.unmeasured = (abs(directions[~failed]) > 0).sum(axis=0) == 0
