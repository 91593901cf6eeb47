"""Gives a result's flat arrays the shapes and names of its caller's x and of the simulator's outputs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gradfan._inputs.layout import Layout
from gradfan_core.entries import IMAGINARY, REAL, arrays_in, positions

Names = tuple[str, ...] | None
Merge = Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]]
"""Makes one figure of those for the real and the imaginary part."""


class NamedArray(np.ndarray[Any, np.dtype[Any]]):
    """An array that also takes names as indices: `gradient["lift", "chord"]`, or `x["v"]` for an array v.

    Slices and results are plain arrays, so no name points astray.
    """

    _names: tuple[Names, ...] = ()
    _layout: Layout | None = None

    def keys(self) -> list[str]:
        """The names along the first axis, with which `dict(x)` and `model(**x)` work."""
        form = self._layout.form if self._layout else None
        return list(form if isinstance(form, dict) else next(iter(self._names), None) or ())

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if not keys or not all(isinstance(each, str) for each in keys):
            return np.asarray(self)[key]
        array, axes, start = np.asarray(self), list(self._names), 0
        for name in keys:
            axis, at = _find(axes, name, start)
            array = np.take(array, at, axis)
            axes[axis : axis + 1] = [None] * np.ndim(at)
            start = axis
        return named(array, axes)

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, str):
            axis, at = _find(self._names, key, 0)
            key = (*[slice(None)] * axis, at)
        np.asarray(self)[key] = value

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array

    def __reduce__(self) -> Any:
        return named, (np.asarray(self), self._names, self._layout)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def named(array: NDArray[Any], axes: Sequence[Names], layout: Layout | None = None) -> Any:
    if not any(axes):
        return array[()]
    view = array.view(NamedArray)
    view._names, view._layout = tuple(axes), layout
    return view


def _find(axes: Sequence[Names], name: str, start: int) -> tuple[int, Any]:
    """The first axis from `start` that has this name, and its positions there."""
    for axis, names in list(enumerate(axes))[start:]:
        if names and (at := positions(names, name)):
            return axis, at[0] if names[at[0]] == name else arrays_in(names).get(name, at)
    known = [each for names in axes for each in (names or ())[:10]]
    raise KeyError(f"there is no {name!r}: the names are {known}")


class Axis(NamedTuple):
    """One axis of a flat array, as its caller knows it. `parts` pairs the real and imaginary positions."""

    names: Names = None
    shape: tuple[int, ...] | None = None
    parts: tuple[list[int], list[int]] | None = None
    layout: Layout | None = None

    @classmethod
    def of_parameters(cls, names: Sequence[str] | None, layout: Layout) -> Self:
        if layout.shape is not None:
            return cls(shape=layout.shape)
        own = None if names is None else tuple(names)
        return cls(own, layout=layout if own == layout.names else Layout(names=own))

    @classmethod
    def of_outputs(cls, names: Sequence[str] | None) -> Self:
        """From the names that `gradfan_core.entries` gave them."""
        if names is None:
            return cls()
        merged: list[str] = []
        real: list[int] = []
        imaginary: list[int] = []
        for position, name in enumerate(names):
            stem = f" {name}".removesuffix(IMAGINARY)
            if position and f" {names[position - 1]}" == stem + REAL:
                merged[-1], imaginary[-1] = stem[1:], position
            else:
                merged.append(name)
                real.append(position)
                imaginary.append(len(names))  # Where `restore` appends a zero.
        parts = (real, imaginary) if len(merged) < len(names) else None
        if merged == [""]:
            return cls(None, (), parts)
        bare = arrays_in(merged).get("")
        if (
            bare is not None
            and (parts or bare.ndim > 1)
            and bare.ravel().tolist() == list(range(len(merged)))
        ):
            return cls(None, bare.shape, parts)
        return cls(tuple(merged), None, parts)


def as_complex(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    whole: NDArray[Any] = real + 1j * imaginary
    return whole


def restore(flat: Any, axes: Sequence[Axis], merge: Merge = as_complex) -> Any:
    """`flat` has the last of these axes: a lone real output has none of its own."""
    if not isinstance(flat, np.ndarray) or flat.ndim == 0:
        return flat
    array, axes = flat, axes[len(axes) - flat.ndim :]
    shape: list[int] = []
    names: list[Names] = []
    for position, axis in enumerate(axes):
        if axis.parts is not None:
            padded = np.concatenate([array, np.zeros_like(np.take(array, [0], position))], position)
            array = merge(*(np.take(padded, at, position) for at in axis.parts))
        lengths = (array.shape[position],) if axis.shape is None else axis.shape
        shape += lengths
        names += [axis.names] * len(lengths)
    array = array.reshape(shape)
    array.flags.writeable = flat.flags.writeable
    return named(array, names, axes[0].layout if len(axes) == 1 else None)
