"""The point that a Python objective with named parameters is called with."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gradfan_core.arrays import Floats


class NamedPoint(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that also takes x["R"]. Slices and results are plain arrays, so no name points astray."""

    _positions: Mapping[str, int] = {}

    @classmethod
    def of(cls, x: Floats, names: Sequence[str]) -> "NamedPoint":
        point = x.view(cls)
        point._positions = dict(zip(names, range(len(names)), strict=True))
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
