"""Finds a declared output in what a command printed or wrote."""

import json
import re
from collections.abc import Sequence
from typing import TypeVar

from gradfan_workers.reading.documents import documents_in, follow, parse_path, read_json
from gradfan_workers.reading.numerals import Decimal, Unreadable, is_number, quote, read_number
from gradfan_workers.reading.tables import read_column
from gradfan_workers.spec import OutputSpec

Found = TypeVar("Found", bound=str)

_REST_OF_NUMBER = re.compile(r"\.?\d*[eEdDqQ][-+]?\d+|\.?\d+")
_REST_OF_WHOLE = re.compile(r",\d+(?![.\d])")
_START_OF_NUMBER = re.compile(r"(?:(?<![\w-])-|\d[eEdD][-+]|\d\.|\d)$")


def read_answer(text: str) -> object:
    """The last line that is not empty, as a number or as JSON."""
    line = text.rstrip().rpartition("\n")[2].strip()
    if not line:
        raise Unreadable("it is empty")
    try:
        return read_json(line) if line[0] in "[{" else read_number(line)
    except Unreadable as error:
        raise Unreadable(f"its last line must be a JSON number, list or object, but {error}") from None


def read_output(text: str, output: OutputSpec) -> float:
    decimal = output.decimal
    if output.regex is not None:
        chosen = _choose(
            [_Match(found) for found in re.finditer(output.regex, text, re.MULTILINE)], output, text
        )
        return _read(chosen.whole_number(), decimal)
    if output.column is not None:
        cells, decimal = read_column(text, output.column, decimal)
    elif output.json_path is not None:
        steps = parse_path(output.json_path)
        found = [value for document in documents_in(text) for value in follow(document, steps)]
        cells = [value if isinstance(value, str) else json.dumps(value) for value in found]
    else:
        cells = [line.strip() for line in text.split("\n") if line.strip()]
    return _read(_choose(cells, output, text), decimal)


class _Match(str):
    """The text that a regex captured."""

    found: re.Match[str]

    def __new__(cls, found: re.Match[str]) -> "_Match":
        match = super().__new__(cls, found[found.re.groups] or "")
        match.found = found
        return match

    def whole_number(self) -> str:
        """Refuses the 1.5 that `[\\d.]+` takes from -1.5e-3, since nothing later could show the mistake."""
        text, (start, end) = self.found.string, self.found.span(self.found.re.groups)
        if not is_number(self):
            return self
        before = _START_OF_NUMBER.search(text, max(0, start - 3), start) if self[0] not in "+- \t" else None
        after = _REST_OF_NUMBER.match(text, end) if self[-1] not in " \t\n,;" else None
        if self.lstrip("+-").isdigit() and end == self.found.end():
            after = after or _REST_OF_WHOLE.match(text, end)
        # A hyphen that the regex spells out, as in `step-(\d+)`, is no minus sign that it overlooked.
        if after or (before and not (before[0] == "-" and "-(" in self.found.re.pattern)):
            line = text[text.rfind("\n", 0, start) + 1 :].partition("\n")[0]
            raise Unreadable(
                f"the regex captures {quote(self)}, only part of a number in {quote(line.strip())}: use (\\S+)"
            )
        return self


def _read(text: str, decimal: Decimal | None) -> float:
    try:
        # `\S+` also takes the punctuation that follows a number in a sentence.
        return read_number(re.sub(r"(?<=\d)[,;.]$", "", text.strip()), decimal)
    except Unreadable as error:
        remedy = ': set decimal = "," or decimal = "."' if "ambiguous" in str(error) else ""
        raise Unreadable(f"{error}{remedy}") from None


def _choose(matches: Sequence[Found], output: OutputSpec, text: str) -> Found:
    if not matches:
        sought = output.regex or output.json_path or output.column
        ending = f"the text ends {quote(text.strip()[-100:])}" if text.strip() else "the text is empty"
        raise Unreadable(f"nothing matches '{sought}': {ending}" if sought else ending)
    if output.match is None:
        if len(set(matches)) > 1:
            raise Unreadable(
                f"there are {len(matches)} matches, from {quote(matches[0], 40)} to {quote(matches[-1], 40)}: "
                'say which counts with match = "first", "last" or a position'
            )
        return matches[0]
    position = {"first": 1, "last": -1}[output.match] if isinstance(output.match, str) else output.match
    if abs(position) > len(matches):
        raise Unreadable(
            f"match = {position}, but there are {len(matches)}, the last {quote(matches[-1], 40)}"
        )
    return matches[position - 1 if position > 0 else position]
