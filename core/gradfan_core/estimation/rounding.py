"""The least noise that an output can have, read from the digits of its values.

A value rounded to a multiple of q has an error that is uniform over a width q, so its deviation is q/√12.
Rounding inside a simulator leaves no trace in the digits, so this is only ever a lower limit.
"""

import numpy as np

from gradfan_core.arrays import Floats, median, variation

UNIFORM = 12**-0.5
"""The standard deviation of a uniform error of width 1."""
_SAMPLE = 24
"""Values read for each output. Each has a chance of 1/10 of looking one digit shorter than it is."""
_MOST_DIGITS = 14
"""With more, a decimal number cannot be told from a rounded double."""
_USUAL_DIGITS = 6
"""C's default. An output that never changes may have been printed with trailing zeros."""
_SINGLE_BITS = 24
_WHOLE = 1e-5
"""A count of quanta is this near a whole number, after a few operations on numbers of up to eight digits."""
_MOST_QUANTA = 2000
"""In an output's smallest gap. Any ratio then passes for a fraction with a chance of about 2%."""


def rounding_noise(values: Floats, inputs: Floats | None = None) -> Floats:
    """The deviation of rounding near each output's median size. `values` is (outputs, points), with NaN.

    `inputs` are the coordinates that were moved. If they are short numbers, exact arithmetic gives short
    outputs too, and these are not taken for rounded ones.
    """
    sample = _thinned(values)
    size = np.nan_to_num(median(np.abs(sample)))
    digits, bits = _digits(sample), _bits(sample)
    varies = np.fmax.reduce(sample, axis=1) > np.fmin.reduce(sample, axis=1)
    digits = np.where(varies, digits, np.maximum(digits, _USUAL_DIGITS))
    exponent = np.floor(np.log10(np.maximum(size, 1e-290)))
    decimal = np.where(digits <= _MOST_DIGITS, 10.0 ** (exponent + 1 - digits), 0)
    binary = np.where(varies, np.spacing(size) * 2.0 ** (53 - bits), 0)
    quantum = np.where(varies, np.maximum(np.maximum(decimal, binary), _decimal_quantum(sample)), decimal)
    if inputs is not None and inputs.size:
        moved = _thinned(inputs.reshape(1, -1))
        short = (_digits(moved) <= digits) & (digits < _USUAL_DIGITS - 1) & varies
        quantum = np.where(short | (_bits(moved) <= _SINGLE_BITS) & (bits < 53) & varies, 0, quantum)
    noise: Floats = UNIFORM * np.maximum(np.where(size > 0, quantum, 0), np.spacing(size))
    return noise


def arithmetic_noise(values: Floats) -> Floats:
    """What a few operations on doubles leave in the largest value along the last axis."""
    noise: Floats = 2 * np.spacing(np.fmax.reduce(np.abs(values), axis=-1))
    return noise


def lattice_noise(values: Floats) -> Floats:
    """The rounding of each output whose values are whole multiples of one quantum apart, else 0.

    Rounding survives a change of units in this form. So does a straight line sampled at even steps, so the
    caller must also have seen noise of this size.
    """
    gaps = np.diff(np.sort(values, axis=1), axis=1)
    gaps = np.where(
        gaps > 8 * np.spacing(np.fmax.reduce(np.abs(values), axis=1, keepdims=True)), gaps, np.nan
    )
    quantum = np.fmin.reduce(gaps, axis=1, initial=np.inf)
    for _ in range(4):
        counts = gaps / quantum[:, None]
        off = np.abs(counts - np.rint(counts)) > _WHOLE
        whole = ~off.any(axis=1)
        quantum /= np.where(whole, 1, _denominator(np.where(off, counts, np.inf).min(axis=1, initial=np.inf)))
    return np.where(whole & np.isfinite(quantum), UNIFORM * quantum, 0)


def tread_noise(offsets: Floats, values: Floats) -> Floats:
    """The least rounding that would hide each line's chord from x and its two neighbours, where they tie.

    `offsets` is (lines, points), each row ascending, and `values` (outputs, lines, points).
    """
    rise = np.diff(values, axis=2)
    level = (rise[..., :-1] == 0) & (rise[..., 1:] == 0) & (offsets[:, 1:-1] == 0)
    tread = np.where(level, offsets[:, 2:] - offsets[:, :-2], 0).sum(axis=2)
    chord = np.abs(np.nansum(rise, axis=2)) / variation(offsets)
    noise: Floats = UNIFORM * np.nan_to_num(chord * tread)
    return noise


def _denominator(ratios: Floats) -> Floats:
    """The least whole number that makes each ratio whole, by its continued fraction. NaN if none is small."""
    with np.errstate(all="ignore"):
        before, denominator, rest = np.zeros_like(ratios), np.ones_like(ratios), ratios % 1
        while (going := (np.abs((ratios * denominator + 0.5) % 1 - 0.5) > _WHOLE)).any():
            term, rest = np.divmod(1 / rest, 1)
            before, denominator = denominator, np.where(going, term * denominator + before, denominator)
            denominator[denominator > _MOST_QUANTA] = np.nan
    return denominator


def _thinned(values: Floats) -> Floats:
    values = values[:, ~np.isnan(values).all(axis=0)]
    if not values.size:
        return np.full((len(values), 1), np.nan)
    # An odd stride, because an even one would keep meeting the same node of each stencil.
    return values[:, :: values.shape[1] // _SAMPLE | 1]


def _digits(values: Floats) -> Floats:
    """The most significant decimal digits that a value of each row has, or one more than can be told."""
    size = np.where(np.abs(values) > 1e-290, np.abs(values), 1)
    mantissa = size / 10.0 ** np.floor(np.log10(size))
    digits = np.full(len(values), _MOST_DIGITS + 1.0)
    for count in range(_MOST_DIGITS, 0, -1):
        scaled = mantissa * 10.0 ** (count - 1)
        fits = (np.abs(scaled - np.rint(scaled)) <= 3 * np.spacing(scaled)).all(axis=1)
        if not fits.any():
            break
        digits[fits] = count
    return digits


def _bits(values: Floats) -> Floats:
    """The most significant bits that a value of each row has."""
    mantissa = (np.frexp(np.abs(np.nan_to_num(values)))[0] * 2.0**53).astype(np.int64)
    joined = np.bitwise_or.reduce(mantissa, axis=1) | 2**52
    bits: Floats = 53 - np.log2(joined & -joined)
    return bits


def _decimal_quantum(values: Floats) -> Floats:
    """The largest power of ten of which every difference in a row is a multiple, or 0.

    This finds printed digits after data have been subtracted from them.
    """
    differences = np.nan_to_num(values - median(values)[:, None])
    spread = np.abs(differences).max(axis=1)
    top = np.floor(np.log10(np.maximum(spread, 1e-290)))
    # Two distinct values are always a lattice, and one more would be by chance once in 10⁴ for each power.
    gaps = np.diff(np.sort(differences, axis=1), axis=1)
    enough, least_gap = (
        (gaps > 0).sum(axis=1) >= 2,
        np.where(gaps > 0, gaps, np.inf).min(axis=1, initial=np.inf),
    )
    quantum = np.zeros(len(values))
    for power in range(8, -1, -1):
        unit = 10.0 ** (top - power)
        counts = differences / unit[:, None]
        whole = (np.abs(counts - np.rint(counts)) < 5e-5).all(axis=1)
        quantum = np.where(enough & whole & (unit < 1.5 * least_gap), unit, quantum)
    return quantum
