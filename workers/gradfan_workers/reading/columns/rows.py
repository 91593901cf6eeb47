"""Tells a table's rows from its footers, from log lines between them, and from the rows of the next table."""

import math
import re
from collections import deque
from enum import Enum, auto
from functools import cached_property

from gradfan_workers.reading.columns.headings import ColumnLayout, names_in, names_in_title
from gradfan_workers.reading.numerals import is_number, read_number
from gradfan_workers.reading.tables import (
    BLANKS,
    delimiter_of,
    is_banner,
    is_printed_number,
    is_value,
    split,
    split_keeping_empty,
)

_ONLY_NUMBERS = re.compile(r"[-+\d.eE\s,;|]*")
_PLAIN_NUMBER = r"[-+]?+[0-9]++\.?+[0-9]*+(?:[eE][-+]?+[0-9]++)?+"
_LABELLED = re.compile(r"\s*[^\W\d][^:=]*[:=](?:\s|[-+.]?\d)")
_SENTENCE = re.compile(r"[A-Z][a-z]+(?: \S+)* [a-z]+")
_WORD = re.compile(r"[^\W\d]{2,}")
_MESSAGE = re.compile(r"[:=]\s|[.!:]$")


class Kind(Enum):
    ROW = auto()
    BROKEN_ROW = auto()
    TEXT = auto()


class Owner(Enum):
    THIS_TABLE = auto()
    ANOTHER_TABLE = auto()
    EITHER = auto()


def is_labelled(line: str) -> bool:
    """Whether it is of the kind `Elapsed time: 31.7`."""
    return _LABELLED.match(line) is not None


def is_sentence(line: str) -> bool:
    """Whether it is of the kind `Writing restart file`."""
    return _SENTENCE.fullmatch(line.strip()) is not None


def begins_with_number(cells: list[str]) -> bool:
    """A date, a time of day and an empty cell count too."""
    return not cells or not cells[0] or cells[0][0].isdigit() or is_value(cells[0])


