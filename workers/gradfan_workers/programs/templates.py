"""Writes parameters into a command's input."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_workers.programs.program import RunFailed
from gradfan_workers.spec import FORMAT, ParameterSpec
from gradfan_workers.text import decode_keeping_bytes, readable

PLACEHOLDER = re.compile(r"\{\{[^\S\n]*([^{}\n]*?)[^\S\n]*\}\}")
SEED = "seed"

_FIELD_WIDTH = 20
"""CalculiX reads this much of a number, and ignores the rest without a word."""
# Between these sizes, the first 20 characters of a number without an exponent hold at least six digits.
_PLAIN_FROM, _PLAIN_TO = 1e-12, 1e18


def read_template(data: bytes, names: Collection[str]) -> str:
    """Its code page need not be known: `text.encode` gives back the bytes outside the placeholders."""

    def spelt_out(found: re.Match[str]) -> str:
        return readable(found[0]) if readable(found[1]).strip() in names else found[0]

    return PLACEHOLDER.sub(spelt_out, decode_keeping_bytes(data))


def fill(template: str, written: Mapping[str, str]) -> str:
    """Double braces around anything else, such as a matrix, stay as they are."""
    return PLACEHOLDER.sub(lambda found: written.get(found[1], found[0]), template)


def write_values(parameters: Sequence[ParameterSpec], x: Floats) -> dict[str, str]:
    pairs = zip(parameters, x.tolist(), strict=False)
    return {parameter.name: _write(parameter, value) for parameter, value in pairs}


def write_number(value: float) -> str:
    """In the fewest digits that read back as exactly the same number, and always with a decimal point.

    Without the point, Fortran's F10.3 would read 1e-05 as 1e-08, and YAML would read it as a string.
    A number too long for a field has no exponent, so that a program that cuts it loses only its last digits.
    """
    text = repr(value) if "." in repr(value) else repr(value).replace("e", ".0e")
    if len(text) <= _FIELD_WIDTH:
        return text
    if len(tight := text.replace("e-0", "e-")) <= _FIELD_WIDTH:
        return tight
    return np.format_float_positional(value, trim="0") if _PLAIN_FROM <= abs(value) < _PLAIN_TO else text


def _write(parameter: ParameterSpec, value: float) -> str:
    if parameter.format is None:
        return write_number(value)
    text = format(value, parameter.format)
    parts = FORMAT.fullmatch(parameter.format)
    if parts and parts["width"] and len(text) > int(parts["width"]):
        # The columns after it would shift, and a solver would read other numbers without complaint.
        message = f"{parameter.name} = {text} is too wide for its format {parameter.format!r}"
        raise RunFailed("output", f"{message}: widen it, or leave the width out")
    return text
