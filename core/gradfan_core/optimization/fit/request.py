"""What a caller may ask of a fit."""

import math
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, BeforeValidator, Discriminator, Field, Tag, field_validator

from gradfan_core.requests import BoundPairs, Count, Number, Positive, Request, Vector

LossName = Literal["linear", "soft_l1", "huber", "cauchy"]


def _nan_as_null(value: Any) -> Any:
    return None if isinstance(value, float) and math.isnan(value) else value


def _form(value: Any) -> str:
    return "<names>" if isinstance(value, dict) else "<list>" if isinstance(value, list) else "<number>"


Entry = Annotated[Number | None, BeforeValidator(_nan_as_null)]
Column = Annotated[list[Entry], Field(min_length=1), Field(fail_fast=True)]
_Entries = Annotated[
    Annotated[Entry, Tag("<number>")] | Annotated[Column, Tag("<list>")],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<number>"),
]
PerOutput = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[Column, Tag("<list>")]
    | Annotated[dict[str, _Entries], Field(min_length=1), Tag("<names>")],
    Discriminator(_form),
]
"""One number, one for each output, or {output: number or list}."""


class FitRequest(Request):
    x: Vector = Field(
        validation_alias=AliasChoices("x", "x0"),
        description="The start: a list of numbers or {parameter: number}. Also accepted as `x0`.",
    )
    data: PerOutput | None = Field(
        default=None,
        description="One number for each output, or {output: number or list}. An output that is null or left "
        "out was not measured, and is only predicted. Without `data`, the outputs are the residuals.",
    )
    uncertainty: PerOutput | None = Field(
        default=None,
        description="The standard deviation of the data: one number, or in the form of `data`. Estimated "
        "from the residuals if omitted.",
    )
    bounds: BoundPairs | None = Field(
        default=None,
        description="[[low, high], …], null for open. Nothing is evaluated outside them, and equal bounds "
        "fix a parameter.",
    )
    log: list[str | Annotated[int, Field(strict=True)]] | None = Field(
        default=None, description="Names or positions of parameters that stay positive and move by ratios."
    )
    priors: dict[str, tuple[Number, Positive]] | None = Field(
        default=None,
        description="{name or position: [mean, standard deviation]}: what is known of a parameter "
        "beforehand, in its own units.",
    )
    loss: LossName = Field(
        default="linear",
        description="As in SciPy's `least_squares`, on residuals in units of their uncertainty. All but "
        "`linear` give less weight to outliers.",
    )
    abscissa: Column | None = Field(
        default=None,
        description="What the data are plotted against, such as times: one number for each output, or for "
        "each entry of the lists in `data`. It does not affect the fit.",
    )
    abscissa_name: str | None = Field(default=None, max_length=200, description="The label of `abscissa`.")
    max_rounds: Count | None = Field(
        default=None,
        description="Hard cap on rounds, each of `slots` evaluations side by side. By default, enough for "
        "about 200 Jacobians.",
    )
    max_evaluations: Count | None = Field(default=None, description="Hard cap on evaluations.")
    slots: Count | None = Field(
        default=None, description="Evaluations that can run at once. By default, what the cluster holds."
    )
    noise: Number | None = Field(
        default=None,
        ge=0,
        description="Standard deviation of the simulator's own error in each output. Measured if omitted.",
    )

    @field_validator("priors", mode="before")
    @classmethod
    def _positions_as_text(cls, priors: Any) -> Any:
        """JSON has only text for keys."""
        if not isinstance(priors, dict):
            return priors
        return {str(key) if type(key) is int else key: prior for key, prior in priors.items()}

    @field_validator("log", mode="before")
    @classmethod
    def _one_as_list(cls, log: Any) -> Any:
        return [log] if isinstance(log, str) else log
