"""What the table of each kind of result says. `most` is the number of rows before it is abridged."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gradfan._tables import Table, estimate, number, numbers, shown
from gradfan_core.evaluation import EvaluationResult
from gradfan_core.gradient.result import GradientResult, GradientWarning

MOST_ROWS = 20


def label(names: Sequence[str] | None, index: int, letter: str = "x") -> str:
    return f"{letter}[{index}]" if names is None else names[index]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def gradient_table(result: GradientResult, most: int | None = MOST_ROWS) -> Table:
    n = result.x.size
    gradient, error = np.atleast_2d(result.gradient, result.error)
    first = 0 if result.gradient.ndim == 2 else 1  # A scalar output needs no column.

    def row(entry: int) -> list[str]:
        output, axis = divmod(entry, n)
        return [
            label(result.outputs, output, "f"),
            label(result.parameters, axis),
            number(result.x[axis], 8),
            estimate(gradient[output, axis], error[output, axis]),
            number(error[output, axis], 2),
            number(result.sigma[axis], 3),
            result.status[axis],
        ][first:]

    rows = [None if entry is None else row(entry) for entry in shown(gradient.size, most)]
    subject = f" of {result.outputs[0]}" if first and result.outputs else ""
    cost = f"{counted(result.evaluations, 'evaluation')} in {counted(result.rounds, 'round')}"
    return Table(
        f"Gradient{subject} by {result.method}: {cost}, seed {result.seed}",
        ["output", "parameter", "x", "gradient", "±error (95%)", "sigma", "status"][first:],
        "<<>>>><"[first:],
        rows,
        _gradient_notes(result, abridged=None in rows),
    )


def _gradient_notes(result: GradientResult, abridged: bool) -> list[str]:
    noise = "unknown" if result.noise is None else f"{numbers(result.noise, 2)} ({result.noise_source})"
    figures = [
        None if result.value is None else f"value {numbers(result.value, 10)}",
        f"noise {noise}",
        None if result.variance_bound is None else f"variance bound {numbers(result.variance_bound, 3)}",
        None if result.bias_bound is None else f"bias bound {numbers(result.bias_bound, 3)}",
    ]
    notes = [", ".join(filter(None, figures))]
    if abridged:  # A failed coordinate may be among the rows left out.
        tally = ", ".join(f"{count:,} {status}" for status, count in Counter(result.status).items())
        notes.append(f"{counted(result.x.size, 'parameter')}: {tally}")
    return notes + _warned(result.warnings)


def _warned(warnings: Sequence[GradientWarning]) -> list[str]:
    return [f"warning ({warning['code']}): {warning['message']}" for warning in warnings]


def evaluation_table(result: EvaluationResult, most: int | None = MOST_ROWS) -> Table:
    rows = [
        None if index is None else [str(index), numbers(result.values[index], 10), result.errors[index] or ""]
        for index in shown(len(result.errors), most)
    ]
    failed = sum(error is not None for error in result.errors)
    title = f"{counted(len(result.errors), 'evaluation')}, {failed:,} failed"
    header = ["point", ", ".join(result.outputs or ["value"]), "error"]
    return Table(title, header, "><<", rows, _warned(result.warnings))


def minimum_table(result: Mapping[str, Any], most: int | None = MOST_ROWS) -> Table:
    def row(axis: int) -> list[str]:
        slope, error = result["jac"][axis], result["error"][axis]
        name = label(result["parameters"], axis)
        return [name, number(result["x"][axis], 10), estimate(slope, error), number(error, 2)]

    cost = f"{counted(result['nfev'], 'evaluation')} in {counted(result['rounds'], 'round')}"
    return Table(
        f"Lowest value {number(result['fun'], 10)}: {cost}, seed {result['seed']}",
        ["parameter", "x", "gradient", "±error (95%)"],
        "<>>>",
        [None if axis is None else row(axis) for axis in shown(len(result["x"]), most)],
        [f"{result['status']}: {result['message']}", *_warned(result["warnings"])],
    )
