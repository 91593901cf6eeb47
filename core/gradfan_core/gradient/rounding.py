"""The noise that rounding puts into an output, read from the digits of its values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Floats

_SAMPLE = 24
_USUAL_DIGITS = 6
"""An output that never changes may have been printed with trailing zeros."""


@dataclass(frozen=True, eq=False)
class Rounding:
    """For each output, how many significant digits and bits it has, and the quantum it is a multiple of."""

    digits: Floats
    bits: Floats
    quantum: Floats

    @classmethod
    def read(cls, values: Floats, inputs: Floats) -> Self:
        """From values of shape (outputs, points), and the coordinates that were moved to get them."""
        moved = _sample(inputs)
        input_digits = max((_decimal(f"{value:.12e}")[0] for value in moved), default=0)
        input_bits = max((_binary(value)[0] for value in moved), default=0)
        return cls(*np.array([_read(_sample(row), input_digits, input_bits) for row in values]).T)

    def noise(self, values: Floats) -> Floats:
        """The standard deviation of rounding at each value. Outputs are on the first axis."""
        per_output = (slice(None),) + (None,) * (values.ndim - 1)
        size = np.maximum(np.abs(values), 1e-290)
        decimal = 10.0 ** (np.floor(np.log10(size)) + 1 - self.digits[per_output])
        binary = 2.0 ** (np.floor(np.log2(size)) + 1 - self.bits[per_output])
        noise: Floats = np.maximum(np.maximum(decimal, binary), self.quantum[per_output]) / np.sqrt(12)
        return noise


def _sample(numbers: Floats) -> list[float]:
    usable = numbers[np.isfinite(numbers) & (numbers != 0)]
    # An odd stride, because an even one would keep meeting the same node of each stencil.
    sample: list[float] = usable[:: usable.size // _SAMPLE | 1].tolist()
    return sample


def _read(values: list[float], input_digits: int, input_bits: int) -> tuple[int, int, float]:
    full = 17, 53, 0.0
    if not values:
        return full
    bits, twos = zip(*map(_binary, values), strict=True)
    if input_bits <= 24 and max(bits) <= 50:
        return full  # Short binary inputs give short outputs by exact arithmetic.
    digits, tens = zip(*(_decimal(repr(value)) for value in values), strict=True)
    distinct = len(set(values))
    if distinct == 1:
        return max(digits[0], _USUAL_DIGITS), 53, 0.0
    if (max(digits) < 3 and distinct < 5) or input_digits <= max(digits) < 5:
        return full  # More likely a staircase, or exact decimal arithmetic, than a rounded measurement.
    printed = max(digits) <= 14
    return max(digits) if printed else 17, max(bits), max(2.0 ** min(twos), printed * 10.0 ** min(tens))


def _decimal(text: str) -> tuple[int, int]:
    """The count of significant digits, and the power of ten of the last."""
    mantissa, _, exponent = text.lstrip("-").partition("e")
    whole, _, fraction = mantissa.partition(".")
    digits = (whole + fraction).rstrip("0")
    return len(digits.lstrip("0")), int(exponent or 0) + len(whole) - len(digits)


def _binary(value: float) -> tuple[int, int]:
    """The count of significant bits, and the power of two of the last."""
    numerator, denominator = abs(value).as_integer_ratio()
    last = (numerator & -numerator).bit_length()
    return numerator.bit_length() - last + 1, last - denominator.bit_length()
