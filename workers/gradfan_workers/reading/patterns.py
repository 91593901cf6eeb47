"""Widens an output's regex, so that it also finds the lines where the program printed no number.

`CD = ([-+\\d.eE]+)` does not match `CD = NaN`. On its own it would pass over the line that shows that a run
diverged, and give the value from the iteration before.
"""

import functools
import re
from itertools import groupby

from gradfan_workers.reading.numerals import NOT_FINITE, OVERFLOW

# One item of a regex with its quantifier: an escape, a class, the opening of a group, or a character.
_ITEM = re.compile(
    r"(\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?<?[=!]|\(\?[-a-zA-Z]*[:>]|\(\??|.)"
    r"(?:(?:[*+?]|\{\d*,?\d*\})[?+]?)?",
    re.DOTALL,
)
_FLAGS = re.compile(r"\A(?:\(\?[a-zA-Z]+\))+")
_BLANK = re.compile(r"(?: |\\[ st]|\[(?: |\\[st])+\])")
_DIGITS = re.compile(r"\\d|\[(?!\^).*(?:\\d|0-9)")
_BESIDE_DIGITS = re.compile(r"\\\.|\\?[-+]\?|[eEdD]|\[[-+\\.eEdD]+\]")

# Blanks as wide as Fortran pads a field, or none where the number fills it, but never the inside of a word.
_PADDING = r"(?:[ \t]+|(?<![\w.])|(?=[-*]))"
_NO_NUMBER = rf"(?:{NOT_FINITE}(?![A-Za-z])|{OVERFLOW})"
_NO_VALUE = r"(?:(?i:#?n/a|null|undefined)|NA|None|\?{3,}|#{3,})(?![A-Za-z])"
_NOTHING_ASSIGNED = r"(?:\*\*)?[ \t]*$"
_ANY_NUMBER = r"[-+−]?(?:\d[\d,'_]*\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"


@functools.lru_cache(maxsize=1024)
def widen(regex: str, is_one_of_many: bool) -> re.Pattern[str]:
    """A pattern whose group 1 is the number. Group 2 is set instead where `regex` just misses a line.

    A near miss has a NaN, an infinity or asterisks in place of a number. After a label, so has a line with
    N/A, with nothing more in the file, or with nothing after its `=`. Where the matches form a sequence,
    `is_one_of_many`, so has a number that is padded, signed or written otherwise than the regex expects.
    """
    compiled = re.compile(regex, re.MULTILINE)
    body = _FLAGS.sub("", regex)
    if not compiled.groups:
        body = f"({body}\n)" if compiled.flags & re.VERBOSE else f"({body})"
    items = [item[0] for item in _ITEM.finditer(body)]
    # Comments, conditions and references to the group would not survive the rewriting.
    if not compiled.flags & re.VERBOSE and not any(re.match(r"\(\?$|\\[1-9]", item) for item in items):
        try:
            return re.compile(f"(?:{body})|(?:{_widened(items, is_one_of_many)})()", compiled.flags)
        except re.error:  # A look-behind must keep its width.
            pass
    return re.compile(body, compiled.flags)


def _widened(items: list[str], is_one_of_many: bool) -> str:
    start = next(index for index, item in enumerate(items) if item == "(" or item.startswith("(?P<"))
    depth, end = 1, start + 1
    while depth:
        depth += items[end].startswith("(") - items[end].startswith(")")
        end += 1
    before, group = items[:start], ["(?:", *items[start + 1 : end]]
    while before and _BLANK.match(before[-1]):
        group.insert(0, before.pop())
    others = [_NO_NUMBER]
    if any(item[0].isalpha() for item in before):
        others += [_NO_VALUE, r"\Z", *([_ANY_NUMBER] if is_one_of_many else [])]
    if before[-1:] == ["="]:
        others.append(_NOTHING_ASSIGNED)
    return _with_wider_fields(before) + _either(group, others) + _with_wider_fields(items[end:])


def _with_wider_fields(items: list[str]) -> str:
    """The other numbers on the line are as likely to be NaN as the one that is sought."""
    parts: list[str] = []
    for _, group in groupby(items, lambda item: bool(_DIGITS.match(item) or _BESIDE_DIGITS.match(item))):
        run = list(group)
        if not any(map(_DIGITS.match, run)):
            parts += run
            continue
        while parts and _BLANK.match(parts[-1]):
            run.insert(0, parts.pop())
        parts.append(_either(run, [_NO_NUMBER]))
    return "".join(parts)


def _either(items: list[str], others: list[str]) -> str:
    return f"(?:{''.join(items)}|{_PADDING}(?:{'|'.join(others)}))"
