"""What a caller may ask of a minimisation."""

from pydantic import AliasChoices, Field

from gradfan_core.requests import BoundPairs, Count, Number, Request, Vector


class MinimizationRequest(Request):
    x: Vector = Field(
        validation_alias=AliasChoices("x", "x0"),
        description="The start: a list of numbers or {parameter: number}. Also accepted as `x0`.",
    )
    bounds: BoundPairs | None = Field(
        default=None, description="[[low, high], …], null for open. Nothing is evaluated outside them."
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
        default=None, ge=0, description="Standard deviation of one evaluation. Measured if omitted."
    )
