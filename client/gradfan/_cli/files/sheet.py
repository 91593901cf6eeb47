"""The one reader of tables that people save: text in, rows of cells out, with the heading set apart."""

import contextlib
import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gradfan._cli.files.cells import counts_rows, is_entry, is_gap, is_name
from gradfan_core.errors import InvalidRequest
from gradfan_workers.reading.documents import read_json
from gradfan_workers.reading.numerals import Decimal, Unreadable, decimal_of, is_number, quote, read_among
from gradfan_workers.text import read_text

BLANKS = " "
# The comma comes after those that never occur inside a number.
_DELIMITERS = ("\t", ";", "|", ",")
_EMPTY = re.compile(r'\s*|(?:\s*(?:"")?\s*[,;|\t])+\s*(?:"")?\s*')
_RULE = re.compile(r"(?=.*[-=_]{3})[\s|:+=_-]+|```\w*")
_NO_UNITS = re.compile(r"[\s-]*(?:[,;|\t][\s-]*)+")
_COMMENT = re.compile(r"\s*(?!#(?:N/A|[A-Z/0]+[!?])|#{4,}\s*(?:$|[,;]))(?:[#!%]+|//)(.*)")
_REMARK = re.compile(r'(?<=[\d.])\s+[#!]\s[^"]*$')
_TWO_INTEGERS = re.compile(r"\s*([-+−]?\d+),(\d+(?:[eEdD][-+]?\d+)?)\s*")


class Row(NamedTuple):
    """`cells` lacks the empty ones at its end."""

    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """`rows` leaves out comments, rules and the `empty` lines. `comments` are split into cells too."""

    rows: list[Row]
    comments: list[Row]
    empty: list[int]
    delimiter: str
    decimal: Decimal | None

    def number(self, cell: str, line: int) -> float:
        return finite(cell, f"line {line}", self.decimal)

    def number_or_gap(self, cell: str, line: int) -> float | None:
        return None if is_gap(cell) else self.number(cell, line)

    def cite(self, row: Row) -> str:
        return f"line {row.line}, {quote(self.delimiter.join(row.cells))},"

    def count_headings(self) -> int:
        """The rows above the first that has an entry."""
        if len(self.rows) > 1 and is_numbering(self.rows[0], self.rows[1]):
            return 1
        count = next((index for index, row in enumerate(self.rows) if _has_entry(row)), len(self.rows))
        while count and not self.rows[count - 1].cells:  # One empty cell, written "", is a gap in a column.
            count -= 1
        return count


@contextlib.contextmanager
def opened(path: Path | str, what: str) -> Iterator[Any]:
    """The file's text, or what it holds if it is JSON. `Unreadable` becomes a refusal that names the file."""
    try:
        text = read_text(Path(path).expanduser())
        if "\0" in text:
            raise Unreadable("it is not text: save it as CSV or JSON")
        if re.match(r"\s*(\{|\[\s*[^\sa-zA-Z])", text) or Path(path).suffix.lower() == ".json":
            document = read_json(text)
            yield document if isinstance(document, list | dict) else [document]
        else:
            yield text
    except OSError as error:
        raise InvalidRequest(f"cannot read {what} from {path}: {error.strerror}") from None
    except Unreadable as error:
        raise InvalidRequest(f"cannot read {what} from {path}: {error}") from None


def read_sheet(text: str, *, expects_column: bool = False) -> Sheet:
    """With `expects_column`, lines such as 1,5 are decimal numbers unless they look like two columns."""
    lines: dict[int, str] = {}
    comments, empty, declared = {}, [], None
    for number, line in enumerate(text.split("\n"), 1):
        if hint := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line):
            declared = hint[1]
        elif _EMPTY.fullmatch(line):
            empty.append(number)
        elif comment := _COMMENT.fullmatch(line):
            comments[number] = comment[1]
        elif not (_RULE.fullmatch(line) or (len(lines) == 1 and _NO_UNITS.fullmatch(line))):
            lines[number] = _REMARK.sub("", line)
    if not lines:
        raise Unreadable("it holds no numbers")
    delimiter = declared or _delimiter(lines, expects_column)
    rows = _without_margin([Row(number, _split(line, delimiter)) for number, line in lines.items()])
    remarks = [Row(number, _split(line.replace('"', ""), delimiter)) for number, line in comments.items()]
    return Sheet(rows, remarks, empty, delimiter, _decimal(rows, delimiter))


