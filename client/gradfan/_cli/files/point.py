"""Reads one point from a file, for `--x`.

An entry that is taken for a heading would be lost in silence, since the objective may have a default for it
or take any number of parameters. So a line that could be either is refused.
"""

import json
import logging
import math
import re
from pathlib import Path

from gradfan._cli.files.cells import counts_rows, is_name, is_word
from gradfan._cli.files.sheet import (
    BLANKS,
    Row,
    Sheet,
    finite,
    is_numbering,
    opened,
    read_sheet,
    refuse_repeats,
)
from gradfan_workers.reading.numerals import Unreadable, quote

Point = list[float] | dict[str, float]

NAMES = (
    r"((parameter|variable|param) ?)?names?|param(s|eters?|ètres?|etros?|etri)?|var(iables?)?|key|nom(bre|e)?"
)
_VALUES = (
    r"((initial|start(ing)?|nominal) ?)?(values?|guess|point)|x ?0?|val|start|init(ial)?|nominal|default"
    r"|(start)?werte?|valeurs?|valor(es?)?"
)
_FORMS = "a row or a column of numbers, names above a row of numbers, or a name and a number on each line"

_log = logging.getLogger("gradfan")


def read_x(path: Path | str) -> Point:
    """Raises `InvalidRequest`, naming the file and what is wrong in it."""
    with opened(path, "x") as content:
        x = _from_sheet(read_sheet(content)) if isinstance(content, str) else _from_json(content)
        if not x:
            raise Unreadable("it holds no numbers")
    return x


def _from_json(document: object) -> Point:
    if isinstance(document, dict) and isinstance(document.get("x"), list | dict):
        document = document["x"]  # A request, or a saved result.
    if isinstance(document, list) and len(document) == 1 and isinstance(document[0], list | dict):
        document = document[0]
    if isinstance(document, dict):
        refuse_repeats([name.strip() for name in document])
        return {name.strip(): _from_value(value, repr(name)) for name, value in document.items()}
    assert isinstance(document, list)
    return [_from_value(value, f"entry {position}") for position, value in enumerate(document, 1)]


def _from_value(value: object, where: str) -> float:
    return finite(value if isinstance(value, str) else json.dumps(value), where)


def _from_sheet(sheet: Sheet) -> Point:
    for index, row in enumerate(sheet.rows[: sheet.count_headings() + 1]):
        if columns := _titled_columns(row):
            below = sheet.rows[index + 1 :]
            return _named(sheet, [Row(each.line, [each.cell(at) for at in columns]) for each in below])
    count = sheet.count_headings()
    above, rows = sheet.rows[:count], sheet.rows[count:]
    if not rows:
        return []
    if all(len(row.cells) <= 1 for row in rows) and not (len(rows) == 1 and _is_name_above(sheet, above)):
        return _column(sheet, above, rows)
    if all(len(row.cells) <= 2 and is_name(row.cell(0)) for row in rows):
        return _named(sheet, [*_entries_among(sheet, above), *rows])
    if len(rows) == 1:
        return _row(sheet, above, rows[0])
    if _is_numbered(sheet, above, rows):
        return [sheet.number(row.cell(1), row.line) for row in rows]
    odd = [row for row in rows if len(row.cells) > 2 or not is_name(row.cell(0))]
    wide = odd[0] if len(odd) < len(rows) else next(row for row in rows if len(row.cells) > 1)
    raise Unreadable(
        f"{sheet.cite(wide)} makes it a table, but one point is {_FORMS}. "
        "If the commas are decimal, write points instead"
    )


def _titled_columns(row: Row) -> tuple[int, int] | None:
    """Where the names and the values are, if this row says so. The table may have other columns too."""
    names = [index for index, cell in enumerate(row.cells) if is_word(cell, NAMES)]
    values = [index for index, cell in enumerate(row.cells) if is_word(cell, "value")]
    values = values or [index for index, cell in enumerate(row.cells) if is_word(cell, _VALUES)]
    return (names[0], values[0]) if names and len(values) == 1 else None


def _is_name_above(sheet: Sheet, above: list[Row]) -> bool:
    return bool(above) and (
        len(above[-1].cells) == 1 or sheet.delimiter != BLANKS or len(above[-1].cells) == 2
    )


