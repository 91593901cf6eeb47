"""Reads the measurements that a fit is to match, for `--data`."""

import contextlib
import difflib
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gradfan._cli.files.cells import is_gap, is_word
from gradfan._cli.files.columns import Cell, Column, read_columns, transposed, without_row_numbers
from gradfan._cli.files.roles import LABELS, TIMES, UNCERTAINTIES, VALUES, Roles, find_roles
from gradfan._cli.files.sheet import Sheet, finite, opened, read_sheet, refuse_repeats
from gradfan_core.headings import find_name, without_unit
from gradfan_workers.reading.numerals import Unreadable, quote

Entries = list[float | None]
_HEADINGS = f"{TIMES}|{VALUES}|{UNCERTAINTIES}|{LABELS}|x|y"
_FIELDS = ("data", "uncertainty", "abscissa", "abscissa_name")


@dataclass(frozen=True)
class Measurements:
    """`options` are fields of a fit's request. `account` tells the user how the file was understood."""

    options: dict[str, Any]
    account: list[str] = field(default_factory=list)


def read_data(
    path: Path | str,
    outputs: Sequence[str] = (),
    chosen: Sequence[str] = (),
    uncertainty: str | None = None,
    abscissa: str | None = None,
) -> Measurements:
    """`outputs` are the objective's, if it declares them. Raises `InvalidRequest`.

    `chosen` names the columns of values, each as HEADING, POSITION or OUTPUT=HEADING, and `uncertainty` and
    `abscissa` name one column each. Left out, they are told from the headings and the numbers.
    """
    with opened(path, "data") as content:
        if not isinstance(content, str):
            if chosen or uncertainty or abscissa:
                raise Unreadable("it is JSON, which has no columns to choose from")
            return _from_json(content)
        sheet = read_sheet(content, expects_column=True)
        columns = _upright(read_columns(sheet, outputs, _HEADINGS), outputs)
        picked = dict(_pick(columns, choice) for choice in chosen)
        sigma, axis = (None if name is None else _find(columns, name) for name in (uncertainty, abscissa))
        roles = find_roles(sheet, columns, outputs, list(picked), sigma, axis)
        if roles.labels is not None:
            return _by_label(sheet, roles, roles.labels, outputs)
        names = [picked.get(column) or column.title for column in roles.values]
        return _by_column(sheet, roles, names, outputs, is_named=any(picked.values()))


def _from_json(document: Any) -> Measurements:
    if (
        isinstance(document, dict)
        and "data" in document
        and ("objective" in document or document.keys() <= {*_FIELDS})
    ):
        given = {name: document[name] for name in _FIELDS if document.get(name) is not None}
    else:
        given = {"data": document}
    return Measurements(
        {name: each if name == "abscissa_name" else _numbers(each, name) for name, each in given.items()}
    )


