"""The point that a Python objective with named parameters is called with."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gradfan_core.arrays import Floats


class Entry(np.float64):
    """What iterating over a point gives: the number, for `a, b = x`, which is also its name as a key.

    An array iterates over its numbers and a mapping over its names, and a function may expect either.
    """

    parameter: str

    def __eq__(self, other: object) -> Any:
        return other == self.parameter if isinstance(other, str) else super().__eq__(other)

    def __ne__(self, other: object) -> Any:
        return other != self.parameter if isinstance(other, str) else super().__ne__(other)

    def __hash__(self) -> int:
        return hash(self.parameter)


class NamedPoint(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that is also a mapping. Slices and results are plain arrays, so no name points astray."""

    _positions: Mapping[str, int] = {}

    @classmethod
    def of(cls, x: Floats, names: Sequence[str]) -> "NamedPoint":
        point = x.view(cls)
        point._positions = dict(zip(names, range(len(names)), strict=True))
        return point

    def keys(self) -> list[str]:
        return list(self._positions)

    def values(self) -> list[float]:
        return list(np.asarray(self))

    def items(self) -> list[tuple[str, float]]:
        return [(name, self[name]) for name in self._positions]

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._positions else default

    def copy(self, order: Any = "C") -> "NamedPoint":
        return NamedPoint.of(np.array(self, order=order), self.keys())

    def __deepcopy__(self, memo: object) -> "NamedPoint":
        return self.copy()

    __copy__ = copy

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedPoint.of, (np.array(self), self.keys())

    def __or__(self, other: Any) -> Any:
        return dict(self) | other

    def __ror__(self, other: Any) -> Any:
        return other | dict(self)

    def __contains__(self, key: object) -> bool:
        return key in self._positions if isinstance(key, str | Entry) else key in np.asarray(self)

    def __iter__(self) -> Iterator[Any]:
        if not self._positions:  # A view, such as `x.reshape(2, 2)`, has no names.
            return iter(np.asarray(self))
        return map(self._entry, self._positions)

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self._index(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[self._index(key)] = value

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def _entry(self, name: str) -> Entry:
        entry = Entry(self[name])
        entry.parameter = name
        return entry

    def _index(self, key: Any) -> Any:
        name = key.parameter if isinstance(key, Entry) else key
        return self._positions[name] if isinstance(name, str) else key


Mapping.register(NamedPoint)
