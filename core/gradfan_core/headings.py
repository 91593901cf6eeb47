"""Matches a heading, as people type it above a column, to one of an objective's names."""

import re
from collections.abc import Sequence

_UNIT = re.compile(
    r"(?P<name>.+?)\s*(?:\((?P<round>[^()]*)\)|\[(?!\d+\])(?P<square>[^\[\]]*)\]|\s/\s*(?P<over>\S+))"
)


def without_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `voltage (V)`, `voltage [V]` or `voltage / V`."""
    if parts := _UNIT.fullmatch(heading):
        return parts["name"], parts["round"] or parts["square"] or parts["over"]
    return heading, None


def find_name(heading: str, names: Sequence[str]) -> str | None:
    """The one name that a heading stands for, if need be without its unit and whatever its case."""
    for text in (heading, without_unit(heading)[0]):
        if text in names:
            return text
        if len(alike := [name for name in names if folded(name) == folded(text)]) == 1:
            return alike[0]
    # A heading without a unit stands for a name with one. Two units that differ never match.
    alike = [name for name in names if folded(without_unit(name)[0]) == folded(heading)]
    return alike[0] if len(alike) == 1 else None


def folded(text: str) -> str:
    """In lower case, with one blank for each run of blanks and underscores."""
    return re.sub(r"[\s_]+", " ", text).strip().casefold()