def _numbers(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        return {name: _numbers(each, quote(name)) for name, each in value.items()}
    if isinstance(value, list):
        return [_numbers(each, f"entry {position} of {where}") for position, each in enumerate(value, 1)]
    text = value if isinstance(value, str) else json.dumps(value)
    return None if is_gap(text) else finite(text, where)


def _upright(columns: list[Column], outputs: Sequence[str]) -> list[Column]:
    """Turns the table if each series lies along a row."""
    columns = without_row_numbers(columns)
    first, count = columns[0], len(columns[0].cells)
    titles = [column.title for column in columns if column.title and not column.title.isdigit()]
    if not first.holds_names:
        is_flat = not titles and len(columns) > (1 if count == 1 else 3) and count <= 3
    elif titles:
        is_flat = any(is_word(label, VALUES) for label in first.texts) and not find_name(
            first.texts[0], outputs
        )
        is_flat = is_flat and not any(is_word(title, VALUES) for title in titles)
    else:
        marked = count == 1 or any(is_word(label, f"{TIMES}|{UNCERTAINTIES}") for label in first.texts)
        is_flat = len(columns) > 3 or (len(columns) == 3 and marked)
    return transposed(columns) if is_flat else columns


def _pick(columns: list[Column], choice: str) -> tuple[Column, str]:
    output, _, heading = (
        ("", "", choice) if any(each.title == choice for each in columns) else choice.rpartition("=")
    )
    return _find(columns, heading.strip()), output.strip()


def _find(columns: list[Column], heading: str) -> Column:
    for matches in (
        [each for each in columns if each.title == heading],
        [each for each in columns if find_name(each.title, [heading]) or str(each.position) == heading],
    ):
        if len(matches) == 1:
            return matches[0]
    there = ", ".join(quote(each.title) if each.title else str(each.position) for each in columns[:20])
    raise Unreadable(f"no one {columns[0].noun} is {quote(heading)}: there are {there}")


def _by_label(sheet: Sheet, roles: Roles, labels: Column, outputs: Sequence[str]) -> Measurements:
    """A row for each output. Rows that share a label make a series."""
    plain = [column for column in roles.values if is_word(column.title, VALUES)]
    if len(plain or roles.values) > 1:
        raise Unreadable(
            f"{roles.values[0]} and {roles.values[1]} could each be the values: choose with --column"
        )
    (column,) = plain or roles.values
    names = [_output(cell.text, outputs, f"line {cell.line}: ") for cell in labels.cells]
    if roles.abscissa is None:
        refuse_repeats(names)

    def grouped(numbers: Entries) -> dict[str, Any]:
        series: dict[str, Entries] = {}
        for name, number in zip(names, numbers, strict=True):
            series.setdefault(name, []).append(number)
        return {name: each if len(each) > 1 else each[0] for name, each in series.items()}

    options = {"data": grouped(column.numbers(sheet))}
    if column in roles.uncertainty:
        options["uncertainty"] = grouped(_deviations(sheet, column, roles.uncertainty[column]))
    return Measurements(options, [_account(sheet, column, roles), f"names in {labels}"])


def _by_column(
    sheet: Sheet, roles: Roles, names: list[str], outputs: Sequence[str], is_named: bool
) -> Measurements:
    gaps = _empty_lines(sheet, roles.values[0], outputs) if roles.abscissa is None else []
    values = [_with_gaps(column, gaps) for column in roles.values]
    count = len(values[0].cells)
    keys = _keys(values, names, outputs, is_named)

    def shaped(series: list[Entries]) -> Any:
        if keys is None:
            return series[0]
        return {key: each if count > 1 else each[0] for key, each in zip(keys, series, strict=True)}

    options = {"data": shaped([column.numbers(sheet) for column in values])}
    sigmas = [roles.uncertainty.get(column) for column in roles.values]
    if any(sigmas):
        for column in [column for column, sigma in zip(values, sigmas, strict=True) if sigma is None][:1]:
            raise Unreadable(f"{column} has no uncertainty, but others have: give one for all, or for none")
        pairs = zip(values, filter(None, sigmas), strict=True)
        options["uncertainty"] = shaped(
            [_deviations(sheet, each, _with_gaps(sigma, gaps)) for each, sigma in pairs]
        )
    account = [_account(sheet, column, roles, len(gaps)) for column in roles.values] if count > 1 else []
    if gaps:
        account.append(f"line {gaps[0]} is empty, and is taken for a gap")
    if roles.abscissa is not None:
        account.append(f"{roles.abscissa} is not fitted: rows are matched to outputs by their order")
        with contextlib.suppress(Unreadable):  # It is only for plots.
            options |= {
                "abscissa": roles.abscissa.numbers(sheet),
                "abscissa_name": roles.abscissa.title[:200] or None,
            }
    return Measurements(options, account if len(account) < 8 else [*account[:3], "…", *account[-2:]])


def _keys(values: list[Column], names: list[str], outputs: Sequence[str], is_named: bool) -> list[str] | None:
    """The output of each column, or None for one column that has a number for each output in turn."""
    count = len(values[0].cells)
    is_unnamed = len(values) == 1 and not is_named and not find_name(names[0], outputs)
    if is_unnamed and (not names[0] or is_word(names[0], VALUES) or len(outputs) in (1, count)):
        return None
    for column in [column for column, name in zip(values, names, strict=True) if not name][:1]:
        raise Unreadable(
            f"{column} has no heading, and there are {len(values)} that could be data: "
            "write the output's name above each, or choose with --column"
        )
    advice = ". To leave a column out or rename it, give --column HEADING or --column OUTPUT=HEADING"
    keys = [_output(name, outputs, "", advice) for name in names]
    refuse_repeats(keys)
    return keys


def _output(name: str, outputs: Sequence[str], where: str, advice: str = "") -> str:
    """The output that a heading or a label stands for. If none are declared, the first run will tell."""
    if not name:
        raise Unreadable(f"{where}the value has no name")
    if not outputs:
        return name
    if found := find_name(name, outputs):
        return found
    if re.split(r"\[\d|\.| \(", name)[0] in outputs:
        return name  # One entry of a vector.
    close = difflib.get_close_matches(name, outputs, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"it has {', '.join(outputs[:20])}"
    raise Unreadable(f"{where}the objective has no output {quote(name)} ({hint}){advice}")


def _empty_lines(sheet: Sheet, column: Column, outputs: Sequence[str]) -> list[int]:
    """With no time or name beside it, a spreadsheet saves a gap as an empty line."""
    first, last = column.cells[0].line, column.cells[-1].line
    if column.title and any(row.line == first - 2 for row in sheet.rows):
        first -= 2
    inside = [line for line in sheet.empty if first < line < last]
    is_double_spaced = len(column.cells) > 2 and all(cell.line + 1 in inside for cell in column.cells[:-1])
    return (
        [] if is_double_spaced or len(column.cells) in (1, len(outputs)) or column.noun == "row" else inside
    )


def _with_gaps(column: Column, lines: list[int]) -> Column:
    return (
        replace(column, cells=sorted([*column.cells, *(Cell(line, "") for line in lines)]))
        if lines
        else column
    )


def _deviations(sheet: Sheet, values: Column, sigma: Column) -> Entries:
    units = [without_unit(column.title)[1] for column in (values, sigma)]
    name = without_unit(values.title)[0]
    if units[1] not in (None, name, units[0]) and (units[0] is not None or "%" in sigma.title):
        raise Unreadable(f"{sigma} is not in the units of {values}: give it as a standard deviation in those")
    deviations: Entries = []
    for value, cell in zip(values.numbers(sheet), sigma.cells, strict=True):
        deviations.append(None if value is None else sheet.number_or_gap(cell.text, cell.line))
        if value is not None and (deviations[-1] or 0) <= 0:
            raise Unreadable(
                f"line {cell.line}: the uncertainty in {sigma} is {quote(cell.text)}, and must be above 0"
            )
    return deviations


def _account(sheet: Sheet, column: Column, roles: Roles, more_gaps: int = 0) -> str:
    numbers = column.numbers(sheet)
    gaps = numbers.count(None)
    text = f"{len(numbers) - gaps:,} values" + (
        f" and {gaps + more_gaps:,} not measured" if gaps + more_gaps else ""
    )
    sigma = roles.uncertainty.get(column)
    return f"{text} in {column}" + (f", with their uncertainty in {sigma}" if sigma else "")
