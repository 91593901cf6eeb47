"""Draws a fit: data against model, residuals, convergence and correlations."""

from typing import TYPE_CHECKING

import numpy as np

from gradfan._display.plots import draw_convergence, load_pyplot
from gradfan._display.reports import label
from gradfan._display.tables import printable
from gradfan_core.arrays import Floats
from gradfan_core.entries import IMAGINARY, REAL, whole_name
from gradfan_core.optimization.fit.result import FitResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 4  # Series may be in different units, so each has a panel of its own up to this many.
_MOST_LABELS = 30
_MOST_NUMBERS = 8  # Correlations are written in their cells up to this many parameters.
_Z95 = 1.96


def plot_fit(result: FitResult, figure: "Figure | None") -> "Figure":
    series = _series(result)
    panels = min(len(series), _MOST_PANELS)
    figure = figure or load_pyplot().figure(figsize=(11, 4.2 + 2.2 * panels), layout="constrained")
    columns = figure.add_gridspec(1, 2, width_ratios=[3, 2])
    left = columns[0].subgridspec(panels + 1, 1, height_ratios=[*[3 / panels**0.5] * panels, 1.5])
    right = columns[1].subgridspec(2, 1)
    models = [figure.add_subplot(left[row]) for row in range(panels)]
    residuals = figure.add_subplot(left[panels])
    for index, (name, at) in enumerate(series.items()):
        ax, colour = models[min(index, panels - 1)], f"C{index % 10}"
        along, is_curve = _abscissa(result, at, name)
        _draw_model(ax, result, at, along, colour, is_curve)
        residuals.plot(along, result.fun[at], "o", markersize=3, color=colour)
        ax.set_ylabel(printable(name if index < panels and name else "output"), parse_math=False)
        if not is_curve and result.outputs and len(at) <= _MOST_LABELS:
            names = [printable(result.outputs[position]) for position in at]
            ax.set_xticks(along, names, parse_math=False, rotation=30, ha="right")
    models[0].set_title("Data and model")
    handles, names = models[0].get_legend_handles_labels()
    models[0].legend(dict(zip(names, handles, strict=True)).values(), dict.fromkeys(names), frameon=False)
    residuals.axhline(0, color="0.5", linewidth=0.8)
    residuals.set_title("Residuals")
    residuals.set_ylabel("model − data" if result.uncertainty is None else "(model − data) / uncertainty")
    residuals.set_xlabel(printable(result.abscissa_name or "position"), parse_math=False)
    if len(series) == 1:
        residuals.set_xlim(models[0].get_xlim())
    convergence = figure.add_subplot(right[0], title="Convergence", ylabel="cost")
    draw_convergence(
        convergence, [each.round for each in result.history], [each.cost for each in result.history]
    )
    _draw_correlation(figure.add_subplot(right[1], title="Correlations"), result)
    return figure


def _series(result: FitResult) -> dict[str | None, list[int]]:
    """The positions of each array of outputs, or of its complex parts. Lone outputs are under None."""
    if result.outputs is None:
        return {"": list(range(result.prediction.size))}
    series: dict[str | None, list[int]] = {}
    for position, name in enumerate(result.outputs):
        whole = whole_name(name)
        part = next((part for part in (REAL, IMAGINARY) if name.endswith(part)), "")
        series.setdefault(None if whole == name else (whole + part).strip(), []).append(position)
    return series


def _abscissa(result: FitResult, at: list[int], name: str | None) -> tuple[Floats, bool]:
    """Where to draw these outputs, and whether a line may join them."""
    if result.abscissa is not None and np.isfinite(result.abscissa[at]).any():
        return result.abscissa[at], True
    return np.arange(len(at), dtype=float), name is not None


def _draw_model(
    ax: "Axes", result: FitResult, at: list[int], along: Floats, colour: str, is_curve: bool
) -> None:
    order = np.argsort(along, kind="stable")
    rows, along = np.array(at)[order], along[order]
    model, band = result.prediction[rows], _Z95 * result.prediction_stderr[rows]
    band = np.where(np.isfinite(band), band, np.nan)
    if is_curve:
        ax.plot(along, model, color=colour, label="model", zorder=3)
        ax.fill_between(
            along, model - band, model + band, color=colour, alpha=0.25, lw=0, label="its 95% band"
        )
    else:
        ax.errorbar(along + 0.1, model, band, fmt="s", color=colour, label="model, with its 95% interval")
    if result.data is not None:
        bars = None if result.uncertainty is None else result.uncertainty[rows]
        ax.errorbar(along, result.data[rows], bars, fmt="o", ms=3, color="0.2", elinewidth=0.6, label="data")


def _draw_correlation(ax: "Axes", result: FitResult) -> None:
    n = result.x.size
    correlation = np.full((n, n), np.nan) if result.correlation is None else result.correlation
    ax.set_facecolor("0.85")
    image = ax.imshow(correlation, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.8)
    if n <= _MOST_LABELS:
        names = [printable(label(result.parameters, axis)) for axis in range(n)]
        ax.set_xticks(range(n), names, parse_math=False, rotation=30, ha="right")
        ax.set_yticks(range(n), names, parse_math=False)
    if n <= _MOST_NUMBERS:
        for (row, column), value in np.ndenumerate(correlation):
            text, colour = "-" if np.isnan(value) else f"{value:.2f}", "w" if abs(value) > 0.6 else "k"
            ax.text(column, row, text, ha="center", va="center", color=colour, fontsize="small")
