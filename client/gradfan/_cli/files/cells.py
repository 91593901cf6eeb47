"""What one cell of a sheet is: a number, a gap, a number that was spoilt, or a name."""

import re
from collections.abc import Sequence

from gradfan_workers.reading.numerals import is_number

# What spreadsheets, R, pandas, SAS and people write for "not measured".
_GAP = re.compile(r"|[-–—.?]+|#?n[./]?a\.?|<na>|[-+]?nan|null|none|nil|missing", re.IGNORECASE)
_SPOILT = re.compile(
    r"""[-+−–~≈<>≤≥±=$€£('"\s]*[.,]?\d.*  # 4.7k, ~3, $5, (2), 1e
    | \#[A-Z/0]+[!?] | \#{2,} | Err:\d+ | =.*  # A spreadsheet's errors and formulas.
    | (about|approx|ca|circa)\.?\s*[-+]?[.,]?\d.*
    | \*+ | e[-+]\d+ | tb[adc] | todo | true | false | [-+]?(pi|π)""",
    re.IGNORECASE | re.VERBOSE,
)
_LETTERS_FOR_DIGITS = str.maketrans("OoIl", "0011")
_UNIT = re.compile(
    r"(?P<name>.+?)\s*(?:\((?P<round>[^()]*)\)|\[(?!\d+\])(?P<square>[^\[\]]*)\]|\s/\s*(?P<over>\S+))"
)
_WORDS = re.compile(r"[^\W\d_]{2,}\s+[^\W\d_]{2,}")


def is_gap(cell: str) -> bool:
    return _GAP.fullmatch(cell) is not None


def is_entry(cell: str) -> bool:
    """Whether it stands where a number should, so that 4.7k, O.5 or n/a is never passed over as a heading."""
    if not cell or _WORDS.search(cell):
        return False
    # l1 and I0 are names, but l.5 is not.
    is_mistyped = bool(re.search(r"[.,]|^[-+]", cell)) and is_number(cell.translate(_LETTERS_FOR_DIGITS))
    return is_number(cell) or is_gap(cell) or is_mistyped or _SPOILT.fullmatch(cell) is not None


def is_name(cell: str) -> bool:
    return bool(cell) and not is_entry(cell)


def without_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `voltage (V)`, `voltage [V]` or `voltage / V`."""
    if parts := _UNIT.fullmatch(heading):
        return parts["name"], parts["round"] or parts["square"] or parts["over"]
    return heading, None


def find_name(heading: str, names: Sequence[str]) -> str | None:
    """The one name that a heading stands for, if need be without its unit and whatever its case."""
    for text in (heading, without_unit(heading)[0]):
        if text in names:
            return text
        if len(alike := [name for name in names if _folded(name) == _folded(text)]) == 1:
            return alike[0]
    return None


def is_word(heading: str, words: str) -> bool:
    """Whether the heading, less its unit, is one of `words`, a regular expression in lower case."""
    return re.fullmatch(words, _folded(without_unit(heading)[0])) is not None


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2… or 1, 2, 3…, as pandas and R number rows and columns."""
    return any(list(cells) == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _folded(text: str) -> str:
    return re.sub(r"[\s_]+", " ", text).strip().casefold()
