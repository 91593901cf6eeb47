"""Where points may go: the bounds, each coordinate's size, and the numbers that can be written."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.errors import InvalidRequest
from gradfan_core.problem import Domain

_LARGEST = float(np.finfo(float).max)
_CLEARANCE = 0.9
"""A shortened step stops short of the bound, where many models are singular."""
_FIELD = 20
"""The characters that fixed-width readers such as CalculiX's allow a number."""
_ROUNDING_SHARE = 1e-2
"""A point is shortened to the objective's digits only if that moves it by under this share of its step."""


@dataclass(frozen=True, eq=False)
class Region:
    """A domain whose x and bounds are numbers that the simulator can be given.

    Steps are offsets from x. Along a `log` coordinate the offset t stands for the point x·exp(t/x), which
    has the same derivative at x. `room` is (2, n): the offset to the lower bound, then to the upper one.

    `scale` is the declared one, else |x|, else 1 or the width of the bounds. `size` is the same, but |x| for
    a `log` coordinate. A coordinate that is small only because it is near zero may turn out to have a size
    of up to `ceiling`.
    """

    domain: Domain
    x: Floats
    lower: Floats
    upper: Floats
    room: Floats
    scale: Floats
    size: Floats
    ceiling: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, domain: Domain) -> Self:
        x = domain.x.copy()
        lower, upper = np.maximum(domain.lower, -_LARGEST), np.minimum(domain.upper, _LARGEST)
        if domain.digits is not None:
            long = [axis for axis, value in enumerate(x.tolist()) if len(repr(value)) > _FIELD]
            x[long] = np.clip(_shortened(x[long], domain.digits), lower[long], upper[long])
        for axis, spec in domain.formats.items():
            lower[axis] = _written_above(domain.lower[axis], spec)
            upper[axis] = -_written_above(-domain.upper[axis], spec)
            if domain.log[axis]:
                lower[axis] = max(lower[axis], _written_above(domain.x[axis] * 1e-9, spec))
            x[axis] = np.clip(_written(domain.x[axis], spec), lower[axis], upper[axis])
            if lower[axis] > upper[axis]:
                raise InvalidRequest(
                    f"the format {spec!r} of {domain.label(axis)} can write no number within its bounds"
                )
        ratios = np.fmin(np.log([x / np.maximum(lower, 0), upper / x]), 30)
        room = np.minimum(np.where(domain.log, x * ratios, [x - lower, upper - x]), _LARGEST / 4)
        width = room.sum(axis=0)
        declared = ~np.isnan(domain.scale)
        scale = np.where(declared, domain.scale, np.where(x == 0, np.minimum(1, width), np.abs(x)))
        scale = np.maximum(scale, 1e-300)
        size = np.where(domain.log, np.maximum(x, 1e-300), scale)
        bounded = np.isfinite(domain.lower) & np.isfinite(domain.upper)
        ceiling = np.where(declared | domain.log, size, np.maximum(size, np.where(bounded, width, 1)))
        return cls(domain, x, lower, upper, room, scale, size, ceiling)

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    @property
    def bounded(self) -> Bools:
        return np.isfinite(self.domain.lower) & np.isfinite(self.domain.upper)

    def grain(self, reach: Floats | float, short: bool = False) -> Floats:
        """The widest gap between numbers that can be written within `reach` of x, or are `short` too."""
        size = np.minimum(np.abs(self.x) + reach, _LARGEST / 2)
        grain: Floats = np.spacing(size)
        if short and self.domain.digits is not None:
            grain = np.maximum(grain, 10 ** (np.floor(np.log10(size + 1e-290)) + 1 - self.domain.digits))
        for axis, spec in self.domain.formats.items():
            grain[axis] = max(grain[axis], _last_digit(size[axis], spec))
        return grain

    def coordinates(self, offsets: Floats) -> Floats:
        """x moved by a row of offsets for each axis, as the simulator will read it. NaN stays NaN."""
        x, log = self.x[:, None], self.domain.log
        moved = x + offsets
        moved[log] = x[log] * np.exp(offsets[log] / x[log])
        written = self.written(moved.T, _ROUNDING_SHARE * np.abs(offsets.T)).T
        return np.where(offsets == 0, x, written)

    def offsets(self, coordinates: Floats) -> Floats:
        """The inverse of `coordinates`: the steps really taken."""
        x, log = self.x[:, None], self.domain.log
        offsets = coordinates - x
        offsets[log] = x[log] * np.log1p(offsets[log] / x[log])
        return offsets

    def written(self, points: Floats, leeway: Floats | float = np.inf) -> Floats:
        """Rows of n coordinates, in their formats and within the bounds.

        Each is also shortened to the objective's digits, unless that would move it by more than `leeway`.
        """
        points = np.array(points, dtype=float)
        if self.domain.digits is not None:
            short = _shortened(points, self.domain.digits)
            points = np.where(np.abs(short - points) <= leeway, short, points)
        for axis, spec in self.domain.formats.items():
            points[..., axis] = np.vectorize(_written, otypes=[float])(points[..., axis], spec)
        # Adding zero turns −0 into 0, which would otherwise be a second name for the same point.
        inside: Floats = np.clip(points, self.lower, self.upper) + 0.0
        return inside

    def place(self, reach: Floats, room: Floats, m: int, central: bool = True) -> tuple[Floats, Ints]:
        """The reach and side (0 for both) of m pairs that fit the room and do not round onto each other."""
        least = m * self.grain(np.minimum(reach, room.max(axis=0))) * (1 - 1e-9)
        reach = np.maximum(reach, least)
        narrow, wide = room.min(axis=0) if central else room[1], room.max(axis=0)
        shortened = np.where(
            reach <= narrow, reach, np.maximum(_CLEARANCE * narrow, np.minimum(least, narrow))
        )
        one_sided = np.minimum(np.maximum(reach, (1 + central) * least), wide)
        # One side amplifies noise about eightfold, so it must allow a step that much wider.
        both = (shortened >= least) & (8 * shortened >= one_sided)
        return np.where(both, shortened, one_sided), np.where(both, 0, np.where(room[1] >= room[0], 1, -1))

    def refuse_lost_steps(self, reach: Floats, step: Floats, cause: str, remedy: str) -> None:
        """Raises `InvalidRequest` for a step that rounding within `reach` would swallow. NaN is no step."""
        grain = self.grain(np.nan_to_num(reach))
        for axis in np.flatnonzero(self.free & (step < grain * (1 - 1e-6)))[:1]:
            spec = self.domain.formats.get(int(axis))
            raise InvalidRequest(
                f"{cause} {self.domain.label(axis)} = {float(self.x[axis])!r} a step of {step[axis]:.3g}, "
                f"which is lost to rounding: {f'the format {spec!r}' if spec else 'floating point'} "
                f"has gaps of {grain[axis]:.3g} there. {remedy}"
            )


def _shortened(numbers: Floats, digits: int) -> Floats:
    short = [float(f"{number:.{digits}g}") for number in numbers.ravel().tolist()]
    return np.reshape(short, numbers.shape)


def _written(value: float, spec: str) -> float:
    return float(format(float(value), spec))


def _written_above(bound: float, spec: str) -> float:
    """The least number that the format can write and that is not below the bound."""
    if not np.isfinite(_written(bound, spec)):
        return -_LARGEST if bound < 0 else _LARGEST
    nearest = _written(bound, spec)
    return nearest if nearest >= bound else _written(nearest + _last_digit(bound, spec), spec)


def _last_digit(size: float, spec: str) -> float:
    """The worth of the last digit that the format writes at this size."""
    # The general format drops trailing zeros, so it is shown a number of the same decade that has none.
    sample = float(f"1.2345678912345678e{Decimal(float(size)).adjusted()}")
    return float(f"1e{Decimal(format(sample, spec)).as_tuple().exponent}")
