"""Draws results with matplotlib, which is loaded only when a plot is asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gradfan._display.reports import label, output_label
from gradfan._display.tables import printable
from gradfan_core.arrays import Floats, Ints
from gradfan_core.entries import arrays_in
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.result import GradientResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 30
_MOST_CURVES = 10  # matplotlib has this many colours.


def plot_gradient(result: GradientResult, ax: "Axes | None", output: int | str, scaled: bool) -> "Axes":
    size = np.where(result.x == 0, np.nan, np.abs(result.x)) if scaled else 1
    quantity = f"derivative{' × |x|' if scaled else ''}, with its 95% interval"
    if isinstance(output, str) and (rows := arrays_in(result.outputs or ()).get(output)) is not None:
        ax = _plot_curves(result, ax or _new_axes(height=4), rows.ravel(), size)
        ax.set_xlabel(printable(f"position in {output}"), parse_math=False)
        ax.set_ylabel(quantity)
        return ax
    row = _row(result, output)
    slope, error = np.atleast_2d(result.gradient)[row] * size, np.atleast_2d(result.error)[row] * size
    axes = np.argsort(-np.abs(slope), kind="stable")[:_MOST_BARS]
    names = [
        label(result.parameters, axis) + ("" if result.status[axis] == "ok" else f" ({result.status[axis]})")
        for axis in axes
    ]
    ax = ax or _new_axes(height=1.4 + 0.28 * len(axes))
    places = np.arange(len(axes))
    colours = ["C0" if result.status[axis] == "ok" else "C1" for axis in axes]
    ax.barh(places, slope[axes], xerr=error[axes], color=colours, height=0.6, capsize=3)
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.set_yticks(places, map(printable, names), parse_math=False)
    ax.set_ylim(len(axes) - 0.5, -0.5)
    ax.set_xlabel(quantity)
    subject = label(result.outputs, row, "f") if result.outputs or result.gradient.ndim == 2 else "f"
    part = f": the {len(axes)} largest of {slope.size:,} entries" if len(axes) < slope.size else ""
    ax.set_title(printable(f"Gradient of {subject}{part}"), parse_math=False)
    return ax


def _plot_curves(result: GradientResult, ax: "Axes", rows: Ints, size: Floats | int) -> "Axes":
    slope, error = result.gradient[rows] * size, result.error[rows] * size
    along = np.arange(len(rows))
    axes = np.argsort(-np.nan_to_num(np.abs(slope)).max(axis=0), kind="stable")[:_MOST_CURVES]
    lines = []
    for axis in axes:
        lines += ax.plot(along, slope[:, axis])
        low, high = slope[:, axis] - error[:, axis], slope[:, axis] + error[:, axis]
        ax.fill_between(along, low, high, color=lines[-1].get_color(), alpha=0.25, linewidth=0)
    legend = ax.legend(lines, [printable(label(result.parameters, axis)) for axis in axes], frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return ax


def plot_history(result: Mapping[str, Any], ax: "Axes | None") -> "Axes":
    ax = ax or _new_axes(height=3.5)
    history = result["history"]
    draw_convergence(ax, [entry["round"] for entry in history], [entry["fun"] for entry in history])
    if outside := [(entry["round"], entry["fun"]) for entry in history if entry.get("violation")]:
        ax.plot(*zip(*outside, strict=True), "x", color="C3", label="beyond a limit")
        ax.legend(frameon=False)
    name = "value" if result.get("output") is None else output_label(result["output"])
    ax.set_ylabel(printable(f"{'highest' if result.get('maximize') else 'lowest'} {name}"), parse_math=False)
    return ax


def draw_convergence(ax: "Axes", rounds: Sequence[int], values: Sequence[float]) -> None:
    ax.plot(rounds, values, marker="o", markersize=3, drawstyle="steps-post")
    if values and 0 < 100 * min(values) < max(values):
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("round")


def _row(result: GradientResult, output: int | str) -> int:
    count = len(np.atleast_2d(result.gradient))
    if result.outputs is not None and output in result.outputs:
        return result.outputs.index(output)
    if not isinstance(output, str) and 0 <= output < count:
        return output
    known = list(result.outputs[:20]) if result.outputs else f"0 to {count - 1}"
    raise InvalidRequest(f"there is no output {output!r}: the outputs are {known}")


def _new_axes(height: float) -> "Axes":
    ax: Axes = load_pyplot().subplots(figsize=(7, height), layout="constrained")[1]
    return ax


def load_pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "plots need matplotlib, which is gradfan's `plot` extra: pip install matplotlib",
            name="matplotlib",
        ) from error
    return pyplot
