"""Finds the rows of a table for a column that is given by its position."""

import re

from gradfan_workers.reading.columns.headings import ColumnLayout
from gradfan_workers.reading.columns.reader import Reader, Text
from gradfan_workers.reading.columns.rows import TableRows, begins_with_number, heading_of, is_sentence
from gradfan_workers.reading.numerals import Decimal, Unreadable, is_number, quote
from gradfan_workers.reading.source import Source
from gradfan_workers.reading.tables import (
    BLANKS,
    comment_in,
    delimiter_of,
    is_banner,
    is_printed_number,
    is_rule,
    is_value,
    split,
    split_keeping_empty,
)

_ONE_OR_TWO_NUMBERS = re.compile(r"\s*[-+]?\d+,\d+(?:[eE][-+]?\d+)?\s*")
_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}|\d{4}\.\d\d?\.\d\d?")
_RUN_TOGETHER = re.compile(r"\*+|[-+]?\d*\.\d+(?:[eEdD][-+]\d+)?(?:\.\d|[-+](?!\d{3}$)\d)\S*|(?:-\d+){2,}")
_COUNTS = {"i", "it", "iter", "iteration", "n", "step", "t", "time"}
_UNDERLINED_NAMES = re.compile(r"\s*[-=]{2,}(?: +[-=]{2,})+\s*")


class ByPosition(Reader):
    def __init__(self, source: Source, column: int, decimal: Decimal | None) -> None:
        super().__init__(source)
        self.index, self.decimal = column - 1, decimal
        self.first_row, self.commas_separate = self._find_first_row()

    def _find_first_row(self) -> tuple[int | None, bool]:
        """The first of the lines that are most like a row, and whether commas are known to separate cells.

        Titles and notes have numbers too, so a line with words counts only if there is no line of numbers,
        and no heading shows that it is the preamble or the footer of an empty table.
        """
        best, first, needs_count = 0, None, False
        for number, line in self.source.lines():
            if best == 1 and _UNDERLINED_NAMES.fullmatch(line):
                best, first = 0, None
            if is_rule(line) or comment_in(line) is not None or is_banner(line):
                continue
            cells = split_keeping_empty(line, delimiter_of(line, self.decimal))
            if needs_count and not begins_with_number(cells):
                continue
            needs_count |= first is None and self._heads_a_count(line, cells)
            if len(cells) <= self.index or not (is_value(cells[self.index]) or not cells[self.index]):
                continue
            numbers, values = sum(map(is_printed_number, cells)), sum(not c or is_value(c) for c in cells)
            mostly = numbers > 0 and 2 * values >= len(cells)
            rank = (numbers > 0) + mostly + (mostly and begins_with_number(cells) and 2 * values > len(cells))
            if rank > best:
                best, first = rank, number
            if rank == 3 and not self._is_ambiguous(line):
                return first, "," in line
        return first, False

    def _heads_a_count(self, line: str, cells: list[str]) -> bool:
        """Whether it is a heading such as `iter Cd Cl`, below which a row must begin with a number."""
        is_names = len(cells) > max(self.index, 1) and not any(map(is_value, cells)) and not is_sentence(line)
        return is_names and cells[0].casefold() in _COUNTS

    def _is_ambiguous(self, line: str) -> bool:
        return self.index == 0 and self.decimal is None and bool(_ONE_OR_TWO_NUMBERS.fullmatch(line))

    def begin_table(self, number: int, line: str) -> None:
        if self.table is None and number != self.first_row:
            return
        if self.table is None or self._was_a_count(self.table, line):
            delimiter = delimiter_of(line, self.decimal)
            names = (heading_of(line, self.text.line) if self.text else None) or []
            self.commas_separate |= len(names) > 1
            width = max(len(split(line, delimiter)), self.index + 1)
            layout = ColumnLayout(delimiter, width, self.index, tuple(names))
            self.table, self.text = TableRows(layout, line, self.text.line if self.text else ""), None

    def _was_a_count(self, table: TableRows, line: str) -> bool:
        """Some formats begin with a shorter line that gives the table's size."""
        is_second = table.has_one_row and not table.layout.names and self.text is None
        cells = split(line, table.layout.delimiter) if is_second else []
        return len(cells) > table.layout.width and all(map(is_number, cells))

    def pass_over(self, text: Text, width: int) -> None:
        heading = "give `column` as a heading, or " if self.table and self.table.has_heading else ""
        self.doubt = (
            f"it is in a second table, headed {quote(text.line.strip(), 60)} in line {text.line_number}: "
            f"{heading}read the output with a regex"
        )

    def flaw_in(self, cells: list[str], line: str) -> str | None:
        if self.delimiter == "," and not self.commas_separate and self._is_ambiguous(line):
            return (
                'its comma may be a decimal mark or separate two columns: set decimal = "," or decimal = "."'
            )
        for cell in cells[: self.index] if self.delimiter == BLANKS else ():
            if _RUN_TOGETHER.fullmatch(cell) and not _DATE.fullmatch(cell):
                return f"{quote(cell, 40)} may be several cells, so that the columns after it have shifted"
        return None

    def no_table(self) -> Unreadable:
        end = self.source.end(100)
        if not end:
            return Unreadable("the table is empty, as is the text")
        return Unreadable(
            f"the table is empty, or has no number in column {self.index + 1}: it ends {quote(end)}"
        )
