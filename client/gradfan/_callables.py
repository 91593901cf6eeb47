"""Makes a Python callable an objective, which is called with x in the form that its caller gave."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gradfan._options import Function, is_number
from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest
from gradfan_workers.named import NamedPoint


@dataclass(frozen=True)
class Simulator:
    """`fields` are the keys that an `[objectives.NAME]` table would have, and `names` its parameters."""

    name: str
    function: Function
    fields: dict[str, Any]
    names: tuple[str, ...] | None

    @classmethod
    def of(cls, function: Function, x: object, fields: dict[str, Any]) -> Self:
        if not callable(function):
            raise InvalidRequest(
                f"the objective is of type {type(function).__name__}, which cannot be called"
            )
        name = str(getattr(function, "__name__", None) or type(function).__name__)[:200]
        if isinstance(x, Mapping):
            names = tuple(map(str, x))
            return cls(name, function, fields | {"parameters": [{"name": key} for key in names]}, names)
        if is_number(x):
            function = functools.partial(_call_with_number, function)
        return cls(name, function, fields, None)

    def for_map(self) -> Function:
        """A slot names the entries of x for the function. A map does not."""
        if self.names is None:
            return self.function
        return functools.partial(_call_with_names, self.function, self.names)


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
