"""Array types, and their passage to and from JSON, where what is unknown is null."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def to_json(numbers: ArrayLike | None) -> Any:
    """A number or nested lists of numbers, with None for whatever is not finite."""
    array = np.asarray(numbers, dtype=float)
    boxed = array.astype(object)
    boxed[~np.isfinite(array)] = None
    return boxed.tolist()


def from_json(numbers: Any) -> Floats:
    """A read-only array, with NaN for None."""
    array = np.array(numbers, dtype=float)
    array.flags.writeable = False
    return array


def variation(values: Floats) -> Floats:
    """The range of the values along the last axis."""
    spread: Floats = np.fmax.reduce(values, axis=-1) - np.fmin.reduce(values, axis=-1)
    return spread


def median(values: Floats) -> Floats:
    """The lower median along the last axis, without the NaNs."""
    middle = np.maximum((~np.isnan(values)).sum(axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(values, axis=-1), middle, axis=-1)[..., 0]
