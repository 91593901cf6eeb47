"""Names for the entries of arrays, mappings and complex numbers, so that plans see one flat list.

An entry of {"cp": array} is `cp[3]`, one of a bare matrix is `[0,1]`, and one of a nested mapping is
`wing.span`. A complex number is two entries, whose names end in `REAL` and `IMAGINARY`. Stores hold these
names, and the SDK reads shapes back from them.
"""

import functools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gradfan_core.arrays import Ints

REAL, IMAGINARY = " (real part)", " (imaginary part)"

_INDEXED = re.compile(r"(.*)\[(\d+(?:,\d+)*)\]", re.DOTALL)


def as_mapping(value: Any) -> Mapping[Any, Any] | None:
    """A mapping, a pandas Series by label or a DataFrame by column, if those are distinct strings."""
    if isinstance(value, np.ndarray):
        return None
    if isinstance(value, Mapping):
        return value
    labels: Any = getattr(value, "columns", getattr(value, "index", None))
    if not getattr(labels, "is_unique", False) or not all(isinstance(label, str) for label in labels):
        return None
    return dict(value.items())


def as_numbers(value: object) -> NDArray[Any] | None:
    """A float or complex array, in which a masked entry is NaN. None unless `value` is numbers alone."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes | None) for item in array.flat):
            array = array.astype(complex if any(isinstance(item, complex) for item in array.flat) else float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None
    if array.dtype.kind not in "iufc":
        return None
    array = array.astype(complex if array.dtype.kind == "c" else float)
    mask = getattr(value, "mask", None) if isinstance(value, np.ndarray) else None
    return array if mask is None else np.where(mask, math.nan, array)


def leaves(value: object, name: str = "") -> Iterator[tuple[str, object]]:
    """Each part of `value` that is not a mapping, with its name."""
    if (mapping := as_mapping(value)) is None:
        yield name, value
        return
    for key, item in mapping.items():
        yield from leaves(item, f"{name}.{key}" if name else str(key))


@functools.lru_cache(maxsize=256)
def entry_names(name: str, shape: tuple[int, ...], is_complex: bool = False) -> tuple[str, ...]:
    """In row-major order."""
    names = [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)] if shape else [name]
    if is_complex:
        return tuple((each + part).lstrip() for each in names for part in (REAL, IMAGINARY))
    return tuple(names)


def flatten(value: object) -> dict[str, float] | None:
    """Every entry by its name, or None if one is not a number or two have the same name."""
    pairs: list[tuple[str, float]] = []
    for name, leaf in leaves(value):
        if isinstance(leaf, float):
            pairs.append((name, float(leaf)))
        elif (array := as_numbers(leaf)) is not None:
            names = entry_names(name, array.shape, array.dtype.kind == "c")
            pairs += zip(names, array.ravel().view(float).tolist(), strict=True)
        else:
            return None
    entries = dict(pairs)
    return entries if len(entries) == len(pairs) else None


def arrays_in(names: Iterable[str]) -> dict[str, Ints]:
    """The arrays whose entries are all among `names`: for each, their positions in the array's shape."""
    found: dict[str, dict[tuple[int, ...], int]] = {}
    for position, name in enumerate(names):
        if match := _INDEXED.fullmatch(name):
            found.setdefault(match[1], {})[tuple(map(int, match[2].split(",")))] = position
    arrays = {}
    for name, entries in found.items():
        shape = tuple(index + 1 for index in max(entries))
        if math.prod(shape) == len(entries) and entries.keys() == set(np.ndindex(shape)):
            arrays[name] = np.array([entries[index] for index in np.ndindex(shape)]).reshape(shape)
    return arrays


def whole_name(name: str) -> str:
    """The name of the array that an entry belongs to, or else its own."""
    match = _INDEXED.fullmatch(name.removesuffix(REAL).removesuffix(IMAGINARY))
    return match[1] if match else name


def positions(names: Sequence[str], name: str) -> list[int]:
    """Where the entry `name` is, or else each entry of the array, mapping or complex number so named."""
    if name in names:
        return [names.index(name)]
    starts = (f"{name}[", f"{name}.", name + REAL, name + IMAGINARY)
    return [position for position, each in enumerate(names) if each.startswith(starts)]
