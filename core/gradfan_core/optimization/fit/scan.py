"""Looks far along the directions that the Jacobian finds flat, before a fit ends there.

A Jacobian describes a fraction of a size. A rate may be a million times too high to matter, or two
parameters so high that only their ratio shows. So each flat direction is followed both ways, by decades,
until the residuals change. Bisection then finds where they have changed by one standard deviation, σ.
If that change is towards a minimum dσ away, the cost there has fallen by (d − ½)σ², so a minimum that is
over one standard error away shows. The other parameters follow wherever the Jacobian says that this helps.
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.jacobian import RESOLVED
from gradfan_core.optimization.fit.valley import Walk, follow_valley
from gradfan_core.optimization.trust_region import SIGNIFICANT

_DECADES = 1.0, 3.0, 6.0, 12.0
"""The last is where `Space` takes a parameter to have run away."""
_CLOSE = 2.0
"""Bisection ends at a change of one to this many σ, over all of which a minimum at d > 1.1 shows."""
_RESOLUTION = 0.02
"""In decades, so 5%. It ends there too, since the change may be a jump."""
_CORRECTIONS = 2
"""Runs that may follow a far one, to bring the other parameters back to the floor of the valley."""
_GAIN = 0.125
"""In variances of one residual: that of a step of half a standard error."""

_Path = Callable[[float], Floats]
"""The point that is so many decades from the centre."""


@dataclass
class Tried:
    """The values of one parameter, with the others held, that left the measured outputs alone or did not."""

    unchanged: list[float] = field(default_factory=list)
    changed: list[float] = field(default_factory=list)


class Scan:
    """`better` is the point and outputs of a run whose cost is surely below `cost`, once there is one.

    `tried` has an entry for each axis without effect. `points` is the next batch, empty at the end.
    """

    def __init__(self, inference: Inference, cost: float, negligible: float) -> None:
        self.inference, self.negligible = inference, negligible
        self._misfit, self._space = inference.misfit, inference.space
        flattened = inference.without_flat()
        self._parts = parts = flattened.decomposition
        noise, pull = float(self._misfit.norm(inference.noise)), self._misfit.pull(inference.residuals)
        self._visible = RESOLVED * noise
        chance = SIGNIFICANT * noise * float(np.hypot(np.hypot.reduce(pull), noise)) / pull.size**0.5
        self._target = cost - _GAIN * inference.unit**2 - negligible - chance
        self.better: tuple[Floats, Floats] | None = None

        idle = ~flattened.has_effect
        self.tried = {int(axis): Tried() for axis in np.flatnonzero(idle)}
        walks = [self._walk(path, axis) for axis in self.tried for path in self._axis_paths(axis)]
        # What is left of the unresolved directions without those axes are combinations of the others.
        basis = np.linalg.qr(parts.directions[:, ~parts.resolved] / inference.size[:, None])[0]
        directions, shares, _ = np.linalg.svd(basis * ~idle[:, None], full_matrices=False)
        if (combinations := directions.T[shares > 0.5]).size and self._target > 0:
            both_ways = np.vstack([combinations, -combinations])
            walks += [self._walk(partial(self._by_ratios, direction), None) for direction in both_ways]
            walks.append(follow_valley(inference, idle, cost - self._target))
        self._walks = [(walk, point) for walk in walks if (point := next(walk, None)) is not None]

    @property
    def points(self) -> Floats:
        return np.array([point for _, point in self._walks if self.better is None])

    @property
    def is_inconclusive(self) -> bool:
        """Whether one parameter has an effect only far away, where others that have none here were held."""
        return len(self.tried) > 1 and any(each.changed for each in self.tried.values())

    def absorb(self, table: Floats) -> None:
        walks, self._walks = self._walks, []
        for (walk, point), outputs in zip(walks, table, strict=True):
            cost = self._misfit.cost(self._misfit.residuals(outputs), point)
            if cost < self._target:
                self.better, self._target = (point, outputs), cost
            with suppress(StopIteration):
                self._walks.append((walk, walk.send(outputs)))

    def _axis_paths(self, axis: int) -> list[_Path]:
        """Both ways. A parameter that is not `log` also has decades between its value and zero."""
        direction, centre = np.eye(self._space.n)[axis], self.inference.point
        if self._space.log[axis]:
            return [partial(self._by_ratios, side * direction) for side in (1, -1)]
        inwards = [partial(self._by_ratios, -np.sign(centre[axis]) * direction)] if centre[axis] else []
        return [*inwards, *(partial(self._outwards, side * direction) for side in (1, -1))]

    def _outwards(self, direction: Floats, decades: float) -> Floats:
        return np.asarray(self.inference.point + (10**decades - 1) * direction * self.inference.size)

    def _by_ratios(self, direction: Floats, decades: float) -> Floats:
        """Each parameter changes by a power of one factor, which keeps its sign, and any product or ratio."""
        centre, log = self.inference.point, self._space.log
        rates = direction * self.inference.size / np.where(log, 1, np.where(centre == 0, np.inf, centre))
        exponents = np.nan_to_num(rates / abs(rates).max()) * decades * np.log(10)
        return np.asarray(np.where(log, centre + exponents, centre * np.exp(exponents)))

    def _walk(self, path: _Path, axis: int | None) -> Walk:
        inner, last = 0.0, self.inference.point
        for outer in _DECADES:
            point = self._space.snap(path(outer))
            if np.array_equal(point, last):
                return
            change = yield from self._visit(point, axis)
            if not self._is_level(change):
                break
            inner, last = outer, point
        else:
            return
        # A valley that has turned aside at once, or is seen to rise gently, hides no dip.
        length = np.hypot.reduce(change)
        is_plain = not inner or length < np.hypot.reduce(self.inference.residuals)
        towards = -self._misfit.pull(self.inference.residuals) @ change / length
        if axis is None and is_plain and towards < self.inference.unit / 2:
            return
        # The edge of a region where runs fail is not worth finding closely.
        while outer - inner > (1 if np.isnan(change).any() else _RESOLUTION) and not self._is_level(
            change / _CLOSE
        ):
            middle = (inner + outer) / 2
            between = self._space.snap(path(middle))
            found = change if np.array_equal(between, point) else (yield from self._visit(between, axis))
            if self._is_level(found):
                inner = middle
            else:
                outer, point, change = middle, between, found

    def _visit(self, point: Floats, axis: int | None) -> Generator[Floats, Floats, Floats]:
        """Returns the residuals' change, or NaN. Along a combination, only what cannot be undone counts."""
        at, misfit = self.inference, self._misfit
        change = misfit.residuals((yield point)) - at.residuals
        if np.isnan(change).any():
            return change
        if axis is not None:
            tried, value = self.tried[axis], float(self._space.vector(point)[self._space.free[axis]])
            (tried.changed if np.hypot.reduce(change) > self._visible else tried.unchanged).append(value)
        # Parameters that have all shrunk by some factor need a correction that is as much smaller.
        ratios = np.ones(point.size) if axis is not None else point / at.point
        ratios = np.where(self._space.log | ~(ratios > 0), 1, ratios)
        corrected, rest = self._undo(point, change, ratios)
        first = rest if axis is None else change
        for _ in range(_CORRECTIONS):
            promised = misfit.cost(at.residuals + rest, corrected)
            if not promised < self._target or np.array_equal(corrected, point):
                break
            point = corrected
            corrected, rest = self._undo(point, misfit.residuals((yield point)) - at.residuals, ratios)
        return first

    def _undo(self, point: Floats, change: Floats, ratios: Floats) -> tuple[Floats, Floats]:
        """The point at which the resolved directions cancel most of the change, and what is left of it."""
        if np.isnan(change).any():
            return point, change
        corrected = self._space.snap(point - self._parts.inverse[:, : change.size] @ change * ratios)
        return corrected, change + self.inference.slopes @ ((corrected - point) / ratios)

    def _is_level(self, change: Floats) -> bool:
        return bool(np.hypot.reduce(change) <= max(self.inference.unit, self._visible))
