"""Follows one column through a file, in which its table may be one part among others.

Where a line could belong to the table or not, it gives a match with a flaw: the run then fails if that
match is chosen, and only then.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from gradfan_workers.reading.columns.rows import Kind, Owner, TableRows
from gradfan_workers.reading.matches import Match
from gradfan_workers.reading.numerals import Unreadable, quote
from gradfan_workers.reading.source import Source
from gradfan_workers.reading.tables import (
    BLANKS,
    comment_in,
    is_rule,
    split,
)


class Text(NamedTuple):
    """The last line since the last row that was no row."""

    line_number: int
    line: str
    is_set_off: bool


class Reader(ABC):
    def __init__(self, source: Source) -> None:
        self.source = source
        self.table: TableRows | None = None
        self.text: Text | None = None
        self.is_after_gap = False
        self.has_gap = False
        """Whether an empty line or a rule has come since the last row."""
        self.reads_comments = True
        self.other_width: int | None = None
        """The number of columns of another table, while its rows go by."""
        self.doubt: str | None = None
        self.has_whole_row = False

    @property
    def delimiter(self) -> str:
        return self.table.layout.delimiter if self.table else BLANKS

    def matches(self, last: int | None = None) -> Iterator[Match]:
        """If only the `last` so many are wanted, some before them are left out, which is far faster."""
        lines = self.source.lines() if last is None else self.source.lines_skipping(self.plain_rows, last)
        for number, line in lines:
            if is_rule(line):
                self.is_after_gap = self.has_gap = True
                continue
            comment = comment_in(line)
            if self.is_heading(number, line if comment is None else comment, comment is not None):
                match = None
            else:
                match = self._match(number, line) if comment is None else None
            if match:
                self.text, self.has_gap = None, False
                yield match
            elif comment is None or self.reads_comments:
                self.text = Text(number, line if comment is None else comment, self.is_after_gap)
            self.is_after_gap = False
        if self.table is None:
            raise self.no_table()

    def plain_rows(self) -> re.Pattern[str] | None:
        """Matches the lines from here on that could only be further rows of the table."""
        is_in_table = self.text is None and self.other_width is None and not self.has_gap
        return self.table.plain_rows if self.table and is_in_table and not self.table.has_one_row else None

    def is_heading(self, number: int, line: str, is_comment: bool) -> bool:
        """Whether the line names the column."""
        return False

    @abstractmethod
    def begin_table(self, number: int, line: str) -> None:
        """Sets `table` if the line is its first row."""

    def pass_over(self, text: Text, width: int) -> None:
        """Called where another table begins."""
        self.other_width = width

    @abstractmethod
    def no_table(self) -> Unreadable:
        """Why the file gave no row."""

    def flaw_in(self, cells: list[str], line: str) -> str | None:
        """Why the cell of a row that fits the table may still be the wrong one."""
        return None

    def _match(self, number: int, line: str) -> Match | None:
        self.begin_table(number, line)
        if (table := self.table) is None:
            return None
        cells = table.cells(line)
        kind = table.kind_of(line, cells)
        if kind is Kind.TEXT or not self._is_ours(table, line, cells, kind):
            return None
        table.add(cells)
        width, index = table.layout.width, table.layout.cell
        if kind is Kind.ROW:
            self.has_whole_row = True
            ends_file = index == len(cells) - 1 and line.endswith(cells[index])
            return Match(cells[index], number, line, self.doubt or self.flaw_in(cells, line), ends_file)
        count = len(split(line, self.delimiter))
        how = "is cut short" if count < width else "does not fit the columns"
        fault = f"it has {count} cells, not {width}" if count != width else "it has words in place of numbers"
        if count != width and table.names and not self.has_whole_row:
            fault += ". If the heading does not have one name for each column, give `column` as a position"
        return Match(line.strip(), number, line, self.doubt or f"the row {how}: {fault}")

    def _is_ours(self, table: TableRows, line: str, cells: list[str], kind: Kind) -> bool:
        text = self.text
        owner = table.owner_of(line, text.line, text.is_set_off, self.has_gap) if text else Owner.THIS_TABLE
        if text and owner is Owner.ANOTHER_TABLE:
            self.pass_over(text, len(cells))
        elif self.other_width is not None:
            # A solver may print a small table of its own in the middle of a long one.
            has_ended = self.is_after_gap or self.other_width != table.layout.width
            if kind is Kind.ROW and has_ended and table.is_in_step(cells[0]):
                self.other_width = None
        if text and owner is Owner.EITHER:
            self.doubt = self.doubt or either_table(text.line_number, text.line)
        return self.other_width is None


def either_table(line_number: int, line: str) -> str:
    return (
        f"line {line_number}, {quote(line.strip(), 60)}, may head another table or interrupt this one: "
        "read the output with a regex"
    )
