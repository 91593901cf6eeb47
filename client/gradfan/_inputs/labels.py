"""Matches pandas objects by their labels where those give no names: numbers, times, and the rows of tables.

The index 0, 1, 2, … that pandas gives by default counts as labels only against the same labels.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gradfan._inputs.layout import Form, PandasForm, is_pandas, rebuild
from gradfan_core.entries import as_mapping
from gradfan_core.errors import InvalidRequest


def has_labels(value: Any) -> bool:
    return is_pandas(value) or (isinstance(value, tuple) and any(map(is_pandas, value)))


def form_of(value: Any) -> Form:
    """Its labels alone."""
    if isinstance(value, Mapping):
        return {key: form_of(item) for key, item in value.items()}
    return PandasForm(value.index, value.columns if value.ndim == 2 else None) if is_pandas(value) else ()


def aligned(option: str, value: Any, form: "Form | None", is_part: bool = False) -> Any:
    """`value` in the order of x. It keeps only those labels that may be names of parameters.

    Raises `InvalidRequest` where the two have different labels.
    """
    if isinstance(value, tuple) and has_labels(value):
        return tuple(aligned(option, end, form, is_part) for end in value)
    if isinstance(form, dict) and isinstance(value, Mapping):
        return {key: aligned(f"{option}[{key!r}]", part, form.get(key), True) for key, part in value.items()}
    if not (isinstance(form, PandasForm) and is_pandas(value)):
        return value
    if not is_part and form.columns is None and _are_names(form.index) and _are_names(value.index):
        return value
    if value.ndim == 1 and form.columns is not None:  # It is broadcast as a row.
        return np.asarray(_along(option, value, form.columns, 0, "x"))
    return np.asarray(_like(option, value, form, "x"))


def like_data(uncertainty: Any, form: Form) -> Any:
    """In the order of the data, with its labels."""
    form = _by_column(form)
    if (parts := as_mapping(uncertainty)) is not None:
        if isinstance(form, dict):
            return {key: like_data(part, form.get(key, ())) for key, part in parts.items()}
        return {key: like_data(part, form) for key, part in parts.items()}
    form = _only_part(form)
    if isinstance(form, PandasForm) and is_pandas(uncertainty):
        return _like("uncertainty", uncertainty, form, "data")
    return uncertainty


def by_names(option: str, value: Any, names: Sequence[str] | None) -> Any:
    """`value` in the order of the parameters, for what is then taken by position."""
    if isinstance(value, tuple) and has_labels(value):
        return tuple(by_names(option, end, names) for end in value)
    if names is None or not is_pandas(value):
        return value
    places = {str(label): place for place, label in enumerate(value.index)}
    if len(places) == len(value) and places.keys() == set(names):
        return np.asarray(value)[[places[name] for name in names]]
    if _is_default(value.index):
        return value
    raise InvalidRequest(_mismatch(option, value.index, "x", names))


def order_of(earlier: "Form | None", form: "Form | None", option: str = "previous") -> list[int] | None:
    """Where each entry of x lay in an earlier x that has its pandas labels in another order, or else None."""
    if earlier is None or form is None or not (_has_pandas(earlier) and _has_pandas(form)):
        return None
    places = rebuild(earlier, np.arange(float(_size(earlier))))
    order = _ravelled(aligned(option, places, form), form)
    return order if order and order != sorted(order) and len(order) == _size(earlier) else None


@dataclass(frozen=True, eq=False)
class OutputLabels:
    """Those of an `option` that meets the outputs by position. Data folders hold pickles of this."""

    option: str
    form: Form

    def matched(self, returned: Any) -> Any:
        return _matched(self.option, returned, self.form)


def output_labels(fields: Mapping[str, Any]) -> tuple[OutputLabels, ...]:
    uncertainty = ("uncertainty",) if not _has_pandas(form_of(fields.get("data"))) else ()
    options = ("data", *uncertainty, "value", "noise")
    forms = {option: form_of(fields.get(option)) for option in options}
    return tuple(OutputLabels(option, form) for option, form in forms.items() if _has_pandas(form, True))


def _matched(option: str, returned: Any, form: Form) -> Any:
    form = _by_column(form)
    if isinstance(form, dict) and (parts := as_mapping(returned)) is not None:
        return {key: _matched(option, part, form.get(key, ())) for key, part in parts.items()}
    form = _only_part(form)
    if not (isinstance(form, PandasForm) and is_pandas(returned)):
        return returned
    for axis, (own, wanted) in enumerate(zip(returned.axes, (form.index, form.columns), strict=False)):
        if wanted is None or _are_names(own) or own.equals(wanted) or not _are_same(own, wanted):
            continue
        # A gradient's rows keep the order of f, and a default index may be meant as positions.
        if option != "data" or _is_default(own) or _is_default(wanted):
            raise ValueError(
                f"the outputs are labelled {_listed(own)}, but {option} has those labels in another order, "
                f"{_listed(wanted)}: put them in one order, or give {option} as an array"
            )
        returned = returned.reindex(wanted, axis=axis)
    return returned


def _by_column(form: Form) -> Form:
    if isinstance(form, PandasForm) and form.columns is not None and _are_names(form.columns):
        return dict.fromkeys(form.columns, PandasForm(form.index))
    return form


def _only_part(form: Form) -> Form:
    """One column of data may have a heading, though what it is matched with has none."""
    return next(iter(form.values())) if isinstance(form, dict) and len(form) == 1 else form


def _like(option: str, value: Any, form: PandasForm, owner: str) -> Any:
    value = _along(option, value, form.index, 0, owner)
    is_table = value.ndim == 2 and form.columns is not None
    return _along(option, value, form.columns, 1, owner) if is_table else value


def _along(option: str, value: Any, wanted: Any, axis: int, owner: str) -> Any:
    own = value.axes[axis]
    if own.equals(wanted):
        return value
    if _are_same(own, wanted):
        return value.reindex(wanted, axis=axis)
    if _is_default(own) or _is_default(wanted):
        return value
    raise InvalidRequest(_mismatch(option, own, owner, wanted))


def _mismatch(option: str, own: Any, owner: str, wanted: Any) -> str:
    return (
        f"{option} has the labels {_listed(own)}, but {owner} has {_listed(wanted)}: "
        "give the same labels, or an array to match by position"
    )


def _listed(labels: Any) -> str:
    return f"[{', '.join(map(str, labels[:6]))}{', …' * (len(labels) > 6)}]"


def _are_same(own: Any, wanted: Any) -> bool:
    return bool(own.is_unique and len(own) == len(wanted) and set(own) == set(wanted))


def _are_names(labels: Any) -> bool:
    return bool(labels.is_unique) and all(isinstance(label, str) for label in labels)


def _is_default(labels: Any) -> bool:
    return bool(labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels))))


def _has_pandas(form: Form, without_names: bool = False) -> bool:
    if isinstance(form, dict):
        return any(_has_pandas(part, without_names) for part in form.values())
    return isinstance(form, PandasForm) and not (without_names and _are_names(form.index))


def _size(form: Form) -> int:
    if isinstance(form, dict):
        return sum(map(_size, form.values()))
    if isinstance(form, tuple):
        return int(np.prod(form))
    return len(form.index) * (1 if form.columns is None else len(form.columns))


def _ravelled(places: Any, form: Form) -> list[int]:
    if isinstance(form, dict) and isinstance(places, dict):
        return [place for key in form if key in places for place in _ravelled(places[key], form[key])]
    return [] if isinstance(places, dict) else [int(place) for place in np.ravel(places)]
