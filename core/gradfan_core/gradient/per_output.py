"""Lines up a request's `value` and `noise` with the outputs, whose names only a run may show."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.entries import positions
from gradfan_core.gradient.request import Noise, Value
from gradfan_core.outputs import Shape


def noise_by_output(noise: Noise | None, shape: Shape) -> Floats | None:
    """NaN where none is stated, and None if it is stated for other outputs.

    The name of an array stands for each of its entries that is not named itself.
    """
    if not isinstance(noise, dict) or shape.names is None:
        levels = _in_given_order(noise)
        return np.full(shape.size, levels) if levels.shape in ((), (shape.size,)) else None
    levels = np.array([noise.get(name) for name in shape.names], dtype=float)
    for name in sorted(noise.keys() - set(shape.names), key=len, reverse=True):
        if not (entries := positions(shape.names, name)):
            return None
        levels[entries] = np.where(np.isnan(levels[entries]), _in_given_order(noise[name]), levels[entries])
    return levels


def value_by_output(value: Value | None, shape: Shape) -> Floats | None:
    """None unless it has one entry for each output."""
    if isinstance(value, dict) and shape.names is not None:
        value = [value[name] for name in shape.names] if value.keys() == set(shape.names) else None
    numbers = np.atleast_1d(_in_given_order(value))
    return numbers if value is not None and numbers.size == shape.size else None


def _in_given_order(given: Noise | Value | None) -> Floats:
    return np.array(list(given.values()) if isinstance(given, dict) else given, dtype=float)
