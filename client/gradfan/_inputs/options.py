"""The passage of options from loose Python values, in their caller's shapes, to a flat and strict request."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gradfan._inputs.keywords import DEFAULTS, SimulatorOptions
from gradfan._inputs.labels import by_names, order_of
from gradfan._inputs.layout import Layout, is_number, is_pandas, read_point, rebuild
from gradfan._inputs.measurements import flat_measurements, flat_outputs
from gradfan_core.entries import arrays_in, as_mapping, as_numbers, positions
from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import Kind
from gradfan_core.requests import Request, plain

PER_PARAMETER = ("bounds", "sigma", "max_step")


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the request, and those of the simulator that differ from their defaults."""
    request, simulator = {}, {}
    for name, value in options.items():
        default = DEFAULTS.get(name)
        if name not in SimulatorOptions.__optional_keys__:
            request[name] = value
        elif value is not None and not (type(value) is type(default) and value == default):
            simulator[name] = value if name in ("args", "kwargs") else plain(value)
    return request, simulator


def read_points(points: Any) -> tuple[list[Any], Layout]:
    """A table of points as a list of flat ones, and the layout that they share."""
    table = np.asarray(points).tolist() if hasattr(points, "__array__") else points
    rows = list(table) if isinstance(table, Iterable) and not isinstance(table, Mapping | str) else None
    # [1, 2, 3] could be one point or three, and a wrong guess would waste runs.
    if rows is None or any(map(is_number, rows[:1])):
        raise InvalidRequest(
            "points must be a list of points, as in [[1, 2], [3, 4]]: for just one, write [x]"
        )
    layout = read_point(rows[0])[1] if rows else Layout()
    if layout.form is None and layout.names is None:
        return rows, layout
    return [read_point(_like_first(row, layout))[0] for row in rows], layout


def _like_first(point: Any, first: Layout) -> Any:
    """A later point with its pandas labels in the order of the first."""
    flat, layout = read_point(point)
    if (order := order_of(layout.form, first.form, "a point")) is None or first.form is None:
        return point
    numbers = list(flat.values()) if isinstance(flat, dict) else flat
    return rebuild(first.form, np.array(numbers)[order])


def make_request(
    kind: Kind, options: Mapping[str, Any], names: Sequence[str] | None, shape: tuple[int, ...] | None = None
) -> Request:
    """x is already flat. `names` is the order of the parameters, and `shape` what x had if it had axes."""
    from gradfan_core.kinds import REQUESTS  # It loads SciPy.

    fields = {name: value for name, value in options.items() if value is not None}
    for name in fields.keys() & PER_PARAMETER:
        if shape is None and _by_name(fields[name], names) is None:
            fields[name] = by_names(name, fields[name], names)
    if "bounds" in fields:
        x = _plain(fields.get("x"))
        n = len(names) if names else len(x) if isinstance(x, list | dict) else 0
        fields["bounds"] = _bounds(fields["bounds"], names, shape or (n,), as_least_squares=kind == "fit")
    for name in fields.keys() & {"sigma", "max_step"}:
        fields[name] = _per_parameter(name, fields[name], names, shape)
    for name in fields.keys() & {"noise", "value"}:
        numbers = as_numbers(fields[name])
        if kind == "gradient" and as_mapping(fields[name]) is not None:
            fields[name] = flat_outputs(name, fields[name])
        elif numbers is not None and (numbers.ndim > 1 or numbers.dtype.kind == "c"):
            fields[name] = numbers.ravel().view(float)
    if kind == "fit":
        fields |= flat_measurements(fields) | _log_and_priors(fields, names or ())
    return REQUESTS[kind].parse({name: _plain(value) for name, value in fields.items()})


def _plain(value: Any) -> Any:
    return plain(np.asarray(value) if hasattr(value, "__array__") else value)


def _by_name(value: Any, names: Sequence[str] | None) -> Mapping[Any, Any] | None:
    """A pandas object counts as a mapping only if its labels name parameters."""
    if not is_pandas(value):
        return as_mapping(value)
    if names is None or (set(names).isdisjoint(value.index) and not _groups(value.index, names)):
        return None
    return dict(zip(value.index, np.asarray(value), strict=True))


def _groups(keys: Iterable[Any], names: Sequence[str]) -> dict[str, Any]:
    """For each key that names an array or a mapping within x: the names of its entries, in its shape."""
    others = [key for key in set(keys).difference(names) if isinstance(key, str)]
    arrays = arrays_in(names) if others else {}
    found = {key: arrays.get(key, positions(names, key)) for key in others}
    return {key: np.array(names, dtype=object)[at] for key, at in found.items() if len(at)}


