"""Searches a file of any size for a regex, and checks that what it captures is a whole number."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gradfan_workers.reading.matches import PRECEDENTS, Choice, Match, position_of
from gradfan_workers.reading.numerals import is_number, quote
from gradfan_workers.reading.patterns import widen
from gradfan_workers.reading.source import BLOCK, Source
from gradfan_workers.reading.tables import BLANKS, is_banner, is_printed_number, split

WINDOW = 8 * BLOCK
"""The characters searched at once. In a longer file, a match of up to `BLOCK` characters is always found."""

_CONTEXT = 100
# What shows that a number goes on: more digits, or an exponent.
_REST = re.compile(r"\.?\d*[eEdDqQ][-+]?\d+|\.?\d+")
_REST_OF_NAN = re.compile(r"[.,]?#[A-Z$]")
# These could also begin the next field, so they count only where the regex does not say what follows.
_LIKELY_REST = re.compile(
    r"[-+]\d{3}(?![.\d])|[eEdD] \d\d| [eE][-+ ]\d+(?![.\d])|[kunpµMG]\b|[mM]eg\b| ?[x×*·] ?(?:10)?[\^⁻]|/\d"
)
_LIKELY_REST_OF_INTEGER = re.compile(r",\d+(?![.\d]|,[-+]?\d)|:\d\d")
_THOUSANDS = re.compile(r"[,'’_ \u00a0\u2009\u202f]\d{3}(?!\d)")
_FROM_THE_END = re.compile(r"\.[*+].*\(|\$$")
_IN_A_ROW = re.compile(r"\d[ \t]+\Z")
_START = re.compile(r"(?:(?<![\w-])[-−–]|\d[eEdD][-+]?|(?<![A-Za-z.])\.|\d['’\u00a0\u2009\u202f]?)\Z")


class _Window(NamedTuple):
    """Some of a file's text, and the matches that belong to it."""

    text: str
    first_line: int
    matches: Iterable[re.Match[str]]


def find_numbers(source: Source, regex: str, choice: Choice) -> Iterator[Match]:
    """Matches far from the end are left out if `choice` counts from there, which is many times faster."""
    position = position_of(choice) or 0
    for text, line_number, matches in _windows(source, widen(regex, choice is not None)):
        counted = 0
        for found in deque(matches, PRECEDENTS - position) if position < 0 else matches:
            is_miss = found.lastindex == 2
            start, end = (found.end(), found.end()) if is_miss else found.span(1 if found[1] else 0)
            line_number += text.count("\n", counted, start)
            counted, line = start, _line_at(text, start, end)
            if not is_miss:
                captured = found[1] or ""
                flaw = _cut(found, regex) or _shifted(found, regex)
                yield Match(captured.strip(), line_number, line, flaw, end == len(text))
            elif not is_banner(line):
                flaw = "it has the form that the regex looks for, but no finite number that it matches"
                yield Match(found[0].strip(), line_number, line, flaw)


def first_line_with(source: Source, regex: str) -> str | None:
    for text, _, matches in _windows(source, re.compile(regex, re.MULTILINE)):
        for found in matches:
            return _line_at(text, *found.span()).strip()
    return None


def _windows(source: Source, pattern: re.Pattern[str]) -> Iterator[_Window]:
    """Windows overlap. A match that ends near the end of one is left to the next, which sees what follows."""
    text, first_line, resume = "", 1, 0

    def settled() -> Iterator[re.Match[str]]:
        nonlocal resume
        limit = len(text) - BLOCK
        for found in pattern.finditer(text, resume):
            if found.end() > limit:
                break
            resume = found.end()
            yield found
        resume = max(resume, limit - BLOCK)

    for block in source.blocks():
        if len(text) > WINDOW:
            yield _Window(text, first_line, settled())
            dropped = max(0, resume - _CONTEXT)
            first_line += text.count("\n", 0, dropped)
            text, resume = text[dropped:], resume - dropped
        text += block
    yield _Window(text, first_line, pattern.finditer(text, resume))


def _line_at(text: str, start: int, end: int) -> str:
    before = text[max(0, start - _CONTEXT // 2) : start].rpartition("\n")[2]
    return before + text[start:end][:_CONTEXT] + text[end : end + _CONTEXT].partition("\n")[0]


def _shifted(found: re.Match[str], regex: str) -> str | None:
    """Refuses a field that the regex counts to with `\\S+`, if one of those took two fields that touch."""
    if r"\S+" not in regex.partition("(")[0] or not found[1] or _FROM_THE_END.search(regex):
        return None
    before = found.string[found.start() : found.start(1)]
    for word in reversed(before.split() if before[-1:].isspace() else []):
        fields = split(word, BLANKS)
        if not all(map(is_printed_number, fields)):
            break
        if len(fields) > 1:
            return f"{quote(word, 40)} is several fields, so that those after it have shifted"
    return None


def _cut(found: re.Match[str], regex: str) -> str | None:
    """Refuses the 1.5 that `[\\d.]+` takes from -1.5e-3, since nothing later could show the mistake."""
    text, captured, (start, end) = found.string, found[1], found.span(1)
    if not captured or not is_number(captured):
        return None
    if _REST_OF_NAN.match(text, end):
        return f"{quote(captured)} is only the start of a NaN or an infinity, as Windows prints them"
    is_cut = captured[0] not in "+- \t" and bool(_START.search(text, max(0, start - 3), start))
    # A hyphen that the regex spells out, as in `step-(\d+)`, is no minus sign that it overlooked.
    is_cut &= not (text[start - 1 : start] == "-" and "-(" in regex)
    if captured[-1] in "0123456789.":
        is_cut |= bool(_REST.match(text, end))
    if end == found.end():
        digits = captured.lstrip("+- ")
        is_cut |= bool(_LIKELY_REST.match(text, end)) and captured[-1].isdigit()
        is_cut |= digits.isdigit() and bool(_LIKELY_REST_OF_INTEGER.match(text, end))
        # After another number, a blank separates columns and not thousands.
        is_cell = text.startswith(" ", end) and _IN_A_ROW.search(text, max(0, start - _CONTEXT), start)
        if re.fullmatch(r"[1-9]\d{0,2}", digits) and _THOUSANDS.match(text, end) and not is_cell:
            return (
                f"the regex takes only {quote(captured)} of what may be a number with grouped thousands: "
                "capture all of it, or add to the regex what follows the number"
            )
    return f"the regex takes only {quote(captured)} of a number: use (\\S+)" if is_cut else None
