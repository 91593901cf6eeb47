"""The line of names above a table, and which of its columns has a given name."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from gradfan_workers.reading.numerals import Unreadable, is_number
from gradfan_workers.reading.tables import (
    BLANKS,
    DELIMITERS,
    delimiter_of,
    is_value,
    split,
    split_keeping_empty,
)

_UNIT = r"(?:\([^()]*\)|\[[^\[\]]*\])"
_NAME_WITH_UNIT = re.compile(rf"\S+(?:\s+{_UNIT}(?!\S))?")
_TECPLOT = re.compile(r"^\s*VARIABLES\s*=\s*", re.IGNORECASE)
_FLUENT = re.compile(r'^\s*\((".*")\)\s*$')
# As CalculiX heads a table: `displacements (vx,vy,vz) for set TIP and time 1.0`.
_TITLE_WITH_NAMES = re.compile(r"\s*([A-Za-z][^(),]* )\(([^(),]+(?:,[^(),]+)+)\)(\s+for [^,]*|\s*)")
_NUMBERING = ("elem", "element", "node")
_COUNTER = re.compile(r"[ijknt#]|(?:it|step|ind|idx|time|cycle|num|no\b|id\b).*", re.IGNORECASE)


class ColumnLayout(NamedTuple):
    """How a table's rows are split, and which cell is sought. `names` is empty if there is no heading."""

    delimiter: str
    width: int
    cell: int
    names: tuple[str, ...]


def names_in(line: str, delimiter: str) -> list[list[str]]:
    """The ways to split a heading. Between blanks a name may have a unit, `Time (s)`, or several words."""
    if delimiter != BLANKS:
        return [split(line, delimiter)]
    line = line.strip()
    return [split(line, BLANKS), _NAME_WITH_UNIT.findall(line), re.split(r"\s{2,}|\t", line)]


def names_in_title(line: str) -> list[str]:
    """The names that a title lists in brackets, if it does."""
    title = _TITLE_WITH_NAMES.fullmatch(line)
    return [name.strip() for name in title[2].split(",")] if title else []


@dataclass(frozen=True)
class Heading:
    """A line in which `column` is a name. Only the row below tells whether it heads a table, and how.

    `subject` is set for a title that lists the names. It holds its words, less any number such as a time.
    """

    line: str
    line_number: int
    column: str
    readings: tuple[ColumnLayout, ...]
    subject: tuple[str, ...] = ()

    @classmethod
    def of(cls, line: str, line_number: int, column: str) -> "Heading | None":
        if places := _places(listed := names_in_title(line), column):
            reading = ColumnLayout(BLANKS, len(listed), places[0], tuple(listed))
            subject = tuple(word for word in line.split() if not is_number(word))
            return cls(line, line_number, column, (reading,), subject)
        line = _FLUENT.sub(r"\1", _TECPLOT.sub("", line))
        readings = tuple(
            ColumnLayout(delimiter, len(names), places[0], tuple(names))
            for delimiter in DELIMITERS
            if delimiter in line or delimiter == BLANKS or len(line.split()) == 1
            for names in names_in(line, delimiter)
            if (places := _places(names, column))
        )
        return cls(line, line_number, column, readings) if readings else None

    @property
    def names(self) -> tuple[str, ...]:
        return self.readings[0].names

    @property
    def has_values(self) -> bool:
        return any(map(is_number, self.names))

    def above(self, row: str) -> ColumnLayout | None:
        """The reading that has a name for each cell of `row`."""
        if self.subject:
            return self._above_numbered(row)
        # NumPy's savetxt writes the heading as it was typed, whatever separates the numbers.
        delimiters = [self.readings[0].delimiter, *([delimiter_of(row)] if len(self.names) > 1 else [])]
        for delimiter in delimiters:
            widths = range(len(split(row, delimiter)), len(split_keeping_empty(row, delimiter)) + 1)
            for reading in self.readings:
                if reading.width in widths:
                    return reading._replace(delimiter=delimiter)
        for reading in self.readings:
            if self._lacks_row_names(reading, row):
                return ColumnLayout(
                    reading.delimiter, reading.width + 1, reading.cell + 1, ("", *reading.names)
                )
        return None

    def check_is_unique(self, layout: ColumnLayout) -> None:
        if len(_places(list(layout.names), self.column)) > 1:
            raise Unreadable(
                f"several columns are headed {self.column!r}: give `column` as a position, counted from 1"
            )

    def _above_numbered(self, row: str) -> ColumnLayout:
        """A title may leave out the node that begins each row. Width is no guide: a row may be cut short."""
        reading, delimiter = self.readings[0], delimiter_of(row)
        is_named = self.names[0].casefold() in _NUMBERING or _COUNTER.fullmatch(self.names[0])
        if is_named or not split_keeping_empty(row, delimiter)[0].isdigit():
            return reading._replace(delimiter=delimiter)
        return ColumnLayout(delimiter, reading.width + 1, reading.cell + 1, ("", *reading.names))

    def _lacks_row_names(self, reading: ColumnLayout, row: str) -> bool:
        """R's write.table and a printed pandas frame begin each row with its name, and do not head those."""
        cells = split(row, reading.delimiter)
        if len(cells) != reading.width + 1:
            return False
        if row.startswith('"') and self.line.startswith('"'):
            return True
        if self.line.startswith(BLANKS) and _right_edges(self.line) == _right_edges(row)[1:]:
            return True
        # A first row such as 1,5 has a decimal comma, and a first name such as `iter` heads the count itself.
        if reading.delimiter == "," or _COUNTER.fullmatch(reading.names[0]) or not is_value(cells[-1]):
            return False
        is_indented = reading.delimiter == BLANKS and self.line.startswith(BLANKS * (len(cells[0]) + 1))
        is_named = reading.delimiter != BLANKS and not is_value(cells[0])
        return cells[0] == "1" or is_named or (is_indented and row.startswith(cells[0]))


def _right_edges(line: str) -> list[int]:
    return [word.end() for word in re.finditer(r"\S+", line)]


def _places(names: list[str], column: str) -> list[int]:
    """Where the name is: as it was given if it is there, or else in any case, or else followed by a unit."""
    bare = [re.sub(rf"\s*{_UNIT}$", "", name) for name in names]
    for candidates in (names, bare):
        for fold in (str, str.casefold):
            if places := [place for place, name in enumerate(candidates) if fold(name) == fold(column)]:
                return places
    return []
