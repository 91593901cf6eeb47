"""Makes a Python callable an objective, which is called with x in the form that its caller gave."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from gradfan._inputs.keywords import Function
from gradfan._inputs.labels import OutputLabels
from gradfan._inputs.layout import Form, Layout, rebuild
from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest
from gradfan_workers.named import NamedPoint


@dataclass(frozen=True, eq=False)
class BoundFunction:
    """Calls `func` with x in its `form`, or else with its `names`. Data folders hold pickles of this."""

    func: Function
    form: "Form | None"
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    seed_is_keyword: bool
    names: tuple[str, ...] | None = None
    labels: tuple[OutputLabels, ...] = ()

    def __call__(self, x: Floats, seed: int | None = None) -> object:
        returned = self._call(x, seed)
        for labels in self.labels:
            returned = labels.matched(returned)
        return returned

    def _call(self, x: Floats, seed: int | None) -> object:
        point: Any = x
        if self.form is not None:
            point = rebuild(self.form, x)
        elif self.names is not None:
            point = NamedPoint.of(x, self.names)
        if seed is None:
            return self.func(point, *self.args, **self.kwargs)
        if self.seed_is_keyword:
            return self.func(point, *self.args, seed=seed, **self.kwargs)
        return self.func(point, seed, *self.args, **self.kwargs)


@dataclass(frozen=True)
class Simulator:
    """`fields` are the keys that an `[objectives.NAME]` table would have, and `names` its parameters."""

    name: str
    call: BoundFunction
    fields: dict[str, Any]
    names: tuple[str, ...] | None

    @classmethod
    def of(
        cls, function: Function, layout: Layout, options: Mapping[str, Any], labels: tuple[OutputLabels, ...]
    ) -> Self:
        if not callable(function):
            raise InvalidRequest(
                f"the objective is of type {type(function).__name__}, which cannot be called"
            )
        fields = dict(options)
        args, kwargs = fields.pop("args", ()), fields.pop("kwargs", {})
        if not isinstance(kwargs, Mapping):
            raise InvalidRequest(f"kwargs must be {{name: value}}, not of type {type(kwargs).__name__}")
        seeded = bool(fields.get("seeded"))
        by_keyword = seeded and _takes_seed_by_keyword(function)
        args = _as_tuple(
            args, function, seeded and not by_keyword, {**kwargs, **({"seed": 0} if by_keyword else {})}
        )
        if layout.names is not None:
            fields["parameters"] = [{"name": name} for name in layout.names]
        name = str(getattr(function, "__name__", None) or type(function).__name__)[:200]
        call = BoundFunction(function, layout.form, args, dict(kwargs), by_keyword, labels=labels)
        return cls(name, call, fields, layout.names)

    def for_slot(self) -> Function:
        """A slot names the entries of x, and passes the seed, by itself."""
        call = self.call
        return call.func if call.form is None and not (call.args or call.kwargs or call.labels) else call

    def for_map(self) -> Function:
        return replace(self.call, names=self.names)


def _as_tuple(args: Any, function: Function, seeded: bool, kwargs: Mapping[str, Any]) -> tuple[Any, ...]:
    """SciPy's `minimize` passes a list as one argument, and `least_squares` unpacks it. So f decides."""
    if isinstance(args, tuple):
        return args
    if isinstance(args, list):
        try:
            inspect.signature(function).bind("x", *["seed"] * seeded, args, **kwargs)
        except TypeError:
            return tuple(args)
        except ValueError:  # It has no signature.
            pass
    return (args,)


def _takes_seed_by_keyword(function: Function) -> bool:
    """In f(x, steps=100, seed=0) the second place is not the seed's."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
    seed = parameters.get("seed")
    if seed is None or seed.kind not in (seed.KEYWORD_ONLY, seed.POSITIONAL_OR_KEYWORD):
        return False
    return seed.kind == seed.KEYWORD_ONLY or list(parameters).index("seed") != 1


def _call_with_number(function: Function, x: Floats, *seed: int) -> object:
    """Unfinished jobs in data folders of gradfan 0.1.0 refer to this by name."""
    return function(rebuild((), x), *seed)
