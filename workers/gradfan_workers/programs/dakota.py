"""The parameters and results files of a Dakota analysis driver, in Dakota's standard format."""

import re
import secrets
from collections.abc import Sequence

from gradfan_core.arrays import Floats
from gradfan_workers.reading.numerals import Unreadable, is_number, quote, read_number

PARAMETERS = "params.in"
RESULTS = "results.out"


def write_parameters(x: Floats, variables: Sequence[str], functions: Sequence[str]) -> str:
    """Asks for values only. Names that are not declared are the ones that Dakota's manual uses."""
    variables = [_tag(name) for name in variables] or [f"x{number}" for number in range(1, x.size + 1)]
    functions = [_tag(name) for name in functions] or ["response_fn_1"]
    entries = [
        (x.size, "variables"),
        *zip(map(_real, x.tolist()), variables, strict=True),
        (len(functions), "functions"),
        *((1, f"ASV_{number}:{name}") for number, name in enumerate(functions, 1)),
        (x.size, "derivative_variables"),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(variables, 1)),
        (0, "analysis_components"),
        # Drivers name scratch files after it, so runs on different slots must not share one.
        (1 + secrets.randbelow(10**9), "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in entries)


def read_results(text: str, functions: Sequence[str]) -> float | list[float] | dict[str, float]:
    """Labels count only if they are the declared names. Otherwise the order does, as in Dakota."""
    if text.lstrip().lower().startswith("fail"):
        raise Unreadable(f"the driver reported a failure: {quote(text.strip())}")
    values: list[float] = []
    labels: dict[str, float] = {}
    # Gradients and Hessians, which some drivers write unasked, follow in brackets.
    for line in re.split(r"(?<!\S)\[", text, maxsplit=1)[0].split("\n"):
        may_be_label = False
        for word in line.split():
            if may_be_label and not is_number(word) and "**" not in word:
                labels[word], may_be_label = values[-1], False
            else:
                values.append(read_number(word))
                may_be_label = True
    if not values:
        raise Unreadable("it is empty")
    if len(values) == len(functions) and labels.keys() == set(map(_tag, functions)):
        return {name: labels[_tag(name)] for name in functions}
    return values if len(values) > 1 else values[0]


def _real(value: float) -> str:
    """Dakota's 16 digits, or 17 where it takes that many to read back exactly."""
    text = f"{value:.15e}"
    return text if float(text) == value else f"{value:.16e}"


def _tag(name: str) -> str:
    return "_".join(name.split())
