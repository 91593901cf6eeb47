"""What one cell of a sheet is: a number, a gap, a number that was spoilt, or a name."""

import re
from collections.abc import Sequence

from gradfan_core.headings import folded, without_unit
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


def is_word(heading: str, words: str) -> bool:
    """Whether the heading, less its unit, is one of `words`, a regular expression in lower case."""
    return re.fullmatch(words, folded(without_unit(heading)[0])) is not None


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2… or 1, 2, 3…, as pandas and R number rows and columns."""
    return any(list(cells) == [str(first + index) for index in range(len(cells))] for first in (0, 1))
