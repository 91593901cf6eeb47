"""The result of a minimisation, in SciPy's form."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from gradfan._plots import plot_history
from gradfan._reports import minimum_table
from gradfan_core.arrays import to_json
from gradfan_core.requests import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    _SciPyResult = dict[str, Any]  # SciPy's stubs have `status` as an integer, and none of our keys.
else:
    _SciPyResult = OptimizeResult

_ARRAYS = ("x", "jac", "error")


class Minimum(_SciPyResult):
    """An `OptimizeResult` that also has `error`, `rounds`, `seed`, `parameters`, `history` and `warnings`."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Minimum":
        return cls(fields | {name: np.array(fields[name], dtype=float) for name in _ARRAYS})

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with None for what is unknown."""
        return {name: to_json(value) if name in _ARRAYS else plain(value) for name, value in self.items()}

    def __repr__(self) -> str:
        return str(minimum_table(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """Without this, IPython prints any dict as a dict."""
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return minimum_table(self).html()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """The lowest value against the round. Needs matplotlib."""
        return plot_history(self["history"], ax)
