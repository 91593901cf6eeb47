"""The places where an output was found, and the choice among them."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

from gradfan_workers.reading.numerals import Unreadable, quote

Choice = Literal["first", "last", "all"] | int | None

MOST_VALUES = 10**6
"""The longest vector. Its Jacobian in ten coordinates is at the default limit on a job's size."""
PRECEDENTS = 3
"""How many earlier matches are held to show the format of the last."""

_FRACTION = re.compile(r"[.,]\d*(?:[eEdD][-+]?\d*)?$")
_FIXED_FORMAT = re.compile(r"[.,]\d+0$|[eEdD][-+]\d+$")


class Match(NamedTuple):
    """`text` should be a number. A match with a `flaw` holds its place, and fails the run if it is chosen.

    So a NaN or a broken row is never passed over in favour of the value before it.
    """

    text: str
    line_number: int
    line: str
    flaw: str | None = None
    ends_file: bool = False

    def refuse(self, reason: object) -> Unreadable:
        return Unreadable(f"line {self.line_number}, {quote(self.line.strip())}: {reason}")


def position_of(choice: Choice) -> int | None:
    """Counted from 1, or back from -1. None where every match is looked at."""
    return {"first": 1, "last": -1}.get(choice) if isinstance(choice, str) else choice


def choose(matches: Iterable[Match], choice: Choice) -> list[Match]:
    """The matches that count: none only if there are none."""
    found, position = _noticing_a_cut(matches), position_of(choice)
    if choice == "all":
        chosen = list(islice(found, MOST_VALUES + 1))
        if len(chosen) > MOST_VALUES:
            raise Unreadable(f'match = "all" finds more than {MOST_VALUES:,} values: print fewer')
    elif position is None:
        chosen = _the_only_one(found)
    else:
        chosen = _at(found, position)
    for match in chosen:
        if match.flaw:
            raise match.refuse(match.flaw)
    return chosen


def _at(matches: Iterator[Match], position: int) -> list[Match]:
    counted = enumerate(matches, 1)
    held = deque(islice(counted, position), 1) if position > 0 else deque(counted, -position)
    if not held:
        return []
    count, last = held[-1]
    if count < abs(position):
        raise Unreadable(f"match = {position}, but there are {count}, the last {quote(last.text, 40)}")
    return [held[0][1]]


def _the_only_one(matches: Iterator[Match]) -> list[Match]:
    first = last = next(matches, None)
    if first is None or last is None or first.flaw:
        return [first] if first else []
    count, differ = 1, False
    for last in matches:
        if last.flaw or not _is_finite(last.text):
            return [last]
        count, differ = count + 1, differ or last.text != first.text
    if differ:
        raise Unreadable(
            f"{count} matches, from {quote(first.text, 40)} to {quote(last.text, 40)}: "
            'say which counts with match = "first", "last" or a position, or take them "all"'
        )
    return [first]


def _is_finite(text: str) -> bool:
    return any(map(str.isdigit, text)) and "#" not in text


def _noticing_a_cut(matches: Iterable[Match]) -> Iterator[Match]:
    """A program that is stopped while it writes can leave 1.54 of 1.54e-03 at the end of its file."""
    earlier: deque[str] = deque(maxlen=PRECEDENTS)
    for match in matches:
        if match.ends_file and not match.flaw and _is_start_of_format(match.text, earlier):
            yield match._replace(flaw=f"it is cut short: the value before it is {quote(earlier[-1], 40)}")
        else:
            yield match
        earlier.append(match.text)


def _is_start_of_format(text: str, earlier: deque[str]) -> bool:
    """An exponent or a padding zero shows a fixed format. Other numbers differ in length by nature."""
    forms, form = set(map(_form, earlier)), _form(text)
    is_fixed = len(forms) == 1 and any(map(_FIXED_FORMAT.search, earlier))
    return is_fixed and form not in forms and forms.pop().startswith(form)


def _form(text: str) -> str:
    fraction = _FRACTION.search(text)
    return re.sub(r"\d", "0", fraction[0]).replace("-", "+") if fraction else ""
