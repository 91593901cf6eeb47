"""A sheet as titled columns, without the notes above and below its table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gradfan._cli.files.cells import counts_rows, is_entry, is_gap, is_name, is_word
from gradfan._cli.files.sheet import BLANKS, Row, Sheet, is_numbering
from gradfan_core.headings import find_name
from gradfan_workers.reading.numerals import Unreadable, is_number, quote

_SUMMARY = r"((grand )?total|sum(me)?|mean|average|avg|median|mittelwert):?"


class Cell(NamedTuple):
    line: int
    text: str


@dataclass(frozen=True, eq=False)
class Column:
    """`title` is empty if it has none, and `position` counts from 1. `noun` is "row" if it lay flat."""

    title: str
    position: int
    cells: list[Cell]
    noun: str = "column"

    def __str__(self) -> str:
        return f"{self.noun} {quote(self.title) if self.title else self.position}"

    @property
    def texts(self) -> list[str]:
        return [cell.text for cell in self.cells]

    @property
    def holds_names(self) -> bool:
        return any(map(is_name, self.texts)) and not any(map(is_number, self.texts))

    def numbers(self, sheet: Sheet) -> list[float | None]:
        """None for a gap."""
        return [sheet.number_or_gap(cell.text, cell.line) for cell in self.cells]


def read_columns(sheet: Sheet, names: Sequence[str], words: str) -> list[Column]:
    """`names` are the objective's own, and `words` matches other usual headings. Both help to find it."""

    def is_known(cell: str) -> bool:
        return find_name(cell, names) is not None or is_word(cell, words)

    first = _first_of_body(sheet, names)
    above, rows = sheet.rows[:first], sheet.rows[first:]
    if not rows:
        raise Unreadable("it holds no numbers")
    if not above:  # NumPy and gnuplot write the heading as a comment.
        above = [row for row in sheet.comments if row.line < rows[0].line and any(map(is_known, row.cells))][
            -1:
        ]
    titles = _titles(sheet, above, rows, is_known)
    rows = _without_remarks(rows, [row.cells for row in above], is_known)
    width = max(len(titles), *(len(row.cells) for row in rows))
    for row in rows:
        _check_fit(sheet, row, len(titles), width)
    titles += [""] * (width - len(titles))
    return [
        Column(title, index + 1, [Cell(row.line, row.cell(index)) for row in rows])
        for index, title in enumerate(titles)
    ]


def transposed(columns: list[Column]) -> list[Column]:
    """Each row as a column. Labels become titles, and titles the labels."""
    labels = columns[0].texts if columns[0].holds_names else [""] * len(columns[0].cells)
    columns = columns[1:] if columns[0].holds_names else columns
    flat = [[column.cells[index] for column in columns] for index in range(len(labels))]
    turned = [Column(label, index + 1, flat[index], "row") for index, label in enumerate(labels)]
    if not any(column.title for column in columns):
        return turned
    line = flat[0][0].line - 1
    return [Column("", 0, [Cell(line, column.title) for column in columns], "row"), *turned]


def without_row_numbers(columns: list[Column]) -> list[Column]:
    """Leaves out the untitled first column in which pandas and R number the rows."""
    first, *others = columns
    is_index = not first.title and any(column.title for column in others) and counts_rows(first.texts)
    return others if is_index else columns


def _first_of_body(sheet: Sheet, names: Sequence[str]) -> int:
    rows, count = sheet.rows, sheet.count_headings()
    starts = [index for index, row in enumerate(rows) if index >= count and is_entry(row.cell(0))]
    if (
        starts
        and starts[0] > count
        and (above := rows[starts[0] - 1].cells)
        and not any(map(is_entry, above))
    ):
        return starts[0]  # Lines such as "Temperature,25" stand above the heading.
    if count < len(rows) and is_name(rows[count].cell(0)):
        # A labelled row whose value is spoilt has no number to mark it, and must not pass for a heading.
        while count and find_name(rows[count - 1].cell(0), names):
            count -= 1
    return count


def _titles(sheet: Sheet, above: list[Row], rows: list[Row], is_known: Callable[[str], bool]) -> list[str]:
    """Of several lines above the numbers, such as a title, names and units, the one with the known names."""
    if above and is_numbering(above[-1], rows[0]):
        return list(above[-1].cells)
    width = max(len(row.cells) for row in rows)
    is_labelled = all(is_name(row.cell(0)) for row in rows) or counts_rows([row.cell(0) for row in rows])
    fitting = []
    for row in above:
        cells = row.cells
        if len(cells) == width - 1 and is_labelled and sheet.delimiter != ",":
            cells = ["", *cells] if len(cells) > 1 or any(map(is_known, cells)) else cells  # As R writes it.
        is_sentence = sheet.delimiter == BLANKS and len(cells) != width
        if (len(cells) > 1 or width == 1) and not is_sentence and not any(map(is_number, cells)):
            fitting.append(cells)
    return list(max(reversed(fitting), key=lambda cells: sum(map(is_known, cells)), default=[]))


def _without_remarks(
    rows: list[Row], headings: list[list[str]], is_known: Callable[[str], bool]
) -> list[Row]:
    """Leaves out a repeated heading, and the sums and notes below a table of several columns."""
    rows = [row for row in rows if row.cells not in headings]
    while len(rows) > 1 and len(rows[0].cells) > 1 and not is_known(rows[-1].cell(0)):
        last = rows[-1]
        is_note = (
            is_name(last.cell(0)) and not is_name(rows[0].cell(0)) and not any(map(is_entry, last.cells))
        )
        if not (is_note or is_word(last.cell(0), _SUMMARY)):
            break
        rows.pop()
    return rows


def _check_fit(sheet: Sheet, row: Row, titles: int, width: int) -> None:
    if titles and any(is_entry(cell) and not is_gap(cell) for cell in row.cells[titles:]):
        raise Unreadable(
            f"{sheet.cite(row)} has {len(row.cells)} cells below {titles} names: "
            "name each column, and use semicolons between numbers that have decimal commas"
        )
    if sheet.delimiter == BLANKS and 1 < len(row.cells) < width:
        raise Unreadable(f"{sheet.cite(row)} has {len(row.cells)} of {width} cells: write NA in the gap")
