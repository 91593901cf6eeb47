"""JSON as programs print it, and paths into it."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from gradfan_workers.reading.numerals import Unreadable, is_number, quote, read_number
from gradfan_workers.reading.source import LONGEST

_TOKEN = re.compile(r'"(?:\\.|[^"\\]+)*+"|[^\s,:\[\]{}"]+')
_TOKEN_OR_BRACKET = re.compile(rf"{_TOKEN.pattern}|[\[\]{{}}]")
_JSON_VALUE = re.compile(r'".*"|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|true|false|null')
_STEP = re.compile(r"""\.?(?:(?P<key>[^.\[\]]+)|\[(?:(?P<index>-?\d+|\*)|(["'])(?P<quoted>.*?)\3)\])""")
_EVERY = "*"
_QUOTED = 200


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


def documents_in(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str, Any]]:
    """Each object or list that begins a line, after that line's number and text. Log lines may come between.

    One that is broken or cut short raises `Unreadable`, so that an earlier one cannot stand in for it.
    """
    pending: _Pending | None = None
    for number, line in lines:
        if pending and not pending.add(line):
            pending.refuse_if_object("a line in it is not JSON")
            pending = None
        if pending is None and line.lstrip(" \t").startswith(("[", "{")):
            with suppress(json.JSONDecodeError, RecursionError):  # Strict JSON on one line is read at once.
                yield number, line[:_QUOTED], _DECODER.raw_decode(line.lstrip())[0]
                continue
            pending = _Pending(number, line)
            if not pending.add(line):
                pending.refuse_if_object("a word in it is not in quotes")
                pending = None
        if pending and pending.depth == 0:
            try:
                yield pending.number, pending.first_line, _DECODER.decode("".join(pending.parts))
            except json.JSONDecodeError as error:
                pending.refuse_if_object(error.msg)
            except RecursionError:
                raise Unreadable(f"{quote(pending.first_line)} is nested too deeply") from None
            pending = None
    if pending:
        raise pending.refusal("it is cut short")


class _Pending:
    """The lines so far of what may be a document, with its numbers in JSON's own form."""

    def __init__(self, number: int, first_line: str) -> None:
        self.number, self.first_line = number, first_line.strip()[:_QUOTED]
        self.parts: list[str] = []
        self.depth = self.length = 0

    def add(self, line: str) -> bool:
        """Takes the line as far as the document's end. False if it has a word that JSON cannot hold."""
        self.length += len(line)
        if self.length > LONGEST:
            raise self.refusal(f"it is longer than {LONGEST:,} characters")
        parts, end = [], 0
        for token in _TOKEN_OR_BRACKET.finditer(line):
            text = token[0]
            if text in "[]{}":
                self.depth += 1 if text in "[{" else -1
                if self.depth == 0:
                    line = line[: token.end()]
                    break
            elif not _JSON_VALUE.fullmatch(text):
                # Asterisks are kept as a string, which fails only the output that is read from them.
                number = json.dumps(text) if text.startswith("**") else _as_json_number(text)
                if number == text and not is_number(text):
                    self.parts.append(line)
                    return False
                parts += [line[end : token.start()], number]
                end = token.end()
        self.parts.append("".join([*parts, line[end:]]))
        return True

    def refuse_if_object(self, reason: str) -> None:
        """What begins otherwise, as `[INFO]` and `[ 50%]` do, was not meant as JSON."""
        if re.match(r'\s*\[?\s*\{\s*"', "".join(part[:_QUOTED] for part in self.parts[:3])):
            raise self.refusal(reason)

    def refusal(self, reason: str) -> Unreadable:
        return Unreadable(f"line {self.number}, {quote(self.first_line)}, is not JSON ({reason})")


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


def leaves(values: list[Any]) -> Iterator[Any]:
    """The entries of nested lists, row by row."""
    for value in values:
        yield from leaves(value) if isinstance(value, list) else [value]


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
