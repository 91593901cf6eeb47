"""Reads one point from a JSON or CSV file, for `--x`."""

import json
import math
import re
from collections import Counter
from pathlib import Path

from gradfan_core.errors import InvalidRequest
from gradfan_workers.reading.documents import read_json
from gradfan_workers.reading.numerals import Decimal, Unreadable, is_number, quote, read_among
from gradfan_workers.reading.tables import (
    BLANKS,
    Row,
    count_headings,
    data_lines,
    decimal_in,
    delimiter_of,
    is_value,
    split,
)
from gradfan_workers.text import read_text

Point = list[float] | dict[str, float]

_FORMS = "a row or a column of numbers, names above a row of numbers, or a name and a number on each line"


def read_x(path: Path | str) -> Point:
    """Raises `InvalidRequest`, naming the file and what is wrong in it."""
    try:
        text = read_text(path)
        if "\0" in text:
            raise Unreadable("it is not text: save it as CSV or JSON")
        is_json = text.lstrip().startswith(("[", "{")) or Path(path).suffix.lower() == ".json"
        x = _from_json(text) if is_json else _from_table(text)
        if not x:
            raise Unreadable("it holds no numbers")
    except OSError as error:
        raise InvalidRequest(f"cannot read x from {path}: {error.strerror}") from None
    except Unreadable as error:
        raise InvalidRequest(f"cannot read x from {path}: {error}") from None
    return x


def _from_json(text: str) -> Point:
    document = read_json(text)
    if isinstance(document, dict) and isinstance(document.get("x"), list | dict):
        document = document["x"]  # A request, or a saved result.
    if isinstance(document, list) and len(document) == 1 and isinstance(document[0], list | dict):
        document = document[0]
    if isinstance(document, dict):
        return {name.strip(): _from_value(value, repr(name)) for name, value in document.items()}
    values = document if isinstance(document, list) else [document]
    return [_from_value(value, f"entry {position}") for position, value in enumerate(values, 1)]


def _from_value(value: object, where: str) -> float:
    return _finite(value if isinstance(value, str) else json.dumps(value), None, where)


def _from_table(text: str) -> Point:
    lines = data_lines(text)
    if not lines:
        return []
    delimiter = _delimiter([line for _, line in lines])
    rows = _without_empty_columns([Row(number, split(line, delimiter)) for number, line in lines])
    titles = [index for index, row in enumerate(rows) if "value" in map(str.casefold, row.cells)]
    first = min([count_headings(rows), *(index + 1 for index in titles)])
    if first == len(rows):
        return []
    heading, rows = rows[first - 1] if first else Row(0, []), rows[first:]
    decimal = decimal_in(rows, delimiter)
    if pairs := _pairs(heading, rows):
        return _named([(row.cells[0], _finite(row.cells[1], decimal, f"line {row.line}")) for row in pairs])
    if len(rows) == 1 and len(heading.cells) == len(rows[0].cells):
        return _below_names(heading, rows[0], decimal)
    if len(rows) == 1 and len(heading.cells) > 1 and delimiter != BLANKS:
        raise Unreadable(
            f"line {rows[0].line} has {len(rows[0].cells)} cells below {len(heading.cells)} names: "
            "give each name one number, and use semicolons between numbers that have decimal commas"
        )
    if len(rows) > 1 and (wide := next((row for row in rows if len(row.cells) > 1), None)):
        raise Unreadable(
            f"line {wide.line}, {quote(delimiter.join(wide.cells))}, makes it a table, "
            f"but one point is {_FORMS}. If the commas are decimal, write points instead"
        )
    return [_finite(cell, decimal, f"line {row.line}") for row in rows for cell in row.cells or [""]]


def _pairs(heading: Row, rows: list[Row]) -> list[Row]:
    """A name and a value from each row, if the table is of that kind. It may have other columns too."""
    titles = [cell.casefold() for cell in heading.cells]
    if "value" in titles and (named := {"name", "parameter"}.intersection(titles)):
        columns = titles.index(min(named)), titles.index("value")
        return [Row(row.line, [(row.cells + [""] * len(titles))[index] for index in columns]) for row in rows]
    is_paired = all(len(row.cells) == 2 and row.cells[0] and not is_value(row.cells[0]) for row in rows)
    return rows if is_paired else []


def _delimiter(lines: list[str]) -> str:
    numeric = [line for line in lines if re.search(r"\d", line)] or lines
    if all("=" in line for line in numeric):
        return "="
    # In a column of numbers, a line with no comma shows that the commas of the others are decimal.
    if len(numeric) > 1 and all(map(is_number, numeric)) and not all("," in line for line in lines):
        return ";"
    return delimiter_of(numeric[-1])


def _below_names(names: Row, values: Row, decimal: Decimal | None) -> dict[str, float]:
    numbers = (_finite(cell, decimal, f"line {values.line}") for cell in values.cells)
    # The column with no name is the row's own number, as pandas and R write it.
    return _named([(name, number) for name, number in zip(names.cells, numbers, strict=True) if name])


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    if len(rows) == 1:
        return rows
    margin = min(next(index for index, cell in enumerate([*row.cells, "end"]) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _named(pairs: list[tuple[str, float]]) -> dict[str, float]:
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise Unreadable(f"{quote(name)} is given {count} times")
    return dict(pairs)


def _finite(text: str, decimal: Decimal | None, where: str) -> float:
    try:
        number = read_among(text, decimal)
    except Unreadable as error:
        raise Unreadable(f"{where}: {error}: write it like 1234.5") from None
    if not math.isfinite(number):
        raise Unreadable(f"{where}: {quote(text)} is not finite")
    return number
