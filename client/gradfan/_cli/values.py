"""Reads the options that hold several numbers, such as `--x` and `--bounds`, as people type them."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gradfan._cli.output import warnings_to_stderr
from gradfan._results import GradientResult
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.previous import Previous

_OPEN = ("", "null", "none")


def read_point(text: str | None) -> Any:
    """1,2 or R=4700,C=3.3e-8, or JSON, or the name of a JSON or CSV file. No text names no parameter."""
    if text is None:
        return {}
    if not isinstance(x := _typed_or_path("--x", text, _number), Path):
        return x
    from gradfan._cli.files.point import read_x

    with warnings_to_stderr():
        return read_x(x)


def read_numbers(flag: str, text: str) -> Any:
    """As `read_point`, but an entry may be left empty, and a file's name is returned as a `Path`."""
    return _typed_or_path(flag, text, _optional_number)


def numbers_or_none(text: str) -> Any:
    """As `read_levels`, or None for text that is not numbers, such as a column's heading."""
    try:
        return read_levels("", text)
    except InvalidRequest:
        return None


def read_previous(text: str | None) -> Any:
    """A job's id as it is, or what a saved gradient hands on to the next."""
    if text is None or not _is_path(text):
        return text
    from gradfan._cli.files.sheet import opened

    with opened(text, "a gradient") as saved:
        if isinstance(saved, dict) and isinstance(saved.get("result"), dict):
            saved = saved["result"]  # As `gradfan jobs show --json` prints it.
    try:
        return Previous.from_result(GradientResult.from_dict(saved)).model_dump(
            mode="json", exclude_none=True
        )
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InvalidRequest(
            f"--previous: {text} is not a result as `gradfan gradient --json` prints it"
        ) from None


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


def read_constraints(texts: list[str]) -> dict[str, Any] | None:
    """stress=:250e6 or lift=1e4, or as inequalities, stress<=250e6."""
    texts = [
        re.sub(r"\s*(?:>=?|≥)\s*([^,;\s]+)", r"=\1:", re.sub(r"\s*(?:<=?|≤)\s*", "=:", text))
        for text in texts
    ]
    return _by_name("--constraint", texts, _limits, "NAME=LOW:HIGH, as in stress=:250e6") or None


def read_priors(texts: list[str]) -> dict[str, Any] | None:
    """k2=3:0.5 or k2=3±0.5."""
    texts = [re.sub(r"\s*(?:±|\+/?-)\s*", ":", text) for text in texts]
    return _by_name("--priors", texts, _prior, "NAME=MEAN:DEVIATION, as in k2=3:0.5") or None


def read_resources(texts: list[str]) -> dict[str, float]:
    return _by_name("--resource", texts, _number, "NAME=AMOUNT")


def read_names(flag: str, texts: list[str]) -> list[Any] | None:
    """k1,k2 or 0,2."""
    return [name for text in texts for name in _entries(flag, text, name_or_position)] or None


def name_or_position(text: str) -> str | int:
    return int(text) if re.fullmatch(r"-?\d{1,9}", text, re.ASCII) else text


def _by_name(flag: str, texts: list[str], read: Callable[[str], Any], form: str) -> dict[str, Any]:
    """For a flag that may be repeated, each time with one entry or several."""
    pairs: list[tuple[str, Any]] = []
    for text in texts:
        if not ("=" in text or text.lstrip().startswith("{")) or not isinstance(
            entries := _entries(flag, text, read), dict
        ):
            raise InvalidRequest(f"{flag}: write {form}, not {text!r}")
        pairs += entries.items()
    try:
        return _unique(pairs)
    except ValueError as error:
        raise InvalidRequest(f"{flag}: {error}: write {form}") from None


def _typed_or_path(flag: str, text: str, read: Callable[[str], Any]) -> Any:
    try:
        return _entries(flag, text, read)
    except InvalidRequest:
        if not _is_path(text):
            raise
    return Path(text)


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
    items = re.split(r"[,;](?![\d,]*\])", text)  # The comma of m[0,1] is part of a name.
    return [item.strip() for item in items] if len(items) > 1 else text.split()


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


def _limits(text: str) -> Any:
    if text.strip(": ").lower() in _OPEN:
        raise ValueError("a constraint needs a limit, as in stress=:250e6")
    return _pair(text) if ":" in text else [_number(text)] * 2


def _prior(text: str) -> list[float]:
    if text.count(":") != 1:
        raise ValueError(f"{text!r} is not MEAN:DEVIATION")
    return [_number(part) for part in text.split(":")]


def _is_path(text: str) -> bool:
    if text.lower().endswith((".json", ".csv", ".tsv", ".txt", ".dat", ".xlsx")):
        return True
    try:
        return bool(text) and Path(text).expanduser().exists()
    except (OSError, RuntimeError, ValueError):  # Too long for a file's name, or no such home folder.
        return False
