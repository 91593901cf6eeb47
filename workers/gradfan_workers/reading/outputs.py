"""Finds a declared output in what a command printed or wrote."""

import json
import re
from collections.abc import Sequence

from gradfan_workers.reading.documents import documents_in, follow, parse_path, read_json
from gradfan_workers.reading.numerals import (
    Ambiguous,
    Decimal,
    Unreadable,
    is_number,
    quote,
    read_among,
    read_number,
)
from gradfan_workers.reading.tables import read_column
from gradfan_workers.spec import OutputSpec

_REST_OF_NUMBER = re.compile(r"\.?\d*[eEdDqQ][-+]?\d+|\.?\d+")
_DECIMALS = re.compile(r",\d+(?![.\d])")
_BARE_EXPONENT = re.compile(r"[-+]\d{3}(?![.\d])")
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
    chosen, neighbours = _find(text, output)
    # `\S+` also takes the punctuation that follows a number in a sentence.
    chosen = re.sub(r"(?<=\d)[,;.]$", "", chosen.strip())
    try:
        return read_number(chosen, output.decimal) if output.decimal else read_among(chosen, neighbours)
    except Ambiguous as error:
        raise Unreadable(f'{error}: set decimal = "," or decimal = "."') from None


def _find(text: str, output: OutputSpec) -> tuple[str, Decimal | None]:
    """The text of the number, and the decimal mark of those around it."""
    if output.regex is not None:
        matches = list(re.finditer(output.regex, text, re.MULTILINE))
        captured = [match[match.re.groups] or "" for match in matches]
        index = _choose(captured, output, text)
        if is_number(captured[index]):
            _check_is_whole(matches[index])
        return captured[index], None
    neighbours = None
    if output.column is not None:
        found, neighbours = read_column(text, output.column, output.decimal)
    elif output.json_path is not None:
        steps = parse_path(output.json_path)
        values = [value for document in documents_in(text) for value in follow(document, steps)]
        found = [value if isinstance(value, str) else json.dumps(value) for value in values]
    else:
        found = [line.strip() for line in text.split("\n") if line.strip()]
    return found[_choose(found, output, text)], neighbours


def _check_is_whole(match: re.Match[str]) -> None:
    """Refuses the 1.5 that `[\\d.]+` takes from -1.5e-3, since nothing later could show the mistake."""
    text, captured, (start, end) = match.string, match[match.re.groups], match.span(match.re.groups)
    before = _START_OF_NUMBER.search(text, max(0, start - 3), start) if captured[0] not in "+- \t" else None
    # A hyphen that the regex spells out, as in `step-(\d+)`, is no minus sign that it overlooked.
    is_cut = bool(before) and not (text[start - 1] == "-" and "-(" in match.re.pattern)
    if captured[-1] in "0123456789.":
        is_cut |= bool(_REST_OF_NUMBER.match(text, end))
    if end == match.end():  # Otherwise the regex itself says that a comma or a hyphen separates.
        rest = _DECIMALS if captured.strip("+- ").isdigit() else _BARE_EXPONENT
        is_cut |= bool(rest.match(text, end))
    if is_cut:
        line = text[text.rfind("\n", 0, start) + 1 :].partition("\n")[0].strip()
        raise Unreadable(f"the regex takes only {quote(captured)} of a number in {quote(line)}: use (\\S+)")


def _choose(matches: Sequence[str], output: OutputSpec, text: str) -> int:
    """The index of the match that counts."""
    if not matches:
        sought = output.regex or output.json_path or output.column
        ending = f"the text ends {quote(text.strip()[-100:])}" if text.strip() else "the text is empty"
        raise Unreadable(f"nothing matches '{sought}': {ending}" if sought else ending)
    if output.match is None:
        if len(set(matches)) > 1:
            raise Unreadable(
                f"{len(matches)} matches, from {quote(matches[0], 40)} to {quote(matches[-1], 40)}: "
                'say which counts with match = "first", "last" or a position'
            )
        return 0
    position = {"first": 1, "last": -1}[output.match] if isinstance(output.match, str) else output.match
    if abs(position) > len(matches):
        raise Unreadable(
            f"match = {position}, but there are {len(matches)}, the last {quote(matches[-1], 40)}"
        )
    return position - 1 if position > 0 else position