def _column(sheet: Sheet, above: list[Row], rows: list[Row]) -> list[float]:
    titled = [
        index for index, row in enumerate(above) if is_word(row.cell(0), _VALUES) and len(row.cells) == 1
    ]
    if titled:
        rows = above[titled[-1] + 1 :] + rows
    elif above:
        _pass_over(sheet, above[-1])
    return [sheet.number(sheet.delimiter.join(row.cells), row.line) for row in rows]


def _pass_over(sheet: Sheet, heading: Row) -> None:
    """Nothing tells a word typed for a number from a heading, so the user is told which it was taken for."""
    text = sheet.delimiter.join(heading.cells)
    if re.search(r"\d[.,]\d+(?![.,\d])|=", text) or re.fullmatch(r"[OoIl\d]+|\W+", text):
        raise Unreadable(
            f"line {heading.line}: {quote(text)} is not a number. If it is a title, put # before it"
        )
    if heading.line + 1 not in sheet.empty and not is_word(text, f"{_VALUES}|{NAMES}"):
        _log.warning(f"--x: {sheet.cite(heading)} was read as a heading")


def _entries_among(sheet: Sheet, above: list[Row]) -> list[Row]:
    """The rows above a list of names and values that could be a name with its value missing or spoilt."""
    for index in reversed(range(len(above))):
        row = above[index]
        is_heading = not row.cell(0) or is_word(row.cell(0), NAMES) or is_word(row.cell(1), _VALUES)
        is_lone = len(row.cells) == 1
        is_title = len(sheet.delimiter.join(row.cells).split()) > 2 or (
            is_lone and is_word(row.cell(0), _VALUES)
        )
        if is_heading or (is_title and row.cells != ["x"]) or (is_lone and row.line + 1 in sheet.empty):
            return above[index + 1 :]
    return above


def _row(sheet: Sheet, above: list[Row], row: Row) -> Point:
    if len(above) > 1 and all(re.fullmatch(r"\(.*\)|\[.*\]|", cell) for cell in above[-1].cells):
        above = above[:-1]  # Units below the names.
    names = above[-1].cells if above else []
    if above and is_numbering(above[-1], row):
        return [
            sheet.number(row.cell(index), row.line) for index in range(1, max(len(names), len(row.cells)))
        ]
    if len(names) == len(row.cells) or (len(names) > 1 and sheet.delimiter != BLANKS):
        if len(names) != len(row.cells):
            raise Unreadable(
                f"line {row.line} has {len(row.cells)} cells below {len(names)} names: "
                "give each name one number, and use semicolons between numbers that have decimal commas"
            )
        # A first column with no name is the row's own number, as pandas and R write it.
        pairs = list(zip(names, row.cells, strict=True))[0 if names[0] else 1 :]
        return _named(sheet, [Row(row.line, list(pair)) for pair in pairs])
    if above:
        _pass_over(sheet, above[-1])
    return [sheet.number(cell, row.line) for cell in row.cells]


def _is_numbered(sheet: Sheet, above: list[Row], rows: list[Row]) -> bool:
    """Whether each value has its row's number before it, under an empty heading as pandas and R write it."""
    if not above or any(len(row.cells) > 2 for row in rows):
        return False
    is_unnamed = not above[-1].cell(0) or (len(above[-1].cells) == 1 and sheet.delimiter == BLANKS)
    return is_unnamed and counts_rows([row.cell(0) for row in rows])


def _named(sheet: Sheet, rows: list[Row]) -> dict[str, float]:
    x = {}
    for row in rows:
        if not row.cell(0):
            raise Unreadable(f"line {row.line}: {quote(row.cell(1))} has no name")
        try:
            x[row.cells[0]] = sheet.number(row.cell(1), row.line)
        except Unreadable as error:
            advice = ". If the line is a heading, put # before it" if row == sheet.rows[0] else ""
            raise Unreadable(f"{error} (for {quote(row.cells[0])}){advice}") from None
    refuse_repeats([row.cells[0] for row in rows])
    *others, last = x.values() or [0.0]
    if (
        others
        and is_word(rows[-1].cells[0], "(grand )?total:?|sum(me)?:?")
        and math.isclose(last, sum(others), rel_tol=0.01)
    ):
        raise Unreadable(f"{sheet.cite(rows[-1])} is the sum of the lines above, and no parameter: remove it")
    return x
