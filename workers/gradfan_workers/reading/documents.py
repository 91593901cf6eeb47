"""JSON as programs print it, and paths into it."""

import json
import re
from collections import Counter
from typing import Any

from gradfan_workers.reading.numerals import Unreadable, is_number, quote, read_number

_TOKEN = re.compile(r'"(?:\\.|[^"\\])*"|[^\s,:\[\]{}"]+')
_STEP = re.compile(r"""\.?(?:(?P<key>[^.\[\]]+)|\[(?:(?P<index>-?\d+|\*)|(["'])(?P<quoted>.*?)\3)\])""")
_EVERY = "*"


def read_json(text: str) -> Any:
    """Also takes numbers that JSON forbids and programs print all the same: nan, 1.0D+03, .5 and 2."""
    try:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError:
            return _DECODER.decode(_with_json_numbers(text))
    except json.JSONDecodeError as error:
        line = text.split("\n")[error.lineno - 1]
        where = f"line {error.lineno}, " if "\n" in text.strip() else ""
        raise Unreadable(f"{where}{quote(line.strip())} is not JSON ({error.msg})") from None
    except RecursionError:
        raise Unreadable(f"{quote(text)} is nested too deeply") from None


def documents_in(text: str) -> list[Any]:
    """Each object or list that begins a line, so that log lines may come between them."""
    documents, end = [], 0
    text = "\n".join(map(_with_json_numbers, text.split("\n")))
    for start in re.finditer(r"^[ \t]*(?=[\[{])", text, re.MULTILINE):
        if start.end() < end:
            continue
        try:
            document, end = _DECODER.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            # An earlier document must not stand in for a last one that was cut short.
            if re.match(r'\[?\s*\{\s*"', text[start.end() : start.end() + 200]):
                broken = quote(text[start.end() :].strip())
                raise Unreadable(f"{broken} is not JSON ({error.msg})") from None
            continue
        documents.append(document)
    return documents


def parse_path(path: str) -> list[str]:
    """The steps of a path such as `$.loads[0].drag`, `history[*].value` or `["a.b"]`."""
    steps, rest = [], re.sub(r"^\$(?=[.\[]|$)", "", path)
    while rest:
        step = _STEP.match(rest)
        if step is None:
            raise Unreadable(f"{quote(path)} is not a path like results.drag, loads[0] or history[*].value")
        steps.append(step["key"] or step["index"] or step["quoted"])
        rest = rest[step.end() :]
    return steps


def follow(document: Any, steps: list[str]) -> list[Any]:
    found = [document]
    for step in steps:
        found = [child for parent in found for child in _children(parent, step)]
    return found


def _children(parent: Any, step: str) -> list[Any]:
    if isinstance(parent, dict):
        return list(parent.values()) if step == _EVERY else [parent[step]] if step in parent else []
    if not isinstance(parent, list):
        return []
    if step == _EVERY:
        return parent
    is_index = re.fullmatch(r"-?\d+", step) and -len(parent) <= int(step) < len(parent)
    return [parent[int(step)]] if is_index else []


def _with_json_numbers(text: str) -> str:
    return _TOKEN.sub(lambda token: _as_json_number(token[0]), text)


def _as_json_number(token: str) -> str:
    try:
        return json.dumps(read_number(token, ".")) if is_number(token) else token
    except Unreadable:
        return token


def _without_contradictions(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        for key, value in pairs:
            if counts[key] > 1 and value != merged[key]:
                raise Unreadable(f"{quote(key)} is given twice, as {value!r:.40} and {merged[key]!r:.40}")
    return merged


_DECODER = json.JSONDecoder(object_pairs_hook=_without_contradictions, parse_int=float)