def finite(text: str, where: str, decimal: Decimal | None = None) -> float:
    try:
        number = read_among(text, decimal)
    except Unreadable as error:
        raise Unreadable(f"{where}: {error}: write it like 1234.5") from None
    if not math.isfinite(number):
        raise Unreadable(f"{where}: {quote(text)} is not finite")
    return number


def is_numbering(heading: Row, below: Row) -> bool:
    """Whether it is `,0,1`, which pandas writes above columns that have no names."""
    numbers = heading.cells[1:]
    return numbers[:1] == ["0"] and not heading.cells[0] and counts_rows(numbers) and bool(below.cell(0))


def refuse_repeats(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise Unreadable(f"{quote(name)} is given {count} times")


def _has_entry(row: Row) -> bool:
    if any(map(is_name, row.cells)) and len(row.cells) > 2:  # A dash or NA may be a unit or a name there.
        return any(is_entry(cell) and not is_gap(cell) for cell in row.cells)
    return any(map(is_entry, row.cells))


def _delimiter(lines: dict[int, str], expects_column: bool) -> str:
    numeric = [line for line in lines.values() if re.search(r"\d", line)] or list(lines.values())
    if all("=" in line.strip()[1:] for line in numeric):
        return "="
    if _is_one_column(lines, expects_column):
        return ";"
    # Titles come first, so a tie goes to the later lines.
    return Counter(map(_delimiter_of, reversed(numeric))).most_common(1)[0][0]


def _delimiter_of(line: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "q", line).strip(" ")
    words = unquoted.split(" ")
    if len(words) > 1 and all(re.fullmatch(r"([-+−]?\d+(,\d+)?([eE][-+]?\d+)?)?", word) for word in words):
        return BLANKS
    return next((mark for mark in _DELIMITERS if mark in unquoted), BLANKS)


def _is_one_column(lines: dict[int, str], expected: bool) -> bool:
    """Whether each line is one number, so that any commas are decimal: a column has no other delimiter."""
    body = dict(itertools.dropwhile(lambda item: not is_number(item[1]), lines.items()))
    numbers = [line for line in body.values() if not is_gap(line.strip(' "'))]
    if len(numbers) < 2 or not all(is_number(line) and " " not in line.strip() for line in numbers):
        return False
    above = [line for number, line in lines.items() if number not in body]
    if above and "," in above[-1]:
        return False
    pairs = [pair for line in numbers if (pair := _TWO_INTEGERS.fullmatch(line))]
    if len(pairs) < len(numbers):
        return any("," not in line for line in numbers) and all(line.count(",") < 2 for line in numbers)
    if any(re.match(r"0\d", pair[2]) for pair in pairs):
        return True
    wholes = [int(pair[1].replace("−", "-")) for pair in pairs]
    steps = {later - earlier for earlier, later in itertools.pairwise(wholes)}
    if not expected or min(steps) <= 0:
        return expected or bool(above)
    # The part before the comma rises, as a time would. Even steps speak for that, and one heading against.
    if (len(steps) == 1) == bool(above):
        line = next(iter(body))
        raise Unreadable(
            f"line {line}, {quote(body[line])}, may be two numbers or one with a decimal comma: "
            "put a name above each of two columns, or write decimal points"
        )
    return bool(above)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        line = line.replace("\t", BLANKS).strip()
    try:
        cells = [
            each.strip() for each in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        ]
    except csv.Error as error:
        raise Unreadable(f"{quote(line)} is not a row of a table: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    if delimiter != BLANKS:
        return cells
    joined: list[str] = []
    for cell in cells:
        if (
            joined
            and re.fullmatch(r"\(\D.*\)|\[\D.*\]", cell)
            and is_name(joined[-1])
            and joined[-1][-1] not in ")]"
        ):
            joined[-1] += f" {cell}"  # The unit of a heading.
        else:
            joined.append(cell.removesuffix(":"))
    return joined


def _without_margin(rows: list[Row]) -> list[Row]:
    """A table need not begin in a spreadsheet's first column. In a lone row, an empty cell is an entry."""
    if len(rows) == 1:
        return rows
    margin = min(next((index for index, cell in enumerate(row.cells) if cell), 0) for row in rows)
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _decimal(rows: list[Row], delimiter: str) -> Decimal | None:
    cells = [cell for row in rows for cell in row.cells]
    # Semicolons are what a spreadsheet turns to when the comma is taken.
    by_convention = delimiter == ";" and not any("." in cell for cell in cells if is_number(cell))
    return decimal_of(cells) or ("," if by_convention else None)
