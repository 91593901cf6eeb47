"""Which of the simulator's outputs are the objective and the constraints."""

import difflib
from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats, Ints
from gradfan_core.entries import positions
from gradfan_core.errors import InvalidRequest
from gradfan_core.optimization.minimize.request import MinimizationRequest, Pair
from gradfan_core.outputs import Shape


@dataclass(frozen=True, eq=False)
class Formulation:
    """Minimise f subject to lower ≤ c ≤ upper, where (f, c) are the outputs at `columns`.

    Every row of values in the minimiser is in that order, with f multiplied by `sign`. `names` are the
    constraints', and open limits are infinite.
    """

    columns: Ints
    sign: float
    output: str | None
    names: tuple[str, ...]
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, request: MinimizationRequest, shape: Shape) -> Self:
        """Raises `InvalidRequest` if the request names an output that the simulator does not have."""
        chosen = [0] if request.output is None else _find(shape, str(request.output), "output")
        if len(chosen) > 1:
            raise InvalidRequest(
                f"output {request.output!r} is {len(chosen)} numbers, and only one can be minimised: name "
                f"one, such as {shape.label(chosen[0])!r}. To match several to data, use `fit`"
            )
        limits: dict[str, tuple[int, Pair]] = {}
        for key, pair in (request.constraints or {}).items():
            is_vector = shape.names and key not in shape.names and positions(shape.names, key)
            for column in _find(shape, key, "constraints"):
                name = shape.label(column) if is_vector else key
                limits[name] = column, _common(name, pair, limits[name][1]) if name in limits else pair
        pairs = np.array([pair for _, pair in limits.values()], dtype=float).reshape(-1, 2)
        return cls(
            columns=np.array([*chosen, *(column for column, _ in limits.values())]),
            sign=-1.0 if request.maximize else 1.0,
            output=shape.names[chosen[0]] if shape.names else None if shape.size == 1 else str(chosen[0]),
            names=tuple(limits),
            lower=np.fmax(pairs[:, 0], -np.inf),
            upper=np.fmin(pairs[:, 1], np.inf),
        )

    @classmethod
    def check(cls, request: MinimizationRequest, declared: tuple[str, ...]) -> None:
        """Before anything runs, when a declared output may yet turn out to be a vector of any length."""
        shape = Shape(len(declared), False, declared)
        keys = [("constraints", key) for key in request.constraints or ()]
        for option, key in keys + [("output", str(request.output))] * (request.output is not None):
            if not key.removeprefix("-").isdigit() and key.partition("[")[0] not in declared:
                _find(shape, key, option)

    def select(self, table: Floats) -> Floats:
        """The rows (f, c) of a table of all outputs, NaN throughout where one of them is."""
        rows = table[:, self.columns]
        rows[:, 0] *= self.sign
        rows[np.isnan(rows).any(axis=1)] = np.nan
        return rows

    def excess(self, values: Floats) -> Floats:
        """How far each constraint is above its upper limit or, negative, below its lower one."""
        excess: Floats = values[..., 1:] - np.clip(values[..., 1:], self.lower, self.upper)
        return excess

    def violation(self, values: Floats) -> float:
        return float(abs(self.excess(values)).max(initial=0))

    def limits(self) -> dict[str, Pair]:
        return {
            name: (low if low > -np.inf else None, high if high < np.inf else None)
            for name, low, high in zip(self.names, self.lower.tolist(), self.upper.tolist(), strict=True)
        }


def _find(shape: Shape, key: str, option: str) -> list[int]:
    """The positions of the output or the vector of that name. Digits that name nothing are a position."""
    if shape.names and (found := positions(shape.names, key)):
        return found
    digits = key.removeprefix("-")
    if digits.isascii() and digits.isdigit() and len(digits) < 19:
        if not -shape.size <= int(key) < shape.size:
            raise InvalidRequest(
                f"{option}: there is no output at position {key}, counting from 0. "
                f"The simulator returns {shape}"
            )
        return [int(key) % shape.size]
    raise InvalidRequest(f"{option}: there is no output {key[:100]!r}{_advice(shape, key)}")


def _advice(shape: Shape, key: str) -> str:
    if shape.names is None:
        return f". The simulator returns {shape}, with no names: give a position, or return {{name: number}}"
    close = difflib.get_close_matches(key, shape.names, 1)
    return (f" (did you mean {close[0]!r}?)" if close else "") + f". The simulator returns {shape}"


def _common(name: str, one: Pair, other: Pair) -> Pair:
    """The limits of an entry that is named both by itself and through its vector."""
    low = max((pair[0] for pair in (one, other) if pair[0] is not None), default=None)
    high = min((pair[1] for pair in (one, other) if pair[1] is not None), default=None)
    if low is not None and high is not None and low > high:
        raise InvalidRequest(f"constraints: {name} is given two sets of limits, which no value can both meet")
    return low, high
