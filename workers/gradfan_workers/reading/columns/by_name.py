"""Finds the rows below each heading that has a given name."""

import re
from collections.abc import Iterator

from gradfan_workers.reading.columns.headings import ColumnLayout, Heading
from gradfan_workers.reading.columns.reader import Reader, either_table
from gradfan_workers.reading.columns.rows import (
    Kind,
    TableRows,
    begins_with_number,
    heading_of,
    is_labelled,
    is_sentence,
)
from gradfan_workers.reading.matches import Match
from gradfan_workers.reading.numerals import Unreadable, is_number, quote
from gradfan_workers.reading.source import Source
from gradfan_workers.reading.tables import (
    BLANKS,
    is_banner,
    is_printed_number,
    is_value,
    split_keeping_empty,
)


class ByName(Reader):
    def __init__(self, source: Source, column: str) -> None:
        super().__init__(source)
        self.column, self.folded = column, column.casefold()
        self.heading: Heading | None = None
        """The last line with the name in it, until a row shows whether it heads a table."""
        self.is_commented = False
        self.empty: Heading | None = None
        self.subject: tuple[str, ...] = ()

    def is_heading(self, number: int, line: str, is_comment: bool) -> bool:
        heading = Heading.of(line, number, self.column) if self.folded in line.casefold() else None
        if heading is None:
            return False
        names = self.table.names if self.table else set()
        if self.column in names and not any(self.column in name for name in heading.names):
            return False  # T is not t.
        # Names may be numbers, but a row or a line like `Cl = 0.5` does not replace a heading.
        if heading.has_values and (self.table or self.heading) and set(heading.names) - {""} != names:
            return False
        self.heading, self.is_commented = heading, is_comment
        return True

    def begin_table(self, number: int, line: str) -> None:
        if (heading := self.heading) is None or is_banner(line):
            return
        fitted = heading.above(line)
        layout = fitted or heading.readings[0]
        cells = split_keeping_empty(line, layout.delimiter)
        if not _may_be_first_row(line, cells, layout, fits=fitted is not None):
            return
        self.heading, text, old = None, self.text, self.table
        is_below_other_text = text and text.line_number > heading.line_number and text.is_set_off
        if text and is_below_other_text and heading_of(line, text.line):
            self.empty = heading
            return
        doubt = None
        if old and len(set(heading.names) & old.names) < 2:
            # With no other name in common, the line may be a message such as `Checking Cl convergence`.
            fits_old = old.kind_of(line, old.cells(line)) is Kind.ROW
            is_footer = (
                old.begins_with_number and not begins_with_number(cells) and layout.delimiter == BLANKS
            )
            if fitted is None or is_footer or (fits_old and is_sentence(heading.line)):
                return
            if fits_old and old.is_in_step(cells[0]) and layout.cell != old.layout.cell:
                doubt = either_table(heading.line_number, heading.line)
        self.subject = self.subject or heading.subject
        if heading.subject and heading.subject != self.subject:
            # CalculiX lists vx for displacements and for velocities, and for each set of nodes.
            doubt = (
                f"it is in a second table that has {self.column!r}, headed {quote(heading.line.strip(), 60)} "
                f"in line {heading.line_number}: choose a row of the first, or read the output with a regex"
            )
        heading.check_is_unique(layout)
        self.table = TableRows(layout, line, text.line if text else "")
        self.reads_comments, self.doubt = self.is_commented, doubt
        self.text = self.other_width = self.empty = None

    def plain_rows(self) -> re.Pattern[str] | None:
        may_be_heading = self.heading is not None or is_number(self.column)
        return None if may_be_heading else super().plain_rows()

    def matches(self, last: int | None = None) -> Iterator[Match]:
        yield from super().matches(last)
        heading = self.heading or self.empty
        if heading and self.table and len(heading.names) > 1 and self._repeats(self.table, heading):
            yield Match("", heading.line_number, heading.line, "the table below this heading is empty")

    def no_table(self) -> Unreadable:
        if heading := self.heading or self.empty:
            where = f"line {heading.line_number}, {quote(heading.line.strip())}"
            return Unreadable(f"the table is empty: there are no rows below its heading in {where}")
        start = self.source.start()
        begins = f"the text begins {quote(start)}" if start else "the text is empty"
        return Unreadable(f"no column is headed {self.column!r}: {begins}")

    def _repeats(self, table: TableRows, heading: Heading) -> bool:
        return any(set(reading.names) - {""} == table.names for reading in heading.readings)


def _may_be_first_row(line: str, cells: list[str], layout: ColumnLayout, fits: bool) -> bool:
    """False for a row of units, a note, and the footer of a table that is empty."""
    if fits and layout.width == 1:
        return is_value(cells[0])
    if not any(map(is_printed_number, cells)):
        return begins_with_number(cells) and any(map(is_number, line.split()))
    if begins_with_number(cells):
        return fits or 2 * sum(map(is_value, cells)) >= len(cells)
    if is_labelled(line) and layout.delimiter == BLANKS and not cells[0].endswith(":"):
        return False
    if fits:
        return is_value(cells[layout.cell])
    return 2 * len(cells) > layout.width and all(map(is_value, cells[1:]))
