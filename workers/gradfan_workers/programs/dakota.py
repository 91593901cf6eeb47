"""The parameters and results files of a Dakota analysis driver, as Dakota 6.24 writes and reads them."""

import math
import secrets
from collections.abc import Iterator, Sequence

from gradfan_core.arrays import Floats
from gradfan_workers.reading.matches import MOST_VALUES, Match
from gradfan_workers.reading.numerals import Unreadable, is_number, quote, read_number
from gradfan_workers.reading.source import Source
from gradfan_workers.reading.tables import is_value

PARAMETERS = "params.in"
RESULTS = "results.out"
ENVIRONMENT = {"DAKOTA_PARAMETERS_FILE": PARAMETERS, "DAKOTA_RESULTS_FILE": RESULTS}

_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}


def with_file_names(arguments: Sequence[str], verbatim: bool) -> list[str]:
    """The names replace {PARAMETERS} and {RESULTS}, and unless `verbatim` they are also added at the end."""
    named = [each.replace("{PARAMETERS}", PARAMETERS).replace("{RESULTS}", RESULTS) for each in arguments]
    return named if verbatim else [*named, PARAMETERS, RESULTS]


def write_parameters(x: Floats, variables: Sequence[str], functions: Sequence[str], aprepro: bool) -> str:
    """Asks for values only. Names that are not declared are the ones that Dakota's manual uses."""
    variables = [_tag(name) for name in variables] or [f"x{number}" for number in range(1, x.size + 1)]
    functions = [_tag(name) for name in functions] or ["response_fn_1"]
    tags = {tag: other if aprepro else tag for tag, other in _APREPRO_TAGS.items()}
    entries = [
        (x.size, tags["variables"]),
        *zip(map(_real, x.tolist()), variables, strict=True),
        (len(functions), tags["functions"]),
        *((1, f"ASV_{number}:{name}") for number, name in enumerate(functions, 1)),
        (x.size, tags["derivative_variables"]),
        *((number, f"DVV_{number}:{name}") for number, name in enumerate(variables, 1)),
        (0, tags["analysis_components"]),
        # Drivers name scratch files after it, so runs on different slots must not share one.
        (1 + secrets.randbelow(10**9), tags["eval_id"]),
        (0, tags["metadata"]),
    ]
    if aprepro:
        return "".join(f"{'{':>21} {tag:<15} = {value:>22} }}\n" for value, tag in entries)
    return "".join(f"{value:>43} {tag}\n" for value, tag in entries)


def read_results(source: Source, functions: Sequence[str]) -> float | list[float] | dict[str, float]:
    """Labels count only if they are the declared names. Otherwise the order does, as in Dakota."""
    values: list[float] = []
    labels: dict[str, float] = {}
    unlabelled: Match | None = None
    declared = set(map(_tag, functions))
    for word in _words(source):
        if word.text.lower().startswith("fail") and not values:
            raise Unreadable(f"the driver reported a failure: {quote(source.start())}")
        if unlabelled and (word.text in declared or _is_label(word, unlabelled)) and not is_number(word.text):
            labels[word.text], unlabelled = values[-1], None
        elif len(values) == MOST_VALUES:
            raise Unreadable(f"it has more than {MOST_VALUES:,} values")
        else:
            values.append(_value(word))
            unlabelled = word
    if not values:
        raise Unreadable("it is empty")
    if len(values) == len(functions) and labels.keys() == declared:
        return {name: labels[_tag(name)] for name in functions}
    return values if len(values) > 1 else values[0]


def _words(source: Source) -> Iterator[Match]:
    """As far as the gradients and Hessians in brackets, which some drivers write unasked."""
    for number, line in source.lines():
        for word in line.split():
            if word.startswith("["):
                return
            yield Match(word, number, line)


def _is_label(word: Match, value: Match) -> bool:
    """Dakota takes any word for one. Asterisks, or `4.7k` on a line of its own, were meant as a value."""
    return bool(word.text.strip("*")) and (word.line_number == value.line_number or not is_value(word.text))


def _value(word: Match) -> float:
    try:
        value = read_number(word.text)
    except Unreadable as error:
        raise word.refuse(error) from None
    if not math.isfinite(value):
        raise word.refuse(f"{quote(word.text)} is not finite")
    return value


def _real(value: float) -> str:
    """Dakota's 16 digits, or 17 where it takes that many to read back exactly."""
    text = f"{value:.15e}"
    return text if float(text) == value else f"{value:.16e}"


def _tag(name: str) -> str:
    return "_".join(name.split())
