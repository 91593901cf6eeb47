"""Reads one column of a table, given by its heading or its position."""

from collections.abc import Iterator

from gradfan_workers.reading.columns.by_name import ByName
from gradfan_workers.reading.columns.by_position import ByPosition
from gradfan_workers.reading.columns.reader import Reader
from gradfan_workers.reading.matches import PRECEDENTS, Choice, Match, position_of
from gradfan_workers.reading.numerals import Decimal, decimal_of, is_number
from gradfan_workers.reading.source import Source
from gradfan_workers.reading.tables import split


def read_column(
    source: Source, column: str | int, decimal: Decimal | None, choice: Choice
) -> Iterator[Match]:
    """The cells below the heading `column`, or at that position counted from 1.

    Some that are far from the end are left out if `choice` counts from there.
    """
    position = position_of(choice) or 0
    return _reader(source, column, decimal).matches(PRECEDENTS - position if position < 0 else None)


def decimal_in_table(source: Source, column: str | int) -> Decimal | None:
    """The decimal mark of the table's other numbers."""
    reader = _reader(source, column, None)
    rows = (split(match.line, reader.delimiter) for match in reader.matches() if not match.flaw)
    has_point = False

    def cells() -> Iterator[str]:
        nonlocal has_point
        for cell in (cell for row in rows for cell in row):
            has_point = has_point or ("." in cell and is_number(cell))
            yield cell

    # Semicolons are what a spreadsheet turns to when the comma is taken.
    return decimal_of(cells()) or ("," if reader.delimiter == ";" and not has_point else None)


def _reader(source: Source, column: str | int, decimal: Decimal | None) -> Reader:
    return ByPosition(source, column, decimal) if isinstance(column, int) else ByName(source, column)
