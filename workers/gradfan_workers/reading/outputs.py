"""Finds a declared output in what a command printed or wrote."""

import functools
import json
import math
import re
from collections.abc import Callable, Iterator

from gradfan_workers.reading.columns import decimal_in_table, read_column
from gradfan_workers.reading.documents import documents_in, follow, leaves, parse_path, read_json
from gradfan_workers.reading.matches import Match, choose
from gradfan_workers.reading.numerals import (
    Ambiguous,
    Decimal,
    Unreadable,
    decimal_of,
    depends_on_neighbours,
    quote,
    read_among,
    read_number,
)
from gradfan_workers.reading.searching import find_numbers
from gradfan_workers.reading.source import Source
from gradfan_workers.spec import OutputSpec


def read_answer(source: Source) -> object:
    """The last line that is not empty, as a number or as JSON."""
    line = source.last_line()
    if not line:
        raise Unreadable("it is empty")
    try:
        return read_json(line) if line[0] in "[{" else read_number(line)
    except Unreadable as error:
        raise Unreadable(f"its last line must be a JSON number, list or object, but {error}") from None


def read_output(source: Source, output: OutputSpec) -> float | list[float]:
    """A list if `match` is "all". Every number is finite."""
    chosen = choose(_matches(source, output), output.match)
    if not chosen:
        end, sought = source.end(100), output.regex or output.json_path
        ending = f"the text ends {quote(end)}" if end else "the text is empty"
        raise Unreadable(f"nothing matches '{sought}': {ending}" if sought else ending)

    @functools.cache
    def neighbours() -> Decimal | None:
        if output.column is not None:
            return decimal_in_table(source, output.column)
        return decimal_of(match.text for match in chosen)

    numbers = [_number(match, output.decimal, neighbours) for match in chosen]
    return numbers if output.is_vector else numbers[0]


def _matches(source: Source, output: OutputSpec) -> Iterator[Match]:
    if output.regex is not None:
        return find_numbers(source, output.regex, output.match)
    if output.column is not None:
        return read_column(source, output.column, output.decimal, output.match)
    if output.json_path is not None:
        return _along_path(source, output.json_path, output.is_vector)
    return (
        Match(line.strip(), number, line, None, line == line.rstrip())
        for number, line in source.lines()
        if not line.isspace()
    )


def _along_path(source: Source, path: str, opens_lists: bool) -> Iterator[Match]:
    steps = parse_path(path)
    for number, line, document in documents_in(source.lines()):
        found = follow(document, steps)
        if opens_lists and found == [[]]:
            yield Match("[]", number, line, f"the list at {path} is empty")
        for value in leaves(found) if opens_lists else found:
            text = value if isinstance(value, str) else json.dumps(value)
            is_list = isinstance(value, list)
            flaw = f'{path} is a list: pick one entry, or take them with match = "all"' if is_list else None
            yield Match(text, number, line, flaw)


def _number(match: Match, decimal: Decimal | None, neighbours: Callable[[], Decimal | None]) -> float:
    # `\S+` also takes the punctuation that follows a number in a sentence.
    text = re.sub(r"(?<=\d)[,;.]$", "", match.text.strip())
    try:
        if decimal is None and depends_on_neighbours(text):
            number = read_among(text, neighbours())
        else:
            number = read_number(text, decimal)
    except Ambiguous as error:
        raise match.refuse(f'{error}: set decimal = "," or decimal = "."') from None
    except Unreadable as error:
        raise match.refuse(error) from None
    if not math.isfinite(number):
        raise match.refuse(f"{quote(text)} is not finite")
    return number
