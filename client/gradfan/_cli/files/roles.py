"""What each column of a data file is for: labels, the abscissa, measured values or their uncertainty."""

import itertools
import math
import re
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from gradfan._cli.files.cells import is_entry, is_gap, is_word
from gradfan._cli.files.columns import Column
from gradfan._cli.files.point import NAMES
from gradfan._cli.files.sheet import Sheet
from gradfan_core.headings import find_name, without_unit
from gradfan_workers.reading.numerals import Unreadable, is_number

TIMES = (
    r"(t|time|zeit|temps|tiempo)( (m?s|sec|min|h|hr|d|days?))?|date ?(time)?|timestamp|seconds|minutes|hours?"
    r"|days?|weeks?|months?|years?|step|index|i|no\.?|#|id|point|sample|run"
)
VALUES = r"values?|data|meas(ured|urements?)?( values?)?|obs(erved|ervations?)?|targets?|(mess)?werte?|0"
UNCERTAINTIES = (
    r"sigma|σ|s\.?d\.?|s\.?e\.?m?|std\.? ?(dev|err(or)?)?\.?|st\.? ?dev\.?"
    r"|standard (deviation|error)|err(ors?)?|unc(ertaint(y|ies))?|±|\+/?-|fehler|unsicherheit"
)
LABELS = rf"{NAMES}|outputs?|quantity|label"
_DATE_OR_CLOCK = re.compile(r"\d+([-/.])\w+\1\d+.*|\d+:\d\d.*")


@dataclass
class Roles:
    values: list[Column]
    labels: Column | None = None
    abscissa: Column | None = None
    uncertainty: dict[Column, Column] = field(default_factory=dict)


def find_roles(
    sheet: Sheet,
    columns: list[Column],
    outputs: Sequence[str],
    chosen: list[Column],
    sigma: Column | None,
    axis: Column | None,
) -> Roles:
    """`chosen`, `sigma` and `axis` are the values, uncertainty and abscissa, if the user named them."""
    numeric = [column for column in columns if _is_numeric(column) and column not in (sigma, axis)]
    texts = [column for column in columns if column.holds_names and not _is_numeric(column)]
    if not numeric:
        raise Unreadable("it holds no numbers")
    roles = Roles(numeric, _labels(texts, numeric, outputs), axis)
    _find_uncertainty(sheet, roles, outputs, chosen)
    if axis is None and (roles.labels is None or any(is_word(each.title, TIMES) for each in roles.values)):
        _find_abscissa(sheet, roles, outputs, chosen, is_alone=len(columns) == 1)
    if chosen:
        roles.values = chosen
    elif len(roles.values) == 2 and not any(column.title for column in columns) and not roles.labels:
        _take_last_as_uncertainty(sheet, roles, has_axis=roles.abscissa is not None)
    elif len(roles.values) == 2 and roles.labels and not roles.values[1].title:
        _take_last_as_uncertainty(sheet, roles, has_axis=True)
    if sigma is not None:
        roles.uncertainty = dict.fromkeys(roles.values, sigma)
    return roles


def _is_numeric(column: Column) -> bool:
    """A column of spoilt numbers is one too, so that its neighbour is not read in its place."""
    entries = [text for text in column.texts if is_entry(text) and not is_gap(text)]
    if entries and all(map(_DATE_OR_CLOCK.fullmatch, entries)):
        return False
    if any(map(is_number, entries)) and not is_word(column.title, r"notes?|comments?|remarks?"):
        return True
    return bool(entries) and column.position > 1 and not column.holds_names


def _labels(texts: list[Column], numeric: list[Column], outputs: Sequence[str]) -> Column | None:
    """The column that names each row's output, and not one that names its sample or its month."""
    for column in texts:
        if is_word(column.title, LABELS) or any(find_name(text, outputs) for text in column.texts):
            return column
    if not texts or texts[0].position > numeric[0].position or is_word(texts[0].title, TIMES):
        return None
    is_series = any(is_word(each.title, TIMES) or find_name(each.title, outputs) for each in numeric)
    return None if is_series else texts[0]


