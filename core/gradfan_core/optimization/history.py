"""The course of an optimisation, one line a batch, kept short enough to store with every interim result."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from gradfan_core.arrays import Floats, to_json

_LONGEST = 500
"""More lines than a plot can show."""
_MOST_PARAMETERS = 50
"""Beyond this, x would be most of a stored result."""

Line = TypeVar("Line")


class History(Generic[Line]):
    """When it is full, every other line goes. The first and the last always stay."""

    def __init__(self) -> None:
        self._lines: list[Line] = []

    def add(self, line: Line) -> None:
        if len(self._lines) >= _LONGEST:
            del self._lines[1:-1:2]
        self._lines.append(line)

    @property
    def lines(self) -> tuple[Line, ...]:
        return tuple(self._lines)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The best point after a batch. `violation` is None where there are no constraints."""

    round: int
    evaluations: int
    fun: float
    gradient_norm: float
    x: Floats | None
    violation: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "round": self.round,
            "evaluations": self.evaluations,
            "fun": self.fun,
            "gradient_norm": to_json(self.gradient_norm),
            "x": None if self.x is None else self.x.tolist(),
            "violation": self.violation,
        }


def if_short(x: Floats) -> Floats | None:
    """x as a line of the history holds it."""
    return x if x.size <= _MOST_PARAMETERS else None
