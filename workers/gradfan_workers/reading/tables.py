"""Tables as spreadsheets save them and as programs print them."""

import csv
import re
from typing import NamedTuple

from gradfan_workers.reading.numerals import Decimal, Unreadable, decimal_of, is_number, quote

BLANKS = " "
# The comma comes after those that never occur inside a number.
_DELIMITERS = ("\t", ";", "|", ",", BLANKS)
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?])"
_NO_DATA = re.compile(rf"""[\s,;|]*|[\s,;|"=+_-]{{3,}}|sep=.|\s*(?!{_SPREADSHEET_ERROR})[#!%].*""")
_SPOILT_VALUE = re.compile(
    rf"[-+−.(]*\d[\d.,]*\s?\S{{0,4}}|\*{{2,}}|-|(?i:n/a|null|none)|{_SPREADSHEET_ERROR}"
)


class Row(NamedTuple):
    line: int
    cells: list[str]


class Column(NamedTuple):
    cells: list[str]
    decimal: Decimal | None


def data_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines, less the empty ones, comments and rules."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if not _NO_DATA.fullmatch(line)]


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, less any empty ones at its end."""
    if delimiter == BLANKS:
        line = line.replace("\t", BLANKS).strip()
    try:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error as error:
        raise Unreadable(f"{quote(line)} is not a row of a table: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    return cells


def delimiter_of(line: str, decimal: Decimal | None = None) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" ")
    return next((mark for mark in _DELIMITERS if mark in unquoted and mark != decimal), BLANKS)


def decimal_in(rows: list[Row], delimiter: str) -> Decimal | None:
    cells = [cell for row in rows for cell in row.cells]
    # Semicolons are what a spreadsheet turns to when the comma is taken.
    by_convention = delimiter == ";" and not any("." in cell for cell in cells if is_number(cell))
    return decimal_of(cells) or ("," if by_convention else None)


def is_value(cell: str) -> bool:
    """Whether it stands where a number should, so that 4.7k or n/a is never passed over as a heading."""
    return is_number(cell) or _SPOILT_VALUE.fullmatch(cell) is not None


def count_headings(rows: list[Row]) -> int:
    return next((index for index, row in enumerate(rows) if any(map(is_value, row.cells))), len(rows))


def read_column(text: str, column: str | int, decimal: Decimal | None) -> Column:
    """The cells below the heading `column`, or at that position counted from 1."""
    if isinstance(column, int):
        rows, delimiter = _rows_below_headings(text, decimal)
        index, width = column - 1, None
    else:
        heading, delimiter = _find_heading(text, column)
        lines = (
            Row(number, split(line, delimiter)) for number, line in data_lines(text) if number > heading.line
        )
        rows = [row for row in lines if row.cells != heading.cells]
        index, width = _folded(heading.cells).index(column.casefold()), len(heading.cells)
        if column in heading.cells:
            index = heading.cells.index(column)
    cells = [_cell(row, index, width, delimiter) for row in rows]
    return Column(cells, decimal_in(rows, delimiter))


def _cell(row: Row, index: int, width: int | None, delimiter: str) -> str:
    """A row whose cells may have shifted is given whole, so that choosing it fails and quotes it."""
    shifted = width is not None and (
        len(row.cells) > width or (delimiter == BLANKS and len(row.cells) < width)
    )
    if shifted or index >= len(row.cells):
        return f"line {row.line}, which does not fit the columns: {delimiter.join(row.cells)}"
    return row.cells[index]


def _rows_below_headings(text: str, decimal: Decimal | None) -> tuple[list[Row], str]:
    lines = data_lines(text)
    delimiter = delimiter_of(lines[-1][1], decimal) if lines else BLANKS
    rows = [Row(number, split(line, delimiter)) for number, line in lines]
    return rows[count_headings(rows) :], delimiter


def _find_heading(text: str, column: str) -> tuple[Row, str]:
    """A title may hold the name as a word too, so the heading is the last such line before the numbers."""
    found = None
    for number, line in enumerate(text.split("\n"), 1):
        if found and any(map(is_value, split(line, found[1]))) and not _NO_DATA.fullmatch(line):
            break
        if column.casefold() not in line.casefold():
            continue
        for delimiter in _DELIMITERS:
            cells = split(line.lstrip("#% "), delimiter)
            if column.casefold() in _folded(cells):
                found = Row(number, cells), delimiter
                break
    if found is None:
        raise Unreadable(f"no column is headed {column!r}: the text begins {quote(text.strip())}")
    cells = found[0].cells
    if cells.count(column) != 1 and _folded(cells).count(column.casefold()) > 1:
        raise Unreadable(
            f"several columns are headed {column!r}: give `column` as a position, counted from 1"
        )
    return found


def _folded(cells: list[str]) -> list[str]:
    return [cell.casefold() for cell in cells]
