"""What a caller may ask of a gradient."""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from gradfan_core.gradient.previous import Previous
from gradfan_core.requests import BoundPairs, Count, Number, Positive, Request, Vector

Method = Literal["nmxfd", "refined", "forward", "central", "gsg", "cgsg"]


def _nan_as_none(value: Any) -> Any:
    """A result holds NaN for what is unknown, and its figures may be passed back in."""
    return None if isinstance(value, float) and math.isnan(value) else value


def _form(value: Any) -> str:
    return "<names>" if isinstance(value, dict) else "<list>" if isinstance(value, list | tuple) else "<one>"


NonNegative = Annotated[Number, Field(ge=0)]
_Step = Annotated[Positive | None, BeforeValidator(_nan_as_none)]
_Level = Annotated[NonNegative | None, BeforeValidator(_nan_as_none)]
_Entry = Annotated[Number | None, BeforeValidator(_nan_as_none)]
Sigma = Annotated[
    Annotated[Positive, Tag("<one>")]
    | Annotated[list[_Step], Field(min_length=1, fail_fast=True), Tag("<list>")]
    | Annotated[dict[str, _Step], Tag("<names>")],
    Discriminator(_form),
]
Noise = Annotated[
    Annotated[NonNegative, Tag("<one>")]
    | Annotated[list[_Level], Field(min_length=1, fail_fast=True), Tag("<list>")]
    | Annotated[dict[str, _Level], Field(min_length=1), Tag("<names>")],
    Discriminator(_form),
]
Value = Annotated[
    Annotated[Number, Tag("<one>")]
    | Annotated[list[_Entry], Field(min_length=1, fail_fast=True), Tag("<list>")]
    | Annotated[dict[str, _Entry], Field(min_length=1), Tag("<names>")],
    Discriminator(_form),
]
Earlier = Annotated[
    Annotated[str, Field(min_length=1, max_length=200), Tag("<one>")] | Annotated[Previous, Tag("<names>")],
    Discriminator(lambda value: "<names>" if isinstance(value, dict | Previous) else "<one>"),
]


class GradientRequest(Request):
    x: Vector = Field(description="The point: a list of numbers, or {parameter: number}.")
    method: Method | None = Field(
        default=None,
        description="`nmxfd` is the paper's weights, `refined` the best estimate from every point "
        "evaluated. The others are the paper's baselines. By default `nmxfd`, or `refined` with `rtol`, "
        "`previous`, or a `max_evaluations` below the full cost.",
    )
    rtol: Positive | None = Field(
        default=None,
        description="Stop once every entry's `error`, times its coordinate's scale, is at most this share of "
        "its output's largest scaled entry. The scale is the declared one, else the size of x.",
    )
    previous: Earlier | None = Field(
        default=None,
        description="A gradient at a nearby point, whose steps, noise and curvature are reused and checked: "
        "its job's id, or its result's `calibration`.",
    )
    max_step: Sigma | None = Field(
        default=None,
        description="The longest step as a share of each coordinate's size: one number, a list, or "
        "{parameter: number}. By default 0.5, and more only where nothing responds or bounds invite it.",
    )
    sigma: Sigma | None = Field(
        default=None,
        description="The absolute scale of the steps: one number, a list, or {parameter: number}. "
        "Tuned where it is omitted or null. The baselines' step is sigma.",
    )
    m: Count | None = Field(
        default=None,
        description="Pairs of points per coordinate. `gsg` and `cgsg` spend as many runs. By default 4, or "
        "as many as `rtol` needs and `max_evaluations` pays for.",
    )
    span: Positive = Field(default=2.0, description="The paper's S: the widest step is span·sigma.")
    noise: Noise | None = Field(
        default=None,
        description="The standard deviation of one evaluation: one number, a list, or {output: number}. "
        "Estimated where it is omitted or null.",
    )
    value: Value | None = Field(
        default=None,
        description="f(x), if it is already known, so that x itself is not run again: one number, a list, or "
        "{output: number}.",
    )
    hessian_lipschitz: NonNegative | None = Field(
        default=None, description="The paper's H, a Lipschitz constant of the Hessian. Gives `bias_bound`."
    )
    bounds: BoundPairs | None = Field(
        default=None, description="[low, high] per coordinate, null for open. No point outside is evaluated."
    )
    max_evaluations: Count | None = Field(default=None, description="A hard cap on simulator runs.")
    slots: Count | None = Field(
        default=None,
        description="Evaluations that can run at once. With `rtol`, slots that would sit idle run a later "
        "round's likely points. By default, what the cluster holds.",
    )
