"""Makes a Python callable an objective, which is called with x in the form that its caller gave."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gradfan._options import Function, is_number
from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest


@dataclass(frozen=True)
class Simulator:
    """`fields` are the keys that an `[objectives.NAME]` table would have."""

    name: str
    function: Function
    fields: dict[str, Any]
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, function: Function, x: object, fields: dict[str, Any]) -> "Simulator":
        if not callable(function):
            raise InvalidRequest(f"the objective must be a name or a callable, not {type(function).__name__}")
        name = str(getattr(function, "__name__", None) or type(function).__name__)[:200]
        if isinstance(x, Mapping):
            names = tuple(map(str, x))
            declared = fields | {"parameters": [{"name": key} for key in names]}
            return cls(name, functools.partial(_call_with_names, function, names), declared, names)
        if is_number(x):
            function = functools.partial(_call_with_number, function)
        return cls(name, function, fields, None)


class NamedPoint(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that also takes x["R"]. Slices and results are plain arrays, so no name points astray."""

    _positions: Mapping[str, int] = {}

    @classmethod
    def of(cls, x: Floats, names: Sequence[str]) -> "NamedPoint":
        point = x.view(cls)
        point._positions = {name: position for position, name in enumerate(names)}
        return point

    def keys(self) -> list[str]:
        """With this, `dict(x)` and `model(**x)` work."""
        return list(self._positions)

    def copy(self, order: Any = "C") -> "NamedPoint":
        return NamedPoint.of(np.array(self, order=order), self.keys())

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self._positions[key] if isinstance(key, str) else key]

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[self._positions[key] if isinstance(key, str) else key] = value

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array


class LoneNumber(float):
    """A one-parameter point, for a function written either as `exp(x)` or as `exp(x[0])`."""

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: int) -> float:
        return (float(self),)[index]

    def __iter__(self) -> Iterator[float]:
        yield float(self)


def _call_with_names(function: Function, names: Sequence[str], x: Floats, *seed: int) -> object:
    return function(NamedPoint.of(x, names), *seed)


def _call_with_number(function: Function, x: Floats, *seed: int) -> object:
    return function(LoneNumber(x[0]), *seed)
