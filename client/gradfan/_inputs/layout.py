"""Turns x, in whatever form its caller has it, into a flat list of numbers, and back."""

import functools
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.entries import as_mapping, as_numbers, entry_names
from gradfan_core.errors import InvalidRequest


@dataclass(frozen=True, eq=False)
class PandasForm:
    """A Series, or with `columns` a DataFrame."""

    index: Any
    columns: Any = None
    name: Any = None


Form: TypeAlias = "tuple[int, ...] | PandasForm | dict[Any, Form]"
"""All that x has beside its numbers. A tuple is an array's shape, and an empty one stands for a number."""


@dataclass(frozen=True, eq=False)
class Layout:
    """What is needed to give f its x, and to shape results like x.

    `form` is None where the flat vector will do. `shape` is set for an array with several axes.
    """

    form: "Form | None" = None
    names: tuple[str, ...] | None = None
    shape: tuple[int, ...] | None = None


def is_number(x: object) -> bool:
    return isinstance(x, int | float) or getattr(x, "ndim", None) == 0


def is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def read_point(x: Any) -> tuple[Any, Layout]:
    """x as a list, or as {name: number} if it has names. Bad numbers are left for the request to name."""
    if is_number(x):
        return [x], Layout(form=())
    if (layout := getattr(x, "_layout", None)) is not None and layout.names:  # The x of an earlier result.
        return dict(zip(layout.names, np.ravel(x).tolist(), strict=True)), layout
    if isinstance(x, Mapping) and not any(map(_is_container, x.values())):
        return dict(x), Layout(names=tuple(map(str, x)))
    is_nested = isinstance(x, list | tuple) and bool(x) and _is_container(x[0])
    if not (is_nested or isinstance(x, Mapping) or is_pandas(x) or getattr(x, "ndim", 1) > 1):
        return x, Layout()
    entries: list[tuple[str, float]] = []
    form = _read(x, "", entries)
    point = dict(entries)
    if len(point) < len(entries):
        raise InvalidRequest("two entries of x have the same name")
    shape = None if isinstance(x, Mapping) else np.shape(x)
    if shape is not None and len(shape) == 1:
        if as_mapping(x) is None:
            return list(point.values()), Layout(form)
        shape = None
    return point, Layout(form, tuple(point), shape)


def _is_container(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple | range) or getattr(value, "ndim", 0) > 0


def _read(value: Any, name: str, entries: list[tuple[str, float]]) -> Form:
    within = f"{name}." if name else ""
    if isinstance(value, Mapping):
        return {key: _read(item, f"{within}{key}", entries) for key, item in value.items()}
    array = as_numbers(value)
    if array is None or array.dtype.kind == "c":
        where = f"x[{name!r}]" if name else "x"
        raise InvalidRequest(f"{where} must be a real number or an array of them, with rows of one length")
    labelled = as_mapping(value) if array.ndim == 1 else None
    names = [within + label for label in labelled] if labelled else entry_names(name or "x", array.shape)
    entries += zip(names, array.ravel().tolist(), strict=True)
    if not is_pandas(value):
        return array.shape
    return (
        PandasForm(value.index, name=value.name)
        if array.ndim == 1
        else PandasForm(value.index, value.columns)
    )


def rebuild(form: Form, x: Floats) -> Any:
    """x in its caller's form, with numbers of its own."""
    if form == ():
        return LoneNumber(x[0])
    return _take(form, np.array(x), 0)[0]


def _take(form: Form, x: Floats, start: int) -> tuple[Any, int]:
    """The part of x that begins at `start`, and where the next begins."""
    if isinstance(form, dict):
        parts = {}
        for key, inner in form.items():
            parts[key], start = _take(inner, x, start)
        return parts, start
    if isinstance(form, tuple):
        end = start + math.prod(form)
        return x[start:end].reshape(form)[()], end
    if form.columns is None:
        numbers, end = _take((len(form.index),), x, start)
        return _series_type()(numbers, form.index, name=form.name), end
    numbers, end = _take((len(form.index), len(form.columns)), x, start)
    return sys.modules["pandas"].DataFrame(numbers, form.index, form.columns), end


class LoneNumber(float):
    """A one-parameter point, for a function written either as `exp(x)` or as `exp(x[0])`."""

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: int) -> float:
        return (float(self),)[index]

    def __iter__(self) -> Iterator[float]:
        yield float(self)


@functools.cache
def _series_type() -> Any:
    import pandas

    class Series(pandas.Series):
        """For a function written either as `x["a"]` or as `x[0]`. pandas itself takes only the label."""

        def __getitem__(self, key: Any) -> Any:
            return self.iloc[key] if self._is_position(key) else super().__getitem__(key)

        def __setitem__(self, key: Any, value: Any) -> None:
            if self._is_position(key):
                self.iloc[key] = value
            else:
                super().__setitem__(key, value)

        def __reduce_ex__(self, protocol: Any) -> Any:
            return pandas.Series, (self.to_numpy(), self.index, None, self.name)

        def _is_position(self, key: Any) -> bool:
            return isinstance(key, int | np.integer) and key not in self.index

    return Series