def _spread(option: str, value: Any, shape: tuple[int, ...]) -> list[Any]:
    """One for each entry of an array, in row-major order."""
    array = np.array(_plain(value), dtype=object)
    try:
        return list(np.broadcast_to(array, shape).flat)
    except ValueError:
        raise InvalidRequest(f"{option} has shape {array.shape}, which does not fit {shape}") from None


def _per_parameter(
    option: str, value: Any, names: Sequence[str] | None, shape: tuple[int, ...] | None
) -> Any:
    if (by_name := _by_name(value, names)) is None:
        if shape is None or np.array(_plain(value), dtype=object).shape in ((), (math.prod(shape),)):
            return value
        return _spread(option, value, shape)
    entries: dict[Any, Any] = {}
    groups = _groups(by_name, names or ())
    for key, group in groups.items():
        entries.update(zip(group.flat, _spread(f"{option}[{key!r}]", by_name[key], group.shape), strict=True))
    return entries | {key: item for key, item in by_name.items() if key not in groups}


def _log_and_priors(fields: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """The name of an array within x stands for each of its entries."""
    flat: dict[str, Any] = {}
    log = [fields["log"]] if isinstance(fields.get("log"), str) else _plain(fields.get("log"))
    if isinstance(log, list) and all(isinstance(key, str | int) for key in log):
        groups = _groups(log, names)
        flat["log"] = [name for key in log for name in (groups[key].flat if key in groups else [key])]
    if isinstance(priors := fields.get("priors"), Mapping):
        groups = _groups(priors, names)
        flat["priors"] = {}
        for key, group in groups.items():
            pairs = _pairs(f"priors[{key!r}]", priors[key], group.shape)
            flat["priors"].update(zip(group.flat, pairs, strict=True))
        flat["priors"] |= {key: prior for key, prior in priors.items() if key not in groups}
    return flat


def _bounds(bounds: Any, names: Sequence[str] | None, shape: tuple[int, ...], as_least_squares: bool) -> Any:
    """A pair for each entry of x. A fit also takes `(lows, highs)`, which is the form of `least_squares`."""
    if (by_name := _by_name(bounds, names)) is not None:
        bounds = _bounds_in_order(by_name, names)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = np.broadcast_arrays(bounds.lb, bounds.ub)
        is_flat = lower.ndim == 1 < lower.size and (len(shape) == 1 or lower.size == math.prod(shape))
        bounds = np.column_stack([lower, upper]) if is_flat else _pairs("bounds", (lower, upper), shape)
    elif len(shape) > 1 or (as_least_squares and _is_two_ends(bounds)):
        bounds = _pairs("bounds", bounds, shape)
    bounds = _plain(bounds)
    if not isinstance(bounds, list):
        return bounds
    return [_open_ends(pair) if isinstance(pair, list) and len(pair) == 2 else pair for pair in bounds]


def _bounds_in_order(by_name: Mapping[Any, Any], names: Sequence[str] | None) -> list[Any]:
    if names is None:
        raise InvalidRequest("bounds has names, but the objective declares no parameters: give a list")
    groups = _groups(by_name, names)
    known = {*names, *groups}
    if unknown := [name for name in by_name if name not in known]:
        raise InvalidRequest(f"bounds has unknown parameters {unknown[:10]}; there are {list(names[:20])}")
    entries: dict[Any, Any] = {}
    for key, group in groups.items():
        entries.update(zip(group.flat, _pairs(f"bounds[{key!r}]", by_name[key], group.shape), strict=True))
    return [by_name.get(name, entries.get(name)) for name in names]


def _is_two_ends(value: Any) -> bool:
    """Whether it is `(low, high)`, each a number or an array, and not a sequence of two pairs."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    if isinstance(value, list):
        return all(end is None or is_number(end) for end in value) and any(map(is_number, value))
    return not any(isinstance(end, tuple) for end in value)


def _pairs(option: str, value: Any, shape: tuple[int, ...]) -> list[Any]:
    """A pair for each entry of an array: from two ends, from one pair each, or from None for no pair."""
    if value is None:
        return [None] * math.prod(shape)
    if _is_two_ends(value):
        return [list(pair) for pair in zip(*(_spread(option, end, shape) for end in value), strict=True)]
    pairs = _plain(value)
    if np.array(pairs, dtype=object).shape == (*shape, 2):
        return list(np.array(pairs, dtype=object).reshape(-1, 2).tolist())
    if not isinstance(pairs, list) or len(pairs) != math.prod(shape):
        raise InvalidRequest(f"{option} must be one pair, or a pair for each entry of shape {shape}")
    return pairs


def _open_ends(pair: list[Any]) -> list[Any]:
    """SciPy writes an open end as infinity, which JSON cannot."""
    low, high = pair
    return [None if low == -math.inf else low, None if high == math.inf else high]
