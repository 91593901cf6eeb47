"""Flattens what follows the form of the outputs, such as a fit's `data`, to the names that they get."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gradfan._inputs.labels import form_of, like_data
from gradfan._inputs.layout import is_pandas
from gradfan_core.entries import as_mapping, as_numbers, entry_names, leaves
from gradfan_core.errors import InvalidRequest


def flat_measurements(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a fit's fields that follow the form of its outputs."""
    data: Any = fields.get("data")
    uncertainty = fields.get("uncertainty")
    measured = {} if data is None else _read("data", data)
    flat = {} if data is None else {"data": _flat(measured)}
    if uncertainty is not None:
        stated = _read("uncertainty", like_data(uncertainty, form_of(data)))
        if stated.keys() == {""} and stated[""].ndim == 0:
            flat["uncertainty"] = stated[""]
        else:
            flat["uncertainty"] = _flat(
                {name: _like(each, measured.get(name)) for name, each in stated.items()}
            )
    if is_pandas(data) and "abscissa" not in fields and data.index.dtype.kind in "iuf":
        flat |= _abscissa(data, fields)
    return flat


def flat_outputs(option: str, value: Any) -> dict[str, float]:
    """A gradient's `value` or `noise` that has names, with one for each number."""
    flat: dict[str, float] = {}
    for name, array in _read(option, value).items():
        names = entry_names(name, array.shape, array.dtype.kind == "c")
        flat.update(zip(names, array.ravel().view(float).tolist(), strict=True))
    return flat


def _read(option: str, value: Any) -> dict[str, NDArray[Any]]:
    """Each array by its name, which is empty if there is no mapping. A gap is NaN."""
    arrays = {}
    for name, leaf in leaves(value):
        array = as_numbers(leaf)
        if array is None:
            array = as_numbers(_without_gaps(leaf))
        if array is None:
            where = f"{option}[{name!r}]" if name else option
            raise InvalidRequest(f"{where} must be numbers, with NaN or None where nothing was measured")
        arrays[name] = array
    return arrays


def _without_gaps(leaf: Any) -> Any:
    if is_pandas(leaf):
        return leaf.to_numpy(dtype=object, na_value=np.nan)
    array = np.array(leaf, dtype=object)
    return np.array([np.nan if item is None else item for item in array.flat], dtype=object).reshape(
        array.shape
    )


def _like(uncertainty: NDArray[Any], data: NDArray[Any] | None) -> NDArray[Any]:
    """A real uncertainty of a complex measurement holds for both of its parts."""
    if data is None or not (data.ndim > 1 or data.dtype.kind == "c"):
        return uncertainty
    try:
        if uncertainty.size == data.size and uncertainty.ndim == 1:
            uncertainty = uncertainty.reshape(data.shape)
        spread = np.broadcast_to(uncertainty, data.shape)
    except ValueError:
        raise InvalidRequest(f"uncertainty has shape {uncertainty.shape}, and data {data.shape}") from None
    return spread * (1 + 1j) if data.dtype.kind == "c" and spread.dtype.kind != "c" else spread


def _flat(arrays: Mapping[str, NDArray[Any]]) -> Any:
    """Entries of matrices go by name, so that a transposed one is refused and not fitted."""
    flat: dict[str, Any] = {}
    for name, array in arrays.items():
        is_complex = array.dtype.kind == "c"
        if not is_complex and not name and sum(length > 1 for length in array.shape) <= 1:
            return array.ravel().tolist()
        if not is_complex and array.ndim <= 1:
            flat[name] = array.tolist()
            continue
        whole = np.where(np.isnan(array), complex(np.nan, np.nan), array) if is_complex else array
        numbers = np.ascontiguousarray(whole).ravel().view(float).tolist()
        flat.update(zip(entry_names(name, array.shape, is_complex), numbers, strict=True))
    return flat


def _abscissa(data: Any, fields: Mapping[str, Any]) -> dict[str, Any]:
    """The index of a Series, or of a table whose columns are the outputs."""
    if (data.ndim == 2 and as_mapping(data) is None) or np.iscomplexobj(np.asarray(data)):
        return {}
    name = fields.get("abscissa_name", data.index.name)
    return {"abscissa": data.index.tolist(), "abscissa_name": None if name is None else str(name)[:200]}
