"""Where steps may go: the bounds, each coordinate's scale, and the numbers that can be written."""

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


@dataclass(frozen=True, eq=False)
class Region:
    """A domain whose x and bounds are numbers that the simulator can be given.

    `room` has shape (2, n): the distance to the lower bound, then to the upper one.
    """

    domain: Domain
    x: Floats
    lower: Floats
    upper: Floats
    room: Floats
    scale: Floats

    @classmethod
    def of(cls, domain: Domain) -> Self:
        x = domain.x.copy()
        lower, upper = np.maximum(domain.lower, -_LARGEST), np.minimum(domain.upper, _LARGEST)
        for axis, spec in domain.formats.items():
            lower[axis] = _written_above(domain.lower[axis], spec)
            upper[axis] = -_written_above(-domain.upper[axis], spec)
            x[axis] = np.clip(_written(x[axis], spec), lower[axis], upper[axis])
            if lower[axis] > upper[axis]:
                raise InvalidRequest(
                    f"the format {spec!r} of {domain.label(axis)} can write no number within its bounds"
                )
        room = np.minimum([x - lower, upper - x], _LARGEST / 4)
        # A coordinate below 1 may be small by nature or just near zero, so its scale lies in between.
        guess = np.where(x == 0, 1, np.clip(0.3, np.abs(x), 10 * np.abs(x)))
        guess = np.maximum(np.minimum(guess, 10 * room.sum(axis=0)), 1e-300)
        return cls(domain, x, lower, upper, room, np.where(np.isnan(domain.scale), guess, domain.scale))

    @property
    def free(self) -> Bools:
        return self.lower < self.upper

    def grain(self, reach: Floats | float) -> Floats:
        """The widest gap between neighbouring numbers that can be written within `reach` of x."""
        size = np.minimum(np.abs(self.x) + reach, _LARGEST / 2)
        grain: Floats = np.spacing(size)
        for axis, spec in self.domain.formats.items():
            grain[axis] = max(grain[axis], _last_digit(size[axis], spec))
        return grain

    def coordinates(self, offsets: Floats) -> Floats:
        """x plus a row of offsets for each axis, as the simulator will read them. NaN stays NaN."""
        moved = self.x[:, None] + offsets
        for axis, spec in self.domain.formats.items():
            moved[axis] = [_written(value, spec) for value in moved[axis]]
        # Adding zero turns −0 into 0, which would otherwise be a second name for the same point.
        inside: Floats = np.clip(moved, self.lower[:, None], self.upper[:, None]) + 0.0
        return np.where(offsets == 0, self.x[:, None], inside)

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
