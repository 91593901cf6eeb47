"""Reads someone's own gradient or Jacobian, for `--compare`."""

import difflib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gradfan._cli.files.cells import counts_rows, is_gap, is_word
from gradfan._cli.files.columns import Column, read_columns, without_row_numbers
from gradfan._cli.files.point import NAMES
from gradfan._cli.files.sheet import Sheet, finite, opened, read_sheet, refuse_repeats
from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest
from gradfan_core.headings import find_name
from gradfan_workers.reading.numerals import Unreadable, quote

_DERIVATIVES = r"grad(ient)?|jac(obian)?|derivatives?|sensitivit(y|ies)|adjoint|analytic(al)?|values?"
Names = list[str] | None


@dataclass(frozen=True)
class Jacobian:
    """The table as the file has it, with NaN for a gap. Its names or its shape say which way it lies."""

    path: str
    table: Floats
    rows: Names = None
    columns: Names = None

    def arranged(self, parameters: Sequence[str], outputs: Sequence[str] | None) -> Floats:
        """A row for each output, and NaN where the file has no entry. Raises `InvalidRequest`.

        Before any run `outputs` may not be known. Then the rows stay as they are, and the rest is checked.
        """
        try:
            return self._upright(parameters, outputs)._arranged(parameters, outputs)
        except Unreadable as error:
            raise InvalidRequest(f"cannot compare with {self.path}: {error}") from None

    def _upright(self, parameters: Sequence[str], outputs: Sequence[str] | None) -> "Jacobian":
        turned = Jacobian(self.path, self.table.T, self.columns, self.rows)

        def evidence(way: Jacobian) -> tuple[int, bool, bool]:
            named = _count_known(way.columns, parameters) + _count_known(way.rows, outputs or ())
            fits = way.table.shape[1] == len(parameters)
            return named, fits, fits and (outputs is None or len(way.table) == len(outputs))

        return max(self, turned, key=evidence)

    def _arranged(self, parameters: Sequence[str], outputs: Sequence[str] | None) -> Floats:
        across = _positions(self.columns, self.table.shape[1], parameters, "parameter")
        down = (
            range(len(self.table))
            if outputs is None
            else _positions(self.rows, len(self.table), outputs, "output")
        )
        arranged = np.full((len(down if outputs is None else outputs), len(parameters)), np.nan)
        arranged[np.ix_(down, across)] = self.table
        return arranged


def read_jacobian(path: Path | str, parameters: Sequence[str] = ()) -> Jacobian:
    """Raises `InvalidRequest`, naming the file and what is wrong in it."""
    with opened(path, "a gradient") as content:
        table, rows, columns = (
            _from_sheet(read_sheet(content), parameters) if isinstance(content, str) else _from_json(content)
        )
        if len({len(row) for row in table}) > 1:
            raise Unreadable(f"its rows have from {min(map(len, table))} to {max(map(len, table))} entries")
        numbers = np.array(table, dtype=float, ndmin=2)
        if np.isnan(numbers).all():
            raise Unreadable("it holds no numbers")
        refuse_repeats(rows or [])
        refuse_repeats(columns or [])
    return Jacobian(str(path), numbers, rows, columns)


_Parts = tuple[list[list[float | None]], Names, Names]


def _from_json(document: Any) -> _Parts:
    rows = columns = None
    if isinstance(document, dict) and (
        key := next((key for key in ("gradient", "jac") if key in document), None)
    ):
        rows, columns, document = document.get("outputs"), document.get("parameters"), document[key]
    if not isinstance(document, list | dict):
        document = [document]
    lines = list(document.values()) if isinstance(document, dict) else document
    if not any(isinstance(line, list | dict) for line in lines):
        rows, lines = None, [document]
    elif isinstance(document, dict):
        rows = list(document)
    if lines and all(isinstance(line, dict) for line in lines):
        columns = list(dict.fromkeys(name for line in lines for name in line))
        lines = [[line.get(name) for name in columns] for line in lines]
    table = [[_entry(each) for each in (line if isinstance(line, list) else [line])] for line in lines]
    return table, _as_names(rows, len(table)), _as_names(columns, len(table[0]))


