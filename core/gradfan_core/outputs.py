"""What one run gives, and how the runs of a round become one table of values."""

import math
import reprlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from gradfan_core.arrays import Bools, Floats, to_json
from gradfan_core.entries import as_mapping, as_numbers, flatten, whole_name

Output = float | Floats | dict[str, float]
"""A number, a one-dimensional array or named numbers. None is infinite, and not all are NaN."""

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
    """What a simulator returned, in strict form, or why it is no value.

    Anything but a real number or a flat sequence of them becomes named entries. One run cannot tell whether
    a NaN among its numbers is a failure or a missing output: `tabulate` decides that.
    """
    if isinstance(returned, float) and math.isfinite(returned):
        return float(returned)
    output = _strict(returned)
    numbers = np.asarray([] if output is None else _numbers(output))
    if output is None or numbers.size == 0:
        expected = "a number, an array of numbers or {name: number or array}"
        return Failure("output", f"the simulator returned {reprlib.repr(returned)}, not {expected}")
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        quoted = reprlib.repr(output.tolist() if isinstance(output, np.ndarray) else output)
        return Failure("output", f"the simulator returned {quoted}, which is not finite")
    return output


def _strict(returned: object) -> Output | None:
    if as_mapping(returned) is not None:
        return flatten(returned)
    array = as_numbers(returned)
    if array is None:
        return None
    if array.ndim > 1 or array.dtype.kind == "c":
        return flatten(array)
    return array if array.ndim else float(array)


def _numbers(output: Output) -> float | Floats | list[float]:
    return list(output.values()) if isinstance(output, dict) else output


def has_nan(output: Output) -> bool:
    return not isinstance(output, float) and bool(np.isnan(_numbers(output)).any())


def output_to_json(output: Output) -> Any:
    """With None for NaN."""
    if isinstance(output, dict):
        return {name: None if math.isnan(number) else number for name, number in output.items()}
    return to_json(output) if isinstance(output, np.ndarray) else output


class Shape(NamedTuple):
    """The form of an objective's output. With `scalar`, the gradient is (n,) and not (1, n).

    `missing` holds the positions of the outputs that were NaN in every run so far. From round to round it
    can only shrink.
    """

    size: int
    scalar: bool
    names: tuple[str, ...] | None = None
    missing: tuple[int, ...] = ()

    @classmethod
    def of(cls, output: Output) -> "Shape":
        if isinstance(output, dict):
            return cls(len(output), False, tuple(output))
        return cls(1, True) if isinstance(output, float) else cls(len(output), False)

    def row(self, output: Output) -> float | Floats | list[float] | None:
        """The numbers of an output in this shape's order, or None if it has another shape."""
        if not isinstance(output, dict):
            return output if Shape.of(output) == self._replace(missing=()) else None
        if self.names is None or output.keys() != set(self.names):
            return None
        return [output[name] for name in self.names]

    def label(self, position: int) -> str:
        name = f"[{position}]" if self.names is None else self.names[position]
        return f"f{name}" if name.startswith("[") else name

    def describe_missing(self) -> str:
        """The message of the `missing_output` warning."""
        listed = ", ".join(map(self.label, self.missing[:8]))
        more = f" and {len(self.missing) - 8} more" if len(self.missing) > 8 else ""
        return f"no run gave a number for {listed}{more}, only NaN. The other outputs are not affected."

    def __str__(self) -> str:
        if self.names is not None:
            return "the outputs " + reprlib.repr(list(self.names))
        return "one number" if self.scalar else f"a sequence of {self.size}"


@dataclass(frozen=True)
class Values:
    """The answer to one round: a row for each point, all NaN where the run failed.

    In the other rows only the columns of `shape.missing` are NaN.
    Until some run of the job has succeeded, `shape` is None and `table` has one column.
    """

    table: Floats
    shape: Shape | None
    failures: Mapping[int, Failure]

    @property
    def ok(self) -> Bools:
        return ~np.asarray(np.isnan(self.table).all(axis=1))


def tabulate(answers: Sequence[Output | Failure], shape: Shape | None) -> Values:
    """Fails the answers that are not in `shape`, or have NaN where some run of the job has a number.

    A job's shape is the commonest one in its first round with any value, so it does not depend on which
    run happened to end first.
    """
    if shape is None:
        shapes = Counter(Shape.of(answer) for answer in answers if not isinstance(answer, Failure))
        if shapes:
            commonest = shapes.most_common(1)[0][0]
            shape = commonest._replace(missing=tuple(range(commonest.size)))
    table = np.full((len(answers), shape.size if shape else 1), np.nan)
    failures = {}
    for index, answer in enumerate(answers):
        if isinstance(answer, Failure):
            failures[index] = answer
            continue
        assert shape is not None
        if (row := shape.row(answer)) is not None:
            table[index] = row
        else:
            failures[index] = Failure("output", _difference(Shape.of(answer), shape))
    if shape is None:
        return Values(table, None, failures)
    gaps = np.isnan(table)
    never = gaps.all(axis=0)
    shape = shape._replace(missing=tuple(column for column in shape.missing if never[column]))
    gaps[:, list(shape.missing)] = False
    for index in np.flatnonzero(gaps.any(axis=1)).tolist():
        if index not in failures:
            label = shape.label(int(gaps[index].argmax()))
            failures[index] = Failure(
                "output", f"the simulator returned nan for {label}, which is not finite"
            )
            table[index] = np.nan
    return Values(table, shape, dict(sorted(failures.items())))


def _difference(odd: Shape, usual: Shape) -> str:
    counts, usual_counts = (Counter(map(whole_name, shape.names or ())) for shape in (odd, usual))
    for name, count in counts.items():
        if name in usual_counts and count != usual_counts[name]:
            return f"{name or 'the output'} has {count} values, where other runs gave {usual_counts[name]}"
    return f"the simulator returned {odd}, where other runs returned {usual}"
