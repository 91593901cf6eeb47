"""Writes parameters into a command's input."""

import re
from collections.abc import Mapping, Sequence

from gradfan_core.arrays import Floats
from gradfan_workers.programs.program import RunFailed
from gradfan_workers.spec import FORMAT, ParameterSpec

PLACEHOLDER = re.compile(r"\{\{[^\S\n]*([^{}\n]*?)[^\S\n]*\}\}")
SEED = "seed"


def fill(template: str, written: Mapping[str, str]) -> str:
    """Double braces around anything else, such as a matrix, stay as they are."""
    return PLACEHOLDER.sub(lambda found: written.get(found[1], found[0]), template)


def write_values(parameters: Sequence[ParameterSpec], x: Floats) -> dict[str, str]:
    """With no `format`, in the fewest digits that read back as exactly the same number."""
    pairs = zip(parameters, x.tolist(), strict=False)
    return {parameter.name: _write(parameter, value) for parameter, value in pairs}


def _write(parameter: ParameterSpec, value: float) -> str:
    if parameter.format is None:
        return repr(value)
    text = format(value, parameter.format)
    parts = FORMAT.fullmatch(parameter.format)
    if parts and parts["width"] and len(text) > int(parts["width"]):
        # The columns after it would shift, and a solver would read other numbers without complaint.
        message = f"{parameter.name} = {text} is too wide for its format {parameter.format!r}"
        raise RunFailed("output", f"{message}: widen it, or leave the width out")
    return text
