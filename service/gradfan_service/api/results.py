"""The JSON form of each kind of result, for the OpenAPI spec, derived from the core's own classes.

A result's keys are its fields and its public properties. Nothing is serialised through these models.
"""

import dataclasses
import inspect
import operator
import typing
from functools import cache, reduce
from types import GenericAlias, UnionType
from typing import Any, get_args, get_origin, get_type_hints

from pydantic import BaseModel, Field, create_model

from gradfan_core.arrays import Floats
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.kinds import RESULTS

_Row = list[float | None]


def result_models() -> list[type[BaseModel]]:
    return [_model(result) for result in RESULTS.values()]


@cache
def _model(result: type) -> type[BaseModel]:
    hints = get_type_hints(result)
    keys: dict[str, Any] = {}
    for field in dataclasses.fields(result):
        # A field with a default may be younger than a stored result.
        is_required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        keys[field.name] = (
            _in_json(hints[field.name]),
            Field() if is_required else Field(default_factory=list),
        )
    for name, member in vars(result).items():
        if isinstance(member, property) and not name.startswith("_"):
            keys[name] = _in_json(get_type_hints(member.fget)["return"]), Field(description=member.__doc__)
    if result in RESULTS.values():
        keys["warnings"] = _in_json(tuple[GradientWarning, ...]), Field()  # The service adds its own to each.
    return create_model(result.__name__, __doc__=inspect.getdoc(result), **keys)


def _in_json(annotation: Any) -> Any:
    """Arrays become lists, and any number may be null, which stands for NaN."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if annotation == Floats:
        return _Row | list[_Row]
    if annotation is float:
        return float | None
    if dataclasses.is_dataclass(annotation) and isinstance(annotation, type):
        return _model(annotation)
    if origin in (UnionType, typing.Union):
        return reduce(operator.or_, map(_in_json, parts))
    if origin in (tuple, list, dict):
        return GenericAlias(origin, tuple(part if part is ... else _in_json(part) for part in parts))
    return annotation
