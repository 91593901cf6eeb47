"""Reads the options that hold several numbers, such as `--x` and `--bounds`, as people type them."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gradfan_core.errors import InvalidRequest

_OPEN = ("", "null", "none")


def read_point(text: str) -> Any:
    """1,2 or R=4700,C=3.3e-8, or JSON, or the name of a JSON or CSV file."""
    try:
        return _entries("--x", text, _number)
    except InvalidRequest:
        if not (text.lower().endswith((".json", ".csv", ".tsv", ".txt")) or _exists(text)):
            raise
    from gradfan._cli.files.point import read_x

    return read_x(text)


def read_levels(flag: str, text: str | None) -> Any:
    """One number for all, or one each. An entry that is left empty is for gradfan to find."""
    if text is None:
        return None
    levels = _entries(flag, text, _optional_number)
    is_lone = isinstance(levels, list) and len(levels) == 1 and "[" not in text
    return levels[0] if is_lone else levels


def read_bounds(text: str | None) -> Any:
    """0:1,:5 or R=0:, or JSON."""
    return None if text is None else _entries("--bounds", text, _pair)


def read_resources(texts: list[str]) -> dict[str, float]:
    amounts = _entries("--resource", ",".join(texts), _number) if texts else {}
    if not isinstance(amounts, dict):
        raise InvalidRequest("--resource: write NAME=AMOUNT")
    return amounts


def _entries(flag: str, text: str, read: Callable[[str], Any]) -> Any:
    text = text.strip().replace("−", "-")
    try:
        if text.startswith(("{", "[")) and (document := _json(text)) is not None:
            return document
        items = _split(text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text)
        if not any("=" in item for item in items):
            return [read(item) for item in items]
        return {name: read(value) for name, value in _unique([_named(item) for item in items]).items()}
    except ValueError as error:
        raise InvalidRequest(f"{flag}: {error}") from None


def _json(text: str) -> Any:
    """None for a list that may yet be read another way, such as NumPy's [1. 2.]."""
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except (json.JSONDecodeError, RecursionError) as error:
        if text.startswith("{"):
            raise ValueError(f"not valid JSON: {error}") from None
        return None


def _split(text: str) -> list[str]:
    if ";" in text and "," in text:
        raise ValueError("write decimal points, and commas between the entries")
    if not text.strip():
        raise ValueError("it is empty")
    text = re.sub(r"\s*=\s*", "=", text)
    return [item.strip() for item in re.split("[,;]", text)] if re.search("[,;]", text) else text.split()


def _named(item: str) -> tuple[str, str]:
    name, _, value = item.rpartition("=")
    if not name:
        raise ValueError(f"{item!r} has no name, but other entries have: write NAME=VALUE for each")
    return name, value


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, value in pairs:
        if name in named:
            raise ValueError(f"{name!r} is given twice")
        named[name] = value
    return named


def _number(text: str) -> float:
    try:
        return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text))
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def _optional_number(text: str) -> float | None:
    return None if text.strip().lower() in _OPEN else _number(text)


def _pair(text: str) -> list[float | None] | None:
    if text.lower() in _OPEN:
        return None
    if text.count(":") != 1:
        raise ValueError(f"{text!r} is not LOW:HIGH. Leave an open end empty, as in 0:1,0:,:5")
    return [_optional_number(end) for end in text.split(":")]


def _exists(text: str) -> bool:
    try:
        return bool(text) and Path(text).exists()
    except OSError:  # Too long to be a file's name.
        return False
