"""Results as pandas tables. pandas is loaded only when one is asked for."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gradfan_core.entries import entry_names
from gradfan_core.evaluation import EvaluationResult
from gradfan_core.gradient.result import GradientResult

if TYPE_CHECKING:
    import pandas


def gradient_frame(result: GradientResult) -> "pandas.DataFrame":
    outputs = _labels(result.outputs, "f", result.gradient.shape[: result.gradient.ndim - result.x.ndim])
    k, n = len(outputs), result.x.size
    return _frame(
        {
            "output": np.repeat(outputs, n),
            "parameter": _labels(result.parameters, "x", result.x.shape) * k,
            "x": np.tile(_column(result.x), k),
            "gradient": _column(result.gradient),
            "error": _column(result.error),
            "sigma": np.tile(_column(result.sigma), k),
            "status": result.status * k,
            **{f"error_{name}": _column(part) for name, part in result.error_parts.items()},
        }
    )


def evaluation_frame(result: EvaluationResult) -> "pandas.DataFrame":
    shape = result.values.shape[1:]
    values = np.asarray(result.values).reshape(len(result.errors), -1)
    frame = _frame(
        dict(zip(_labels(result.outputs, "f" if shape else "value", shape), values.T, strict=True))
    )
    frame.insert(frame.shape[1], "error", list(result.errors), allow_duplicates=True)
    return frame


def minimum_frame(result: Mapping[str, Any]) -> "pandas.DataFrame":
    names = _labels(result["parameters"], "x", result["x"].shape)
    return _frame({"parameter": names, **{name: _column(result[name]) for name in ("x", "jac", "error")}})


def fit_frame(result: Mapping[str, Any]) -> "pandas.DataFrame":
    names = _labels(result["parameters"], "x", result["x"].shape)
    columns = {name: _column(result[name]) for name in ("x", "stderr")}
    return _frame({"parameter": names, **columns, "status": result["parameter_status"]})


def _labels(names: Sequence[str] | None, letter: str, shape: tuple[int, ...]) -> list[str]:
    return list(names or entry_names(letter, shape))


def _column(array: Any) -> Any:
    return np.array(array).ravel()


def _frame(columns: dict[str, Any]) -> "pandas.DataFrame":
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: pip install pandas", name="pandas") from error
    return pandas.DataFrame(columns)
