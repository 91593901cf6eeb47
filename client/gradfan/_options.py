"""The keyword options of the SDK, and their passage from loose Python values to a strict request."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.errors import InvalidRequest
from gradfan_core.jobs import Kind
from gradfan_core.requests import Request, plain

if TYPE_CHECKING:
    import scipy.optimize

Function: TypeAlias = Callable[..., object]
Point: TypeAlias = ArrayLike | Mapping[str, float]
Pair: TypeAlias = Sequence[float | None] | None
Bounds: TypeAlias = "Sequence[Pair] | Mapping[str, Pair] | np.ndarray[Any, Any] | scipy.optimize.Bounds"


class SimulatorOptions(TypedDict, total=False):
    """How a callable is run. For a named objective, its config says this."""

    seeded: bool
    timeout: float | None
    retries: int
    cpus: float
    gpus: float
    memory: int | str
    resources: Mapping[str, float]
    concurrency: int | None
    duplicate_stragglers: bool
    cache: bool
    version: str


class EvaluationOptions(SimulatorOptions, total=False):
    seed: int | None


class GradientOptions(EvaluationOptions, total=False):
    method: Literal["nmxfd", "refined", "forward", "central", "gsg", "cgsg"]
    sigma: Point | None
    m: int
    span: float
    noise: ArrayLike | None
    value: ArrayLike | None
    hessian_lipschitz: float | None
    bounds: "Bounds | None"
    max_evaluations: int | None


class MinimizationOptions(EvaluationOptions, total=False):
    bounds: "Bounds | None"
    max_rounds: int
    max_evaluations: int | None
    slots: int | None
    noise: float | None


def split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options of the request, and those of the simulator."""
    ours = SimulatorOptions.__optional_keys__
    request = {name: value for name, value in options.items() if name not in ours}
    return request, {name: plain(value) for name, value in options.items() if name in ours}


def as_points(points: Any) -> list[Any]:
    """A table of points as a list of them."""
    table = np.asarray(points).tolist() if hasattr(points, "__array__") else points
    rows = list(table) if isinstance(table, Iterable) and not isinstance(table, Mapping | str) else None
    # [1, 2, 3] could be one point or three, and a wrong guess would waste runs.
    if rows is None or any(map(is_number, rows[:1])):
        raise InvalidRequest(
            "points must be a list of points, as in [[1, 2], [3, 4]]: for just one, write [x]"
        )
    return rows


def is_number(x: object) -> bool:
    return isinstance(x, int | float) or getattr(x, "ndim", None) == 0


def make_request(kind: Kind, options: Mapping[str, Any], names: Sequence[str] | None) -> Request:
    """`names` is the order of the parameters, for `bounds` that are given by name."""
    from gradfan_core.kinds import REQUESTS  # It loads SciPy.

    fields = {name: _plain(value) for name, value in options.items() if value is not None}
    if is_number(fields.get("x")):
        fields["x"] = [fields["x"]]
    if "bounds" in fields and isinstance(fields.get("x"), list | dict):
        fields["bounds"] = _pairs(fields["bounds"], len(fields["x"]), names)
    return REQUESTS[kind].parse(fields)


def _plain(value: Any) -> Any:
    return plain(np.asarray(value) if hasattr(value, "__array__") else value)


def _in_order(by_name: dict[str, Any], names: Sequence[str] | None) -> list[Any]:
    if names is None:
        raise InvalidRequest("bounds has names, but the objective declares no parameters: give a list")
    if unknown := [name for name in by_name if name not in names]:
        raise InvalidRequest(f"bounds has unknown parameters {unknown[:10]}; there are {list(names[:20])}")
    return [by_name.get(name) for name in names]


def _pairs(bounds: Any, n: int, names: Sequence[str] | None) -> Any:
    """SciPy writes an open end as infinity, which JSON cannot."""
    if isinstance(bounds, dict):
        bounds = _in_order(bounds, names)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
        bounds *= n if len(bounds) == 1 else 1
    if not isinstance(bounds, list):
        return bounds
    return [_open_ends(pair) if isinstance(pair, list) and len(pair) == 2 else pair for pair in bounds]


def _open_ends(pair: list[Any]) -> list[Any]:
    low, high = pair
    return [None if low == -math.inf else low, None if high == math.inf else high]
