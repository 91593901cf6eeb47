"""What a plan may know of an objective, and the request's x and bounds checked against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.errors import InvalidRequest

Bounds = Sequence[tuple[float | None, float | None] | None]
_ULPS = 4
"""An optimiser's arithmetic can leave x this many floating-point steps beyond a bound that it is on."""


@dataclass(frozen=True)
class Parameter:
    """`scale` is a typical size. `format` is a format spec, such as "10.4e", that rounds what is written.

    `default` is used where a named x leaves the parameter out. With `log` it stays positive, and its steps
    are ratios.
    """

    name: str
    lower: float | None = None
    upper: float | None = None
    scale: float | None = None
    format: str | None = None
    default: float | None = None
    log: bool = False


@dataclass(frozen=True)
class Problem:
    """`outputs` are the declared names. One declared output is a number, and its gradient has shape (n,).

    `digits` is how many significant digits the points should print in, wherever the step allows.
    """

    parameters: tuple[Parameter, ...] | None = None
    outputs: tuple[str, ...] | None = None
    seeded: bool = False
    digits: int | None = None


@dataclass(frozen=True)
class Domain:
    """A point and its surroundings. Open bounds are infinite, and a scale that was not given is NaN."""

    x: Floats
    lower: Floats
    upper: Floats
    scale: Floats
    names: tuple[str, ...] | None
    formats: Mapping[int, str]
    log: Bools
    digits: int | None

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
    log = np.array([p.log for p in parameters] or np.zeros(vector.size), dtype=bool)
    vector = _onto_bounds(vector, lower, upper)
    names = tuple(p.name for p in parameters) or None
    domain = Domain(vector, lower, upper, scale, names, formats, log, problem.digits)
    for axis in np.flatnonzero(log & (vector <= 0))[:1]:
        raise InvalidRequest(
            f"{domain.label(axis)} = {float(vector[axis])!r} must be positive, as it is `log`"
        )
    for axis in np.flatnonzero((vector < lower) | (vector > upper))[:1]:
        span = f"[{float(lower[axis])!r}, {float(upper[axis])!r}]"
        if lower[axis] > upper[axis]:
            raise InvalidRequest(f"the bounds of {domain.label(axis)}, {span}, are empty: low is above high")
        raise InvalidRequest(f"{domain.label(axis)} = {float(vector[axis])!r} is outside its bounds {span}")
    return domain


def _onto_bounds(x: Floats, lower: Floats, upper: Floats) -> Floats:
    """x, with each entry that only rounding has put outside its bounds moved on to them."""
    inside = np.clip(x, lower, upper)
    size = np.abs(np.nan_to_num([lower, upper], posinf=0, neginf=0))
    # A bound of zero has no rounding of its own, so that of the other bound stands in.
    size = np.where(inside == 0, size.max(axis=0), np.abs(inside))
    return np.where(np.abs(inside / 2 - x / 2) <= _ULPS * np.spacing(size / 2), inside, x)


def _in_order(problem: Problem, x: Sequence[float] | Mapping[str, float]) -> Floats:
    names = [parameter.name for parameter in problem.parameters or ()]
    if isinstance(x, Mapping):
        if not names:
            raise InvalidRequest(
                "x has names, but the objective declares no parameters: give x as a list"
                if x
                else "x is empty"
            )
        x = {**{p.name: p.default for p in problem.parameters or () if p.default is not None}, **x}
        unknown, missing = sorted(x.keys() - set(names)), [name for name in names if name not in x]
        if unknown:
            raise InvalidRequest(f"x has unknown parameters {unknown[:10]}; the objective has {names[:20]}")
        if missing:
            raise InvalidRequest(f"x lacks the parameters {missing[:20]}")
        x = [x[name] for name in names]
    if names and len(x) != len(names):
        raise InvalidRequest(f"x has {len(x)} entries, but the objective takes {len(names)}: {names[:20]}")
    return np.array(x, dtype=float)
