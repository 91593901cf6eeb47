"""The core's results, in their caller's shapes, with tables, plots and comparisons."""

from typing import Any

from gradfan._inputs.layout import Layout
from gradfan._results.evaluation import EvaluationResult
from gradfan._results.gradient import GradientResult
from gradfan_core.entries import entry_names

__all__ = ["EvaluationResult", "GradientResult", "decode"]


def decode(kind: str, fields: dict[str, Any], layout: Layout | None = None) -> Any:
    """Every result passes through its JSON form, so it is the same whichever way it was computed.

    `layout` is that of the caller's x. The result of a kind from a later release stays as JSON.
    Pickled results refer to this function by name.
    """
    layout = layout or Layout()
    if layout.shape is not None and fields.get("parameters") is None:
        fields = fields | {"parameters": list(entry_names("x", layout.shape))}
    match kind:
        case "gradient":
            return GradientResult._shaped(fields, layout)
        case "evaluation":
            return EvaluationResult._shaped(fields)
        case "minimization" | "fit":
            from gradfan._results.optimum import FitResult, MinimizationResult  # It loads scipy.optimize.

            return (FitResult if kind == "fit" else MinimizationResult)._shaped(fields, layout)
    return fields