def _find_uncertainty(sheet: Sheet, roles: Roles, outputs: Sequence[str], chosen: list[Column]) -> None:
    """`y_err`, `dy` and `sigma(y)` belong to y. A plain `sigma` belongs to the columns before it."""
    for column in list(roles.values):
        if column in chosen or find_name(column.title, outputs):
            continue
        others = [other for other in roles.values if other is not column]
        owners = [other for other in others if _is_uncertainty_of(column.title, other.title)]
        if not owners and is_word(column.title, UNCERTAINTIES):
            owners = [other for other in others if other.position < column.position] or others
            owners = [other for other in owners if other not in roles.uncertainty]
        if not (
            owners := [owner for owner in owners if not is_word(owner.title, TIMES) or len(column.cells) == 1]
        ):
            continue
        is_in_doubt = len(others) == 1 and not chosen and not _is_data(others[0], outputs)
        if is_in_doubt and _median(sheet, column) >= _median(sheet, others[0]):
            raise Unreadable(  # As in strain,sigma.
                f"{column} is larger than {others[0]}, so it may be the data and not their uncertainty: "
                "name the data with --column"
            )
        roles.values.remove(column)
        roles.uncertainty |= dict.fromkeys(owners, column)


def _is_data(column: Column, outputs: Sequence[str]) -> bool:
    return find_name(column.title, outputs) is not None or is_word(column.title, VALUES)


def _is_uncertainty_of(title: str, other: str) -> bool:
    name = re.escape(without_unit(other)[0])
    word, joint = f"(?:{UNCERTAINTIES})", r"[\s_.-]*"
    forms = rf"{name}{joint}{word}|(?:{word}|[dΔ]|delta|u_){joint}(?:of )?{name}|(?:{word}|u) ?\({name}\)"
    return bool(other) and any(
        re.fullmatch(forms, text, re.IGNORECASE) for text in (title, without_unit(title)[0])
    )


def _find_abscissa(
    sheet: Sheet, roles: Roles, outputs: Sequence[str], chosen: list[Column], is_alone: bool
) -> None:
    """A column named as times are, or else a first column that runs one way. Either says where, not what."""
    if is_alone:
        return
    is_series = len(roles.values[0].cells) > 1
    free = [column for column in roles.values if column not in chosen]
    timed = [
        column
        for column in free
        if is_word(column.title, TIMES)
        and (
            not find_name(column.title, outputs)
            or (is_series and column is roles.values[0] and len(free) > 1)
        )
        and (without_unit(column.title)[0] not in ("T", "I", "i") or column is roles.values[0])
        and (is_series or outputs)
    ]
    if not timed and is_series and len(roles.values) > 1 and (first := roles.values[0]) in free:
        is_data = _is_data(first, outputs) or _has_own_uncertainty(roles, first)
        others_are_data = all(find_name(each.title, outputs) or each in chosen for each in roles.values[1:])
        if not is_data and (others_are_data or _is_axis(sheet, first, roles.values[1])):
            timed = [first]
    if timed:
        roles.abscissa = timed[-1]
        roles.values = [column for column in roles.values if column not in timed]
    if not roles.values:
        raise Unreadable(f"it has no values beside {timed[-1]}")


def _has_own_uncertainty(roles: Roles, column: Column) -> bool:
    return (
        column in roles.uncertainty and list(roles.uncertainty.values()).count(roles.uncertainty[column]) == 1
    )


def _is_axis(sheet: Sheet, first: Column, second: Column) -> bool:
    """Without titles, falling values and their uncertainties must not pass for times and values."""
    along = [each for each in first.numbers(sheet) if each is not None]
    steps = [later - earlier for earlier, later in itertools.pairwise(along)]
    if first.title:
        return min(steps, default=0) >= 0 or max(steps) <= 0 or is_word(first.title, "x")
    beside = [each for each in second.numbers(sheet) if each is not None]
    if not steps or not beside or (len(set(beside)) == 1 and beside[0] > 0):
        return False
    # Even, but for the rounding of a few printed digits.
    if steps[0] and all(math.isclose(step, steps[0], rel_tol=0.02) for step in steps):
        return True
    return min(steps) >= 0 and not all(0 < size < abs(at) for at, size in zip(along, beside, strict=False))


def _take_last_as_uncertainty(sheet: Sheet, roles: Roles, has_axis: bool) -> None:
    """Three untitled columns are x, y and its uncertainty, as gnuplot takes them. Two could be anything."""
    values, last = roles.values
    if has_axis and all(each is None or each > 0 for each in last.numbers(sheet)):
        roles.values, roles.uncertainty = [values], {values: last}


def _median(sheet: Sheet, column: Column) -> float:
    return statistics.median([abs(each) for each in column.numbers(sheet) if each is not None] or [0])