class TableRows:
    """What a table's rows are like, as its first row and its latest two show. `title` is the line above."""

    def __init__(self, layout: ColumnLayout, first_row: str, title: str) -> None:
        self.layout = layout
        self._title = set(_WORD.findall(title))
        self.names = set(layout.names) - {""}
        self._listed = set(names_in_title(title))
        self.has_heading = bool(self.names or self._listed)
        cells = self.cells(first_row)
        # Where the first row is broken, the columns that it lacks are taken to hold numbers.
        self._is_numeric = [*map(is_printed_number, cells), *[True] * layout.width][: layout.width]
        self._is_numeric[layout.cell] = True
        self._is_plain = all(self._is_numeric)
        self.begins_with_number = begins_with_number(cells)
        self._is_labelled = is_labelled(first_row)
        self._firsts: deque[str] = deque(maxlen=2)

    @property
    def has_one_row(self) -> bool:
        return len(self._firsts) == 1

    @cached_property
    def plain_rows(self) -> re.Pattern[str] | None:
        """Matches a run of whole rows that hold only ordinary numbers, if the first row did."""
        if not self._is_plain:
            return None
        delimiter = re.escape(self.layout.delimiter)
        between, edge = (
            (r"[ \t]++", r"[ \t]*+") if self.layout.delimiter == BLANKS else (f" *+{delimiter} *+", " *+")
        )
        cells = f"{_PLAIN_NUMBER}(?:{between}{_PLAIN_NUMBER}){{{self.layout.width - 1}}}+"
        return re.compile(rf"(?:{edge}{cells}[ \t{delimiter}]*+\n)*+")

    def cells(self, line: str) -> list[str]:
        return split_keeping_empty(line, self.layout.delimiter)

    def add(self, cells: list[str]) -> None:
        self._firsts.append(cells[0])

    def kind_of(self, line: str, cells: list[str]) -> Kind:
        width = self.layout.width
        if self._is_plain and len(cells) == width and _ONLY_NUMBERS.fullmatch(line):
            return Kind.ROW
        if is_banner(line) or (is_labelled(line) and not self._is_labelled):
            return Kind.TEXT
        if self.begins_with_number and not begins_with_number(cells):
            is_marked = len(cells) > width and len(cells[0]) == 1 and all(map(is_value, cells[1:]))
            return Kind.BROKEN_ROW if is_marked else Kind.TEXT
        values = sum(map(is_value, cells))
        numeric = [cell for cell, is_numeric in zip(cells, self._is_numeric, strict=False) if is_numeric]
        words = {cell for cell in numeric if cell and not is_value(cell)}
        if words:
            return self._kind_with_words(cells, mostly_values=values >= len(words))
        if not values and len(cells) < width and line.endswith("\n"):
            return Kind.TEXT
        # A remark at the end of a row may come and go, but a number may not.
        is_short = any(self._is_numeric[len(cells) :]) or (len(cells) < width and not line.endswith("\n"))
        # In a single column, nothing tells a row with a remark from a footer such as `31.7 s elapsed`.
        is_long = any(cells[1:]) if width == 1 else any(map(is_number, cells[width:]))
        return Kind.BROKEN_ROW if is_short or is_long else Kind.ROW

    def owner_of(self, row: str, text: str, is_set_off: bool, has_gap: bool) -> Owner:
        """Whose row it is that comes after a line of `text`, which `is_set_off` by an empty line or a rule.

        `has_gap` is whether there is such a line anywhere since the last row.

        Text with a word for each cell may head another table, or be a message. The first column decides
        where it can, since it usually counts iterations or time.
        """
        names = heading_of(row, text)
        if self._is_other_heading(text, row):
            return Owner.ANOTHER_TABLE
        if names is None:
            return self._owner_below_title(row, text, has_gap)
        if set(names) - {""} == self.names:
            return Owner.THIS_TABLE
        if len(self.names & set(names)) > 1 or (names[0] and self.layout.names[:1] == (names[0],)):
            return Owner.ANOTHER_TABLE
        cells = self.cells(row)
        fits, goes_on = self.kind_of(row, cells) is Kind.ROW, self._goes_on(cells[0])
        is_apart = is_set_off or delimiter_of(row) not in (BLANKS, "\t")
        if self.is_in_step(cells[0]):
            return Owner.EITHER if is_apart and not is_sentence(text) else Owner.THIS_TABLE
        if is_sentence(text) and fits:
            return Owner.THIS_TABLE if goes_on and not is_apart else Owner.EITHER
        return Owner.EITHER if fits and goes_on and not is_apart else Owner.ANOTHER_TABLE

    def is_in_step(self, first: str) -> bool:
        """Whether the first column goes on by the same step as before, to within its rounding."""
        before, now = self._steps(first)
        return now != 0 and math.isclose(now, before, rel_tol=0.05)

    def _is_other_heading(self, text: str, row: str) -> bool:
        """Whether it is like this table's heading but for its names, however many cells the row has.

        ngspice begins each table with `Index frequency`, and gives a complex number one name and two cells.
        """
        if self.names and self.names == self._listed:
            return set(names_in_title(text)) not in (set(), self.names)
        words = tuple(text.split())
        begins_alike = len(words) > 2 and words[:2] == self.layout.names[:2]
        is_names = begins_alike and not any(map(is_value, words)) and not _MESSAGE.search(text.strip())
        return is_names and not self.is_in_step(self.cells(row)[0]) and not self.names <= set(words)

    def _owner_below_title(self, row: str, text: str, has_gap: bool) -> Owner:
        """Text that names no columns is a message, the table's own title again, or the title of another."""
        cells, words = self.cells(row), set(_WORD.findall(text))
        if words == self._title:
            return Owner.THIS_TABLE
        if self._listed and set(names_in_title(text)) not in (set(), self._listed):
            return Owner.EITHER if self.kind_of(row, cells) is Kind.ROW else Owner.ANOTHER_TABLE
        if has_gap and not self.names and 2 * len(words & self._title) > len(self._title):
            return Owner.EITHER  # `forces for set TIP` after `displacements for set TIP`
        if self.is_in_step(cells[0]):
            return Owner.THIS_TABLE
        before, now = self._steps(cells[0])
        counts = all(map(str.isdigit, self._firsts))
        if not has_gap:
            return Owner.EITHER if counts and before * now < 0 else Owner.THIS_TABLE
        if self.kind_of(row, cells) is Kind.ROW:
            has_labels = not any(map(is_number, self._firsts))
            return Owner.THIS_TABLE if has_labels or (before * now > 0 and not counts) else Owner.EITHER
        is_footer = before * now <= 0 or 2 * sum(map(is_value, cells)) < len(cells)
        return Owner.ANOTHER_TABLE if is_footer and row.endswith("\n") else Owner.THIS_TABLE

    def _goes_on(self, first: str) -> bool:
        before, now = self._steps(first)
        return before * now > 0

    def _steps(self, first: str) -> tuple[float, float]:
        """The last step of the first column, which is 1 after one row, and the step to `first`, or NaN."""
        try:
            *earlier, last, new = (read_number(cell) for cell in (*self._firsts, first))
        except ValueError:  # `Unreadable` is one, and so is having no row yet.
            return math.nan, math.nan
        return last - earlier[0] if earlier else 1, new - last

    def _kind_with_words(self, cells: list[str], mostly_values: bool) -> Kind:
        """`3 diverged` is a row that went wrong, and `2 iterations in 31.7 s` is a footer."""
        before, now = self._steps(cells[0])
        is_count = bool(self._firsts) and all(map(str.isdigit, self._firsts))
        stands_out = before * now <= 0 or (is_count and is_number(cells[0]) and not cells[0].isdigit())
        is_row = self.is_in_step(cells[0]) or (mostly_values and not stands_out)
        return Kind.BROKEN_ROW if is_row else Kind.TEXT


def heading_of(row: str, text: str) -> list[str] | None:
    """The names in `text`, if it has one for each cell of `row` and nothing else."""
    if _MESSAGE.search(text.strip()):
        return None
    delimiter = delimiter_of(row)
    width = len(split(row, delimiter))
    # ngspice pads its names with blanks, and puts tabs between its numbers.
    marks = (delimiter, BLANKS) if delimiter == "\t" and delimiter not in text else (delimiter,)
    readings = (names for mark in marks for names in names_in(text, mark) if len(names) == width)
    return next((names for names in readings if not any(map(is_printed_number, names))), None)
