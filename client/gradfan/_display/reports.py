"""What the table of each kind of result says. `most` is the number of rows before it is abridged."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gradfan._display.tables import MOST_NUMBERS, UNKNOWN, Table, estimate, number, numbers, shown
from gradfan_core.evaluation import EvaluationResult
from gradfan_core.gradient.result import GradientResult, GradientWarning

MOST_ROWS = 20


def label(names: Sequence[str] | None, index: int, letter: str = "x") -> str:
    name = f"[{index}]" if names is None else names[index]
    return letter + name if name.startswith("[") else name


def output_label(key: str) -> str:
    """A minimisation names an output that has no name by its position."""
    return f"f[{key}]" if key.isdecimal() else label([key], 0, "f")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def gradient_table(result: GradientResult, most: int | None = MOST_ROWS) -> Table:
    result = vars(result).get("_flat", result)
    n = result.x.size
    gradient, error = np.atleast_2d(result.gradient, result.error)
    parts = {name: np.atleast_2d(part) for name, part in result.error_parts.items() if np.any(part > 0)}
    first = 0 if result.gradient.ndim == 2 else 1  # A scalar output needs no column.

    def row(entry: int) -> list[str]:
        output, axis = divmod(entry, n)
        return [
            label(result.outputs, output, "f"),
            label(result.parameters, axis),
            number(result.x[axis], 8),
            estimate(gradient[output, axis], error[output, axis]),
            number(error[output, axis], 2),
            *(number(part[output, axis], 2) for part in parts.values()),
            number(result.sigma[axis], 3),
            result.status[axis],
        ][first:]

    rows = [None if entry is None else row(entry) for entry in shown(gradient.size, most)]
    subject = f" of {result.outputs[0]}" if first and result.outputs else ""
    cost = f"{counted(result.evaluations, 'evaluation')} in {counted(result.rounds, 'round')}"
    return Table(
        f"Gradient{subject} by {result.method}: {cost}, seed {result.seed}",
        [
            "output",
            "parameter",
            "x",
            "gradient",
            "±error (95%)",
            *(f"({name})" for name in parts),
            "sigma",
            "status",
        ][first:],
        f"<<>>>{'>' * len(parts)}><"[first:],
        rows,
        _gradient_notes(result, abridged=None in rows),
    )


def _gradient_notes(result: GradientResult, abridged: bool) -> list[str]:
    noise = "unknown" if result.noise is None else f"{numbers(result.noise, 2)} ({result.noise_source})"
    figures = [
        {None: None, True: "tolerance met", False: "tolerance NOT met"}[result.tolerance_met],
        None if result.value is None else f"value {numbers(result.value, 10)}",
        f"noise {noise}",
        None if result.variance_bound is None else f"variance bound {numbers(result.variance_bound, 3)}",
        None if result.bias_bound is None else f"bias bound {numbers(result.bias_bound, 3)}",
    ]
    notes = [", ".join(filter(None, figures))]
    if abridged:  # A failed coordinate may be among the rows left out.
        tally = ", ".join(f"{count:,} {status}" for status, count in Counter(result.status).items())
        outputs = f"{counted(len(result.gradient), 'output')}, " if result.gradient.ndim == 2 else ""
        notes.append(f"{outputs}{counted(result.x.size, 'parameter')}: {tally}")
    return notes + warning_lines(result.warnings)


def warning_lines(warnings: Sequence[GradientWarning]) -> list[str]:
    return [f"warning ({warning['code']}): {warning['message']}" for warning in warnings]


def evaluation_table(result: EvaluationResult, most: int | None = MOST_ROWS) -> Table:
    result = vars(result).get("_flat", result)
    rows = [
        None if index is None else [str(index), numbers(result.values[index], 10), result.errors[index] or ""]
        for index in shown(len(result.errors), most)
    ]
    failed = sum(error is not None for error in result.errors)
    title = f"{counted(len(result.errors), 'evaluation')}, {failed:,} failed"
    names = result.outputs or ["value"]
    outputs = [
        "..." if index is None else label(names, index, "f") for index in shown(len(names), MOST_NUMBERS)
    ]
    header = ["point", ", ".join(outputs), "error"]
    return Table(title, header, "><<", rows, warning_lines(result.warnings))


def minimum_table(result: Mapping[str, Any], most: int | None = MOST_ROWS) -> Table:
    x, slope, error = (np.ravel(result[name]) for name in ("x", "jac", "error"))

    def row(axis: int) -> list[str]:
        name = label(result["parameters"], axis)
        return [name, number(x[axis], 10), estimate(slope[axis], error[axis]), number(error[axis], 2)]

    subject = "value" if result.get("output") is None else output_label(result["output"])
    best = f"{'Highest' if result.get('maximize') else 'Lowest'} {subject} {number(result['fun'], 10)}"
    if result["status"] == "infeasible":
        best = f"No feasible point. The least violating has {subject} {number(result['fun'], 10)}"
    elif not result["success"]:
        best += " so far"
    return Table(
        f"{best}: {_cost(result)}",
        ["parameter", "x", "gradient", "±error (95%)"],
        "<>>>",
        [None if axis is None else row(axis) for axis in shown(x.size, most)],
        [f"{result['status']}: {result['message']}", *warning_lines(result["warnings"])],
        _constraint_table(result, most) if result.get("constraints") else None,
    )


def _constraint_table(result: Mapping[str, Any], most: int | None) -> Table:
    def state(name: str) -> str:
        value, (low, high) = result["constraints"][name], result["limits"][name]
        is_beyond = (low is not None and value < low) or (high is not None and value > high)
        # A minimisation that converged is beyond a limit by no more than its noise.
        return (
            "violated" if is_beyond and not result["success"] else "binding" if name in binding else "slack"
        )

    def row(name: str) -> list[str]:
        limits = ["" if limit is None else number(limit, 8) for limit in result["limits"][name]]
        value, multiplier = number(result["constraints"][name], 8), number(result["multipliers"].get(name), 4)
        return [output_label(name), value, *limits, multiplier, state(name)]

    binding, names = set(result["binding"]), list(result["constraints"])
    rows: list[list[str] | None] = []
    if most is not None and len(names) > most:  # Those that matter come first.
        names = sorted(names, key=lambda name: ("violated", "binding", "slack").index(state(name)))[:most]
        rows = [None]
    header = ["constraint", "value", "low", "high", "multiplier", "state"]
    return Table("", header, "<>>>><", [*map(row, names), *rows])


def fit_table(result: Mapping[str, Any], most: int | None = MOST_ROWS) -> Table:
    x, stderr = np.ravel(result["x"]), np.ravel(result["stderr"])

    def row(axis: int) -> list[str]:
        status = result["parameter_status"][axis]
        error = "not determined" if np.isinf(stderr[axis]) else f"± {number(stderr[axis], 2)}"
        if np.isnan(stderr[axis]):  # Nothing has shown yet whether the data determine it.
            error, status = UNKNOWN, UNKNOWN if status == "ok" else status
        value = estimate(x[axis], stderr[axis])
        return [label(result["parameters"], axis), value, "" if status == "fixed" else error, status]

    measured = int(np.count_nonzero(~np.isnan(result["fun"])))
    scatter, freedom = number(result["residual_std"], 3), f"{counted(result['dof'], 'degree')} of freedom"
    if result["uncertainty"] is not None:
        scatter += " times the stated uncertainty"
    notes = [f"cost {number(result['cost'])}"]
    if number(result["residual_std"]) != UNKNOWN:
        notes[0] += f"; the residuals scatter by {scatter}, on {freedom}"
    if most is not None and x.size > most:
        tally = Counter(result["parameter_status"])
        notes.append(", ".join(f"{count:,} {status}" for status, count in tally.items()))
    is_unfinished = result["status"] in ("running", "cancelled")
    caveat = "" if result["success"] else " so far" if is_unfinished else ", not converged"
    return Table(
        f"Fit to {counted(measured, 'measurement')}{caveat}: {_cost(result)}",
        ["parameter", "value", "standard error", "status"],
        "<><<",
        [None if axis is None else row(axis) for axis in shown(x.size, most)],
        [*notes, f"{result['status']}: {result['message']}", *warning_lines(result["warnings"])],
    )


def _cost(result: Mapping[str, Any]) -> str:
    runs, rounds = counted(result["nfev"], "evaluation"), counted(result["rounds"], "round")
    return f"{runs} in {rounds}, seed {result['seed']}"