def _as_names(names: Any, count: int) -> Names:
    return [str(name) for name in names] if isinstance(names, list) and len(names) == count else None


def _entry(value: Any) -> float | None:
    """Only null is a gap: a NaN is what the code under test computed, and must not pass."""
    return (
        None if value is None else finite(value if isinstance(value, str) else json.dumps(value), "an entry")
    )


def _from_sheet(sheet: Sheet, parameters: Sequence[str]) -> _Parts:
    columns = without_row_numbers(read_columns(sheet, parameters, f"{NAMES}|outputs?|{_DERIVATIVES}"))
    labels = [column for column in columns if column.holds_names]
    numeric = [column for column in columns if not column.holds_names and any(column.texts)]
    if not numeric:
        raise Unreadable("it holds no numbers")
    if derivative := [column for column in numeric if is_word(column.title, _DERIVATIVES)]:
        numeric = derivative[:1]
    of = [column for column in labels if is_word(column.title, "outputs?")]
    by = [column for column in labels if is_word(column.title, NAMES)]
    if of and by and len(numeric) == 1:
        return _from_entries(of[0].texts, by[0].texts, _numbers(sheet, numeric[0]))
    titles = [column.title for column in numeric]
    table = [list(row) for row in zip(*(_numbers(sheet, column) for column in numeric), strict=True)]
    is_titled = all(titles) and not counts_rows(titles)
    return table, (by or labels)[0].texts if labels else None, titles if is_titled else None


def _numbers(sheet: Sheet, column: Column) -> list[float | None]:
    """A NaN is what the code under test computed, and so is no gap."""
    return [
        None if is_gap(text) and "nan" not in text.casefold() else sheet.number(text, line)
        for line, text in column.cells
    ]


def _from_entries(outputs: list[str], parameters: list[str], numbers: list[float | None]) -> _Parts:
    """A line for each entry, as gradfan's own CSV has."""
    refuse_repeats([f"{output}, {parameter}" for output, parameter in zip(outputs, parameters, strict=True)])
    entries = dict(zip(zip(outputs, parameters, strict=True), numbers, strict=True))
    rows, columns = list(dict.fromkeys(outputs)), list(dict.fromkeys(parameters))
    return [[entries.get((row, column)) for column in columns] for row in rows], rows, columns


def _position(name: str, known: dict[str, int]) -> int | None:
    """`dCL/dalpha` and `d/dalpha` stand for alpha."""
    if name in known:
        return known[name]
    found = find_name(name, list(known)) or find_name(re.sub(r"^[d∂].*/\s*[d∂]\s*", "", name), list(known))
    return None if found is None else known[found]


def _count_known(names: Names, known: Sequence[str]) -> int:
    places = {name: index for index, name in enumerate(known)}
    return sum(_position(name, places) is not None for name in (names or ())[:50])


def _positions(names: Names, count: int, known: Sequence[str], noun: str) -> Sequence[int]:
    """Names that the objective does not have are only labels, if it has none of its own or only one entry."""
    places = {name: index for index, name in enumerate(known)}
    has_names = len(known) > 1 and not all(re.fullmatch(r"[xf]\[\d+\]", name) for name in known)
    if names is None or not (has_names or _count_known(names, known)):
        if count != len(known):
            raise Unreadable(
                f"it has entries for {count} {noun}{'s' * (count != 1)}, and the gradient has {len(known)}"
            )
        return range(count)
    positions = []
    for name in names:
        if (position := _position(name, places)) is None:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known[:20])}"
            raise Unreadable(f"there is no {noun} {quote(name)}: {hint}")
        positions.append(position)
    refuse_repeats([known[position] for position in positions])
    return positions
