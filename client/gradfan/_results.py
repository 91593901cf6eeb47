"""The core's results, with what a person at a prompt or in a notebook expects of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gradfan._plots import plot_gradient
from gradfan._reports import evaluation_table, gradient_table
from gradfan_core import evaluation
from gradfan_core.gradient import result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class GradientResult(result.GradientResult):
    """A gradient, with everything that says how far to trust it. It cannot be changed.

    `gradient` and `error`, the half-width of its 95% interval, have shape (n,), or (k, n) for k outputs.
    `status` and `warnings` tell of trouble. What cannot be known is NaN in an array and None otherwise.
    """

    def __repr__(self) -> str:
        return str(gradient_table(self))

    def _repr_html_(self) -> str:
        return gradient_table(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        return decode, ("gradient", self.to_dict())  # Pickle alone would make the arrays writeable.

    def plot(self, ax: "Axes | None" = None, *, output: int | str = 0, scaled: bool = False) -> "Axes":
        """Bars with their errors, for one `output`. Needs matplotlib.

        `scaled` multiplies each entry by |x|, so that units can be compared. At x = 0 there is then no bar.
        """
        return plot_gradient(self, ax, output, scaled)


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult(evaluation.EvaluationResult):
    """The values, a row for each point and NaN where the run failed. It can be used as that array.

    `errors` has the reason for each failed run, and None for the others.
    """

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        return self.values[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __repr__(self) -> str:
        return str(evaluation_table(self))

    def _repr_html_(self) -> str:
        return evaluation_table(self).html()

    def __reduce__(self) -> tuple[Any, ...]:
        return decode, ("evaluation", self.to_dict())


def decode(kind: str, fields: dict[str, Any]) -> Any:
    """Every result passes through its JSON form, so it is the same whichever way it was computed."""
    if kind == "minimization":
        from gradfan._minimum import Minimum  # It loads scipy.optimize.

        return Minimum.from_dict(fields)
    if kind not in ("gradient", "evaluation"):
        return fields  # A kind from a later release.
    return (GradientResult if kind == "gradient" else EvaluationResult).from_dict(fields)
