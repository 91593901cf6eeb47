"""What a plan may know of an objective, and the request's x and bounds checked against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest

Bounds = Sequence[tuple[float | None, float | None] | None]


@dataclass(frozen=True)
class Parameter:
    """`scale` is a typical size. `format` is a format spec, such as "10.4e", that rounds what is written."""

    name: str
    lower: float | None = None
    upper: float | None = None
    scale: float | None = None
    format: str | None = None


@dataclass(frozen=True)
class Problem:
    """`outputs` are the declared names. One declared output is a number, and its gradient has shape (n,)."""

    parameters: tuple[Parameter, ...] | None = None
    outputs: tuple[str, ...] | None = None
    seeded: bool = False


@dataclass(frozen=True)
class Domain:
    """A point and its surroundings. Open bounds are infinite, and a scale that was not given is NaN."""

    x: Floats
    lower: Floats
    upper: Floats
    scale: Floats
    names: tuple[str, ...] | None
    formats: Mapping[int, str]

    def label(self, axis: int) -> str:
        return f"x[{axis}]" if self.names is None else self.names[axis]


def locate(problem: Problem, x: Sequence[float] | Mapping[str, float], bounds: Bounds | None) -> Domain:
    """Raises `InvalidRequest` unless x fits the parameters and lies within both sets of bounds."""
    vector = _in_order(problem, x)
    parameters = problem.parameters or ()
    lower, upper, scale = (np.full(vector.size, fill) for fill in (-np.inf, np.inf, np.nan))
    if parameters:
        declared = np.array([(p.lower, p.upper, p.scale) for p in parameters], dtype=float)
        lower, upper, scale = np.fmax(lower, declared[:, 0]), np.fmin(upper, declared[:, 1]), declared[:, 2]
    if bounds is not None:
        if len(bounds) != vector.size:
            raise InvalidRequest(
                f"bounds needs one pair for each entry of x: {vector.size}, not {len(bounds)}"
            )
        asked = np.array([pair or (None, None) for pair in bounds], dtype=float)
        lower, upper = np.fmax(lower, asked[:, 0]), np.fmin(upper, asked[:, 1])
    formats = {axis: p.format for axis, p in enumerate(parameters) if p.format}
    domain = Domain(vector, lower, upper, scale, tuple(p.name for p in parameters) or None, formats)
    for axis in np.flatnonzero((vector < lower) | (vector > upper))[:1]:
        span = f"[{float(lower[axis])!r}, {float(upper[axis])!r}]"
        if lower[axis] > upper[axis]:
            raise InvalidRequest(f"the bounds of {domain.label(axis)}, {span}, are empty: low is above high")
        raise InvalidRequest(f"{domain.label(axis)} = {float(vector[axis])!r} is outside its bounds {span}")
    return domain


def _in_order(problem: Problem, x: Sequence[float] | Mapping[str, float]) -> Floats:
    names = [parameter.name for parameter in problem.parameters or ()]
    if isinstance(x, Mapping):
        if not names:
            raise InvalidRequest("x has names, but the objective declares no parameters: give x as a list")
        unknown, missing = sorted(x.keys() - set(names)), [name for name in names if name not in x]
        if unknown:
            raise InvalidRequest(f"x has unknown parameters {unknown[:10]}; the objective has {names[:20]}")
        if missing:
            raise InvalidRequest(f"x lacks the parameters {missing[:20]}")
        x = [x[name] for name in names]
    if names and len(x) != len(names):
        raise InvalidRequest(f"x has {len(x)} entries, but the objective takes {len(names)}: {names[:20]}")
    return np.array(x, dtype=float)
