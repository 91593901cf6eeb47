"""Tables for a terminal and for a notebook, in which users' text stays text."""

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

UNKNOWN = "-"
MOST_NUMBERS = 6  # In one cell or note.

# Control characters, and those that reverse the direction of the text after them.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Spells out whatever a terminal would obey, but for line feeds and tabs."""
    return _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], str(text).replace("\r\n", "\n"))


def number(value: float | None, digits: int = 6) -> str:
    return UNKNOWN if value is None or math.isnan(value) else f"{value:.{digits}g}"


def numbers(values: Any, digits: int) -> str:
    if not hasattr(values, "__len__"):
        return number(values, digits)
    entries = [
        "..." if index is None else number(values[index], digits)
        for index in shown(len(values), MOST_NUMBERS)
    ]
    return UNKNOWN if set(entries) <= {UNKNOWN, "..."} else f"[{', '.join(entries)}]"


def estimate(value: float, error: float) -> str:
    """As many digits as reach the second digit of the error."""
    if not (value and error > 0 and math.isfinite(value) and math.isfinite(error)):
        return number(value, 10)
    magnitude = math.floor(math.log10(abs(value)))
    digits = min(max(magnitude - math.floor(math.log10(error)) + 2, 2), 16)
    return f"{value:#.{digits}g}".removesuffix(".")


def shown(count: int, most: int | None) -> list[int | None]:
    """The rows to show of `count`, with None where some are left out."""
    if most is None or count <= most:
        return list(range(count))
    return [*range(most // 2), None, *range(count - most // 2, count)]


@dataclass(frozen=True)
class Table:
    """`align` has < or > for each column. A row that is None stands for rows left out.

    `second` is a further table, which comes before the notes.
    """

    title: str
    header: Sequence[str]
    align: str
    rows: Sequence[Sequence[str] | None]
    notes: Sequence[str] = ()
    second: "Table | None" = None

    def __str__(self) -> str:
        grid = [[printable(cell).replace("\n", " ") for cell in row] for row in [self.header, *self._cells()]]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        formats = [f"{side}{width}" for side, width in zip(self.align, widths, strict=True)]
        lines = ["  ".join(map(format, row, formats)).rstrip() for row in grid]
        return "\n".join(
            filter(None, [printable(self.title), *lines, str(self.second or ""), *map(printable, self.notes)])
        )

    def html(self) -> str:
        body = "".join(self._html_row("td", row) for row in self._cells())
        table = f"<table><thead>{self._html_row('th', self.header)}</thead><tbody>{body}</tbody></table>"
        table += self.second.html() if self.second else ""
        notes = "".join(f"<p>{_escape(note)}</p>" for note in self.notes)
        # These classes stop a notebook from reading $…$ in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{_escape(self.title)}</p>{table}{notes}</div>'

    def _cells(self) -> list[Sequence[str]]:
        return [["..."] * len(self.header) if row is None else row for row in self.rows]

    def _html_row(self, tag: str, row: Sequence[str]) -> str:
        cells = (
            f'<{tag} style="text-align:{"left" if side == "<" else "right"}">{_escape(cell)}</{tag}>'
            for side, cell in zip(self.align, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"


def _escape(text: str) -> str:
    return html.escape(printable(text))
