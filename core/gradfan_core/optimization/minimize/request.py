"""What a caller may ask of a minimisation."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, AliasChoices, BeforeValidator, Field, field_validator

from gradfan_core.requests import BoundPairs, Count, Number, Request, Vector

Pair = tuple[Number | None, Number | None]


def _as_pair(limits: Any) -> Any:
    """One number is an equality, and an infinite limit on its own side is no limit."""
    if isinstance(limits, int | float):
        return limits, limits
    if not isinstance(limits, list | tuple) or len(limits) != 2:
        raise ValueError("give [low, high] with null (None) for no limit, or one number for an equality")
    low, high = limits
    return None if low == -math.inf else low, None if high == math.inf else high


def _in_order(limits: Pair) -> Pair:
    low, high = limits
    if low is not None and high is not None and low > high:
        raise ValueError(f"the low limit, {low!r}, is above the high one, {high!r}")
    return limits


Limits = Annotated[Pair, BeforeValidator(_as_pair), AfterValidator(_in_order)]


class MinimizationRequest(Request):
    x: Vector = Field(
        validation_alias=AliasChoices("x", "x0"),
        description="The start: a list of numbers or {parameter: number}. Also accepted as `x0`.",
    )
    bounds: BoundPairs | None = Field(
        default=None, description="[[low, high], …], null for open. Nothing is evaluated outside them."
    )
    output: str | int | None = Field(
        default=None, description="The output to minimise, by name or position. By default, the first."
    )
    maximize: bool = Field(default=False, strict=True, description="Seek the highest value instead.")
    constraints: dict[str, Limits] | None = Field(
        default=None,
        description="{output: [low, high]}, by name or position, null for no limit. Equal limits, or one "
        "number, make an equality. The name of a vector output limits each of its entries.",
    )
    max_rounds: Count | None = Field(
        default=None,
        description="Hard cap on rounds, each of `slots` evaluations side by side. By default, enough for "
        "about 200 iterations.",
    )
    max_evaluations: Count | None = Field(default=None, description="Hard cap on evaluations.")
    slots: Count | None = Field(
        default=None, description="Evaluations that can run at once. By default, what the cluster holds."
    )
    noise: Number | None = Field(
        default=None,
        ge=0,
        description="Standard deviation of one evaluation of `output`. Measured if omitted, as that of a "
        "constraint always is.",
    )

    @field_validator("output", mode="before")
    @classmethod
    def _name_or_position(cls, output: Any) -> Any:
        if output is not None and type(output) not in (str, int):
            raise ValueError("give the name or the position of one output")
        return output

    @field_validator("constraints", mode="before")
    @classmethod
    def _keyed_by_text(cls, constraints: Any) -> Any:
        """JSON has no other keys, so a position is written in digits."""
        if constraints is None:
            return None
        if not isinstance(constraints, Mapping) or {"type", "fun"} <= constraints.keys():
            raise ValueError(
                "give {output: (low, high)}. A constraint is a limit on one of the simulator's own outputs"
            )
        return {str(key) if type(key) is int else key: limits for key, limits in constraints.items()}
