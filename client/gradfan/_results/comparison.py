"""Checks someone's own gradient against a measured one, in units of the measurement's error bars."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gradfan._display.reports import MOST_ROWS, counted
from gradfan._display.tables import Table, estimate, number, shown
from gradfan._inputs.labels import aligned, by_names
from gradfan._inputs.layout import Layout, PandasForm, is_pandas
from gradfan_core.arrays import Bools, Floats, to_json
from gradfan_core.entries import as_mapping, as_numbers, entry_names, positions
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.result import GradientResult

FALSE_ALARM = 0.01
"""The chance that a right gradient is called wrong, were all errors as large as their bars say."""
FREEDOM = 10
"""A bar rests on noise estimated from about this many residuals, so its tails are Student's."""
LOOSE = 0.1
"""An entry's check is called weak if a mistake of this share of its output's largest entry would pass."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How a gradient of your own compares with a measured one. It prints the entries that disagree.

    One right entry in twenty may lie outside its 95% bar. So an entry disagrees only beyond `threshold`
    bars, which is set for the number of entries so that a right gradient fails once in a hundred checks.

    Attributes:
        ok: Whether some entry could be checked, and none disagrees. The comparison itself is true if so.
        disagrees: For each entry, whether it disagrees.
        bars: For each entry, the size of the difference in error bars, or NaN if it was not checked.
        difference: Yours minus the measured gradient.
        threshold: The bars beyond which an entry disagrees.
    """

    ok: bool
    disagrees: Bools
    bars: Floats
    difference: NDArray[Any]
    threshold: float
    _yours: NDArray[Any] = field(repr=False)
    _result: GradientResult = field(repr=False)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return str(comparison_table(self))

    def _repr_html_(self) -> str:
        return comparison_table(self).html()

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: `ok`, `threshold`, the counts `checked` and `unchecked`, `bars`, and `disagreements`.

        Each disagreement has `output`, `parameter`, `yours`, `gradient`, `error` and `bars`, the worst first.
        """
        checked = int(np.count_nonzero(~np.isnan(self.bars)))
        return {
            "ok": self.ok,
            "threshold": self.threshold,
            "checked": checked,
            "unchecked": self.bars.size - checked,
            "bars": to_json(self.bars),
            "disagreements": [
                {name: _json(value) for name, value in entry.items()} for entry in _disagreements(self)
            ],
        }


def compare(result: GradientResult, gradient: Any, rtol: float) -> Comparison:
    from scipy.special import stdtrit

    if not (isinstance(rtol, int | float) and 0 <= rtol < math.inf):
        raise InvalidRequest(f"rtol must be a number that is not negative, not {rtol!r}")
    table = _as_table(result, gradient)
    yours = table.filled(np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        difference = yours - np.asarray(result.gradient)
        bar = np.hypot(np.asarray(result.error), rtol * np.abs(np.asarray(result.gradient)))
        bars = np.where(difference == 0, 0 * bar, np.abs(difference) / bar)
    # An adjoint code that gives NaN where there is a derivative is wrong, and must not pass as unchecked.
    bars[np.isnan(yours) & ~np.ma.getmaskarray(table) & np.isfinite(result.gradient)] = np.inf
    checked = int(np.count_nonzero(~np.isnan(bars)))
    # Bonferroni's correction for the number of entries.
    threshold = float(stdtrit(FREEDOM, 1 - FALSE_ALARM / 2 / max(checked, 1)) / stdtrit(FREEDOM, 0.975))
    disagrees = bars > threshold
    return Comparison(
        checked > 0 and not disagrees.any(), disagrees, bars, difference, threshold, yours, result
    )


def _labels(result: GradientResult) -> tuple[Sequence[str], Sequence[str]]:
    output_shape = result.gradient.shape[: result.gradient.ndim - result.x.ndim]
    return (
        result.outputs or entry_names("f", output_shape),
        result.parameters or entry_names("x", result.x.shape),
    )


def _as_table(result: GradientResult, gradient: Any) -> "np.ma.MaskedArray[Any, Any]":
    """The caller's gradient in the shape of ours, with what it leaves out masked."""
    outputs, parameters = _labels(result)
    table = np.ma.MaskedArray(np.zeros((len(outputs), len(parameters)), dtype=complex), mask=True)
    gradient = _by_label(gradient, vars(result).get("_form", Layout()), outputs, parameters)
    _place(table, gradient, (outputs, parameters), (None, None), result.gradient.shape)
    is_complex = table.data.imag.any() or np.iscomplexobj(result.gradient)
    return (table if is_complex else table.real).reshape(result.gradient.shape)


def _by_label(gradient: Any, layout: Layout, outputs: Sequence[str], parameters: Sequence[str]) -> Any:
    """With each pandas object in the order of x, or as a mapping that names its outputs or parameters."""
    what, form = "the gradient to compare", layout.form
    names = None if layout.shape else layout.names
    is_table = is_pandas(gradient) and gradient.ndim == 2
    x_is_table = isinstance(form, PandasForm) and form.columns is not None
    if is_table and not x_is_table and not set(outputs).isdisjoint(gradient.index):
        gradient = dict(gradient.iterrows())
    elif is_table and not x_is_table and set(outputs).isdisjoint(gradient.columns):
        if as_mapping(gradient) is None and len(gradient.columns) == len(parameters):
            # Outputs that have no names lie along the rows.
            return np.array([_by_label(row, layout, (), parameters) for _, row in gradient.iterrows()])
        return gradient
    by_output = None if is_table and x_is_table else as_mapping(gradient)
    if by_output and all(positions(outputs, str(key)) for key in by_output):
        return {key: _by_label(item, layout, (), parameters) for key, item in by_output.items()}
    if isinstance(gradient, list | tuple) and any(map(is_pandas, gradient)):
        return [np.asarray(by_names(what, aligned(what, row, form), names)) for row in gradient]
    if len(parameters) == 1:  # Any labels are those of the outputs.
        return gradient
    gradient = aligned(what, gradient, form)
    return gradient if as_mapping(gradient) is not None else by_names(what, gradient, names)


