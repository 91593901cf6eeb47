"""One number, in the forms of C, Fortran and spreadsheets."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

Decimal = Literal[".", ","]

# Fortran writes D or Q for E, and leaves the letter out to make room for a third digit: 0.1234-105.
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[\d.,'’ ]*\d[.,]?)"
    r"(?:[eEdDqQ](?P<power>[-+ ]?\d+)|(?P<bare_power>[-+]\d{3}))?",
    re.ASCII,
)
# Microsoft's C library prints 1.#INF, -1.#IND and 1.#QNAN, and rounds them as if they were digits: 1.#J.
NOT_FINITE = r"[-+]?(?i:[qs]?nan(?:q|\(\w*\))?|inf(?:inity)?|∞|1[.,]#[A-Z$]+\d*(?:e[-+]\d+)?)"
# No real number needs a field wider than Fortran's ES25.17, so a longer run of asterisks is a rule.
OVERFLOW = r"(?<!\*)\*{3,25}(?!\*)"
_NOT_FINITE = re.compile(NOT_FINITE)
_HEXADECIMAL = re.compile(r"[-+]?0x[0-9a-f]+\.?[0-9a-f]*p[-+]?\d+", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


class Unreadable(ValueError):
    """Some text does not hold what was looked for."""


class Ambiguous(Unreadable):
    """A number could be read with either decimal mark."""


def quote(text: str, most: int = 120) -> str:
    return repr(text if len(text) <= most else text[:most] + "…")


def read_number(text: str, decimal: Decimal | None = None) -> float:
    """NaN and infinities are numbers here. With no `decimal` given, 1,234 could be either, and is refused."""
    plain = text.translate(_PLAIN).strip()
    if _NOT_FINITE.fullmatch(plain):
        is_infinite = "inf" in plain.lower() or "∞" in plain
        return (-math.inf if plain[0] == "-" else math.inf) if is_infinite else math.nan
    if _HEXADECIMAL.fullmatch(plain):
        with suppress(OverflowError):
            return float.fromhex(plain)
    parts = _NUMBER.fullmatch(plain)
    if parts is None:
        overflow = " (Fortran prints asterisks for a number too wide for its field)" if "**" in text else ""
        raise Unreadable(f"{quote(text)} is not a number{overflow}")
    power = (parts["power"] or parts["bare_power"] or "0").strip()
    if decimal is None and "," in plain and _EITHER_WAY.fullmatch(plain.lstrip("+-")):
        raise Ambiguous(f"{quote(text)} is ambiguous, since its comma may be decimal or group thousands")
    digits = _without_grouping(parts["digits"], decimal or _last_mark(parts["digits"]))
    if digits is None or (parts["bare_power"] and "." not in digits):
        raise Unreadable(
            f"{quote(text)} is not a number" + (f" with a decimal {decimal!r}" if decimal else "")
        )
    return float(f"{parts['sign']}{digits}e{power}")


def read_among(text: str, others: Decimal | None) -> float:
    """Reads a number whose neighbours have the decimal mark `others`."""
    if others == "," and "." in text and _EITHER_WAY.fullmatch(text.strip().lstrip("+-")):
        raise Ambiguous(f"{quote(text)} is ambiguous, since the numbers around it have decimal commas")
    return read_number(text, others if "," in text else None)


def depends_on_neighbours(text: str) -> bool:
    """Whether `read_among` needs to know the decimal mark of the numbers around it."""
    return "," in text or bool(_EITHER_WAY.fullmatch(text.strip().lstrip("+-")))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(plain := text.translate(_PLAIN).strip()) or _NOT_FINITE.fullmatch(plain))


def decimal_of(texts: Iterable[str]) -> Decimal | None:
    """The decimal mark of numbers that were written together, if those that leave no doubt agree on one."""
    numbers = (_NUMBER.fullmatch(text.translate(_PLAIN).strip()) for text in texts)
    clear = (
        parts["digits"] for parts in numbers if parts and not _EITHER_WAY.fullmatch(parts[0].lstrip("+-"))
    )
    marks = {_last_mark(digits) for digits in clear if "." in digits or "," in digits}
    return marks.pop() if len(marks) == 1 else None


def _last_mark(digits: str) -> Decimal:
    """The last mark is the decimal one, unless it comes twice and so groups thousands."""
    if digits.rfind(",") > digits.rfind("."):
        return "," if digits.count(",") == 1 else "."
    return "." if digits.count(".") <= 1 else ","


def _without_grouping(digits: str, decimal: Decimal) -> str | None:
    whole, mark, fraction = digits.strip().partition(decimal)
    grouped = re.fullmatch(r"\d*|[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*", whole)
    if grouped is None or not re.fullmatch(r"\d*", fraction):
        return None
    return re.sub(r"\D", "", whole) + ("." if mark else "") + fraction
