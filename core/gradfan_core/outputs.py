"""What one run gives, and how the runs of a round become one table of values."""

import math
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gradfan_core.arrays import Bools, Floats

Output = float | Floats | dict[str, float]
"""A number, a one-dimensional array or named numbers, all finite."""

Cause = Literal["exception", "crash", "timeout", "exit", "output", "setup", "cluster"]


@dataclass(frozen=True)
class Failure:
    """Why a run has no value. `message` is one line; `output` is the traceback or the end of its output."""

    cause: Cause
    message: str
    output: str = ""
    exit_code: int | None = None
    folder: str | None = None

    def explain(self, lines: int = 20) -> str:
        """The message, then the last lines of the output and the folder, if there are any."""
        tail = self.output.rstrip().splitlines()[-lines:]
        kept = [f"Its folder is kept: {self.folder}"] if self.folder else []
        return "\n".join([self.message, *(line[:500] for line in tail), *kept])


def as_output(returned: object) -> Output | Failure:
    """What a simulator returned, in strict form, or why it is no value."""
    if isinstance(returned, float) and math.isfinite(returned):
        return float(returned)
    numbers = _real_numbers(list(returned.values()) if isinstance(returned, Mapping) else returned)
    if numbers is None or numbers.size == 0 or numbers.ndim > 1:
        expected = "a number, a flat sequence of numbers or {name: number}"
        return Failure("output", f"the simulator returned {reprlib.repr(returned)}, not {expected}")
    output: Output = numbers if numbers.ndim else float(numbers)
    if isinstance(returned, Mapping):
        output = dict(zip(map(str, returned), numbers.tolist(), strict=True))
    if not np.isfinite(numbers).all():
        quoted = reprlib.repr(output_to_json(output))
        return Failure("output", f"the simulator returned {quoted}, which is not finite")
    return output


def _real_numbers(returned: object) -> Floats | None:
    try:
        array = np.asarray(returned)
        if array.dtype.kind == "O" and not any(isinstance(item, str | bytes | None) for item in array.flat):
            return array.astype(float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        return None
    return array.astype(float) if array.dtype.kind in "iuf" else None


def output_to_json(output: Output) -> Any:
    return output.tolist() if isinstance(output, np.ndarray) else output


class Shape(NamedTuple):
    """The form of an objective's output. With `scalar`, the gradient is (n,) and not (1, n)."""

    size: int
    scalar: bool
    names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, output: Output) -> "Shape":
        if isinstance(output, dict):
            return cls(len(output), False, tuple(output))
        return cls(1, True) if isinstance(output, float) else cls(len(output), False)

    def row(self, output: Output) -> float | Floats | list[float] | None:
        """The numbers of an output in this shape's order, or None if it has another shape."""
        if not isinstance(output, dict):
            return output if Shape.of(output) == self else None
        if self.names is None or output.keys() != set(self.names):
            return None
        return [output[name] for name in self.names]

    def __str__(self) -> str:
        if self.names is not None:
            return "the outputs " + reprlib.repr(list(self.names))
        return "one number" if self.scalar else f"a sequence of {self.size}"


@dataclass(frozen=True)
class Values:
    """The answer to one round: a row for each point, all NaN where the run failed.

    Until some run of the job has succeeded, `shape` is None and `table` has one column.
    """

    table: Floats
    shape: Shape | None
    failures: Mapping[int, Failure]

    @property
    def ok(self) -> Bools:
        return ~np.isnan(self.table[:, 0])


def tabulate(answers: Sequence[Output | Failure], shape: Shape | None) -> Values:
    """Fails the answers that are not in `shape`.

    A job's shape is the commonest one in its first round with any value, so it does not depend on which
    run happened to end first.
    """
    if shape is None:
        shapes = Counter(Shape.of(answer) for answer in answers if not isinstance(answer, Failure))
        shape = shapes.most_common(1)[0][0] if shapes else None
    table = np.full((len(answers), shape.size if shape else 1), np.nan)
    failures = {}
    for index, answer in enumerate(answers):
        if isinstance(answer, Failure):
            failures[index] = answer
        elif shape is not None and (row := shape.row(answer)) is not None:
            table[index] = row
        else:
            message = f"the simulator returned {Shape.of(answer)}, where other runs returned {shape}"
            failures[index] = Failure("output", message)
    return Values(table, shape, failures)