def _place(
    table: NDArray[Any],
    value: Any,
    labels: tuple[Sequence[str], Sequence[str]],
    chosen: tuple[list[int] | None, list[int] | None],
    shape: tuple[int, ...],
) -> None:
    """Writes `value` into the rows and columns that the keys above it have `chosen`."""
    if (mapping := as_mapping(value)) is not None:
        for key, item in mapping.items():
            rows, columns = (
                positions(names, str(key)) if at is None else []
                for names, at in zip(labels, chosen, strict=True)
            )
            if not (rows or columns):
                known = [name for names in labels for name in names[:10]]
                raise InvalidRequest(f"the gradient to compare has {key!r}, but the names are {known}")
            _place(table, item, labels, (rows, chosen[1]) if rows else (chosen[0], columns), shape)
        return
    block = np.ix_(
        *(range(len(names)) if at is None else at for names, at in zip(labels, chosen, strict=True))
    )
    k, n = table[block].shape
    if value is None:
        return
    numbers = _numbers(value)
    whole = chosen == (None, None)
    fits = (
        np.squeeze(numbers).shape in (_squeezed(shape), _squeezed((k, n))) if whole else numbers.size == k * n
    )
    if not fits:
        wanted = shape if whole else _squeezed((k, n))
        raise InvalidRequest(
            f"the gradient to compare has shape {numbers.shape}, where this one has {wanted}"
        )
    table[block] = numbers.reshape(k, n)


def _numbers(value: Any) -> "np.ma.MaskedArray[Any, Any]":
    """Masked where `value` is, or where it has None."""
    value = value.toarray() if hasattr(value, "toarray") else value  # One of SciPy's sparse matrices.
    numbers, left_out = as_numbers(value), np.ma.getmask(value)
    if numbers is None and isinstance(value, list | tuple | np.ndarray):
        items = np.array(value, dtype=object)
        left_out = np.reshape([item is None for item in items.flat], items.shape)
        numbers = as_numbers(np.where(left_out, 0, items))
    if numbers is None:
        raise InvalidRequest("the gradient to compare must be numbers, with None for an entry to leave out")
    return np.ma.MaskedArray(numbers, mask=left_out)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _disagreements(comparison: Comparison) -> list[dict[str, Any]]:
    result, bars = comparison._result, comparison.bars.ravel()
    outputs, parameters = _labels(result)
    return [
        {
            "output": outputs[entry // len(parameters)],
            "parameter": parameters[entry % len(parameters)],
            "yours": comparison._yours.flat[entry],
            "gradient": result.gradient.flat[entry],
            "error": result.error.flat[entry],
            "bars": bars[entry],
        }
        for entry in sorted(np.flatnonzero(comparison.disagrees).tolist(), key=lambda entry: -bars[entry])
    ]


def _json(value: Any) -> Any:
    if isinstance(value, str):
        return value
    return to_json([value.real, value.imag] if np.iscomplexobj(value) else value)


def comparison_table(comparison: Comparison, most: int | None = MOST_ROWS) -> Table:
    def row(entry: dict[str, Any]) -> list[str]:
        yours, ours, error = entry["yours"], entry["gradient"], entry["error"]
        cells = [f"{yours:.10g}", f"{ours:.10g}" if np.iscomplexobj(ours) else estimate(ours, error)]
        return [entry["output"], entry["parameter"], *cells, number(error, 2), number(entry["bars"], 3)]

    wrong, bars = _disagreements(comparison), comparison.bars
    checked = int(np.count_nonzero(~np.isnan(bars)))
    entries = f"{checked:,} {'entry' if checked == 1 else 'entries'}"
    limit = f"{comparison.threshold:.2g} error bars"
    if wrong:
        title = f"The gradients disagree in {len(wrong):,} of {entries}, by more than {limit}"
    elif checked:
        title = f"The gradients agree in {entries}, to within {np.nanmax(bars):.2g} of the {limit} allowed"
    else:
        title = "No entry could be checked"
    rows = [None if index is None else row(wrong[index]) for index in shown(len(wrong), most)]
    header = ["output", "parameter", "yours", "measured", "±error (95%)", "error bars"] if wrong else []
    return Table(title, header, "<<>>>>"[: len(header)], rows, _caveats(comparison, bars.size - checked))


def _caveats(comparison: Comparison, unchecked: int) -> list[str]:
    """Agreement within a wide bar shows little."""
    result = comparison._result
    size = np.where(result.x == 0, 1, np.abs(result.x)).ravel()
    slope, error = (
        np.abs(np.reshape(each, (-1, size.size))) * size for each in (result.gradient, result.error)
    )
    largest = np.nan_to_num(slope).max(axis=1, keepdims=True)
    is_weak = (comparison.threshold * error > LOOSE * largest) & (largest > 0)
    weak = int(np.count_nonzero(is_weak.ravel() & (comparison.bars.ravel() <= comparison.threshold)))
    notes = [
        unchecked and f"not checked: {unchecked:,}, for want of a number or of an error bar",
        weak and f"weak: {counted(weak, 'bar')} so wide that a mistake of {LOOSE:.0%} would pass",
        *(f"warning ({warning.code}): {warning.message}" for warning in result.warnings),
    ]
    return [note for note in notes if isinstance(note, str)]
