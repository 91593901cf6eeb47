"""The lines and cells of tables, as spreadsheets save them and as programs print them."""

import csv
import re

from gradfan_workers.reading.numerals import NOT_FINITE, Decimal, Unreadable, is_number, quote

BLANKS = " "
# The comma comes after those that never occur inside a number.
DELIMITERS = ("\t", ";", "|", ",", BLANKS)

_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]+[!?]|#{2,})"
_RULE = re.compile(r"""[\s,;|]*|[\s,;:|"=+_~─━═┼├┤-]{3,}|\s*\*{26,}\s*|"?sep=."?\s*""")
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR}(?:[,;\t].*|\s*)$)[#!%]+")
_BANNER = re.compile(r"\s*\*+\s*(?!NaN|Inf)(?:[A-Z][A-Za-z]|.*[A-Za-z]{2}.*\*\s*$)")
_SPOILT_VALUE = re.compile(
    rf"[-+−.(]*\d[\d.,]*\s?\S{{0,4}}|\*{{2,}}|-|{_SPREADSHEET_ERROR}|\?+"
    r"|(?i:n/a|null|none|undefined|error|failed|diverged)|NA"
)
# Fortran's fields touch when a sign or asterisks fill the blank between them.
_REAL = r"(?:\d+\.\d*|\.\d+)(?:[eEdDqQ][-+]?\d+|[-+]\d{3}(?![\d.]))?"
_FIELD = rf"\*+|{NOT_FINITE}|[-+]?(?:{_REAL}|\d+)"
_LATER_FIELD = rf"\*+|(?=[-+]){NOT_FINITE}|(?:[-+]|(?<=\*)){_REAL}"
_TOUCHING = re.compile(rf"(?>{_FIELD})(?>{_LATER_FIELD})+")
_MAY_TOUCH = re.compile(r"[\d.][-+]|\*")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line, less any empty ones at its end."""
    cells = split_keeping_empty(line, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_keeping_empty(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        line = line.replace("\t", BLANKS).strip()
    elif delimiter == "\t" and ",\t" in line:  # ngspice puts both between the parts of a complex number.
        line = re.sub(r"(?<=\d),\t", "\t", line)
    if '"' not in line:
        cells = line.split(delimiter)
        cells = [cell for cell in cells if cell] if delimiter == BLANKS else cells
    else:
        try:
            cells = next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise Unreadable(f"{quote(line)} is not a row of a table: {error}") from None
    if delimiter == BLANKS and _MAY_TOUCH.search(line):
        return [field for cell in cells for field in _fields(cell.strip())]
    return [cell.strip() for cell in cells]


def _fields(cell: str) -> list[str]:
    return re.findall(_FIELD, cell) if _TOUCHING.fullmatch(cell) else [cell]


def delimiter_of(line: str, decimal: Decimal | None = None) -> str:
    unquoted = re.sub(r'"[^"]*"', "", line).strip(" \n")
    delimiter = next((mark for mark in DELIMITERS if mark in unquoted and mark != decimal), BLANKS)
    words = unquoted.split(BLANKS) if delimiter == "," else []
    # In `1,5 0,031` the blank separates, and the commas are decimal.
    has_decimal_commas = len(words) > 1 and all(is_value(word) and word[-1] != "," for word in words if word)
    return BLANKS if has_decimal_commas else delimiter


def is_value(cell: str) -> bool:
    """Whether it stands where a number should, so that 4.7k or n/a is never passed over as a word."""
    return is_number(cell) or _SPOILT_VALUE.fullmatch(cell) is not None


def is_printed_number(cell: str) -> bool:
    """A number, or the asterisks of one that was too wide."""
    return is_number(cell) or (len(cell) > 1 and not cell.strip("*"))


def is_rule(line: str) -> bool:
    """Whether it is empty, or only sets parts of the text apart."""
    return _RULE.fullmatch(line) is not None


def is_banner(line: str) -> bool:
    """Whether its asterisks decorate words, as in `*** WARNING`, and stand for no number."""
    return _BANNER.match(line) is not None


def comment_in(line: str) -> str | None:
    """The text after the mark, if the line is a comment."""
    mark = _COMMENT.match(line)
    return line[mark.end() :] if mark else None
