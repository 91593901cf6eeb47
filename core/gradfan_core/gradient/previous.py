"""What one gradient hands on to the next, at a nearby point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from gradfan_core.arrays import Floats, to_json
from gradfan_core.errors import InvalidRequest
from gradfan_core.requests import Number, Positive

if TYPE_CHECKING:
    from gradfan_core.gradient.result import GradientResult

_FAR = 5.0
"""Nothing is handed on once a coordinate has grown or shrunk by this factor. A round figure, checked by
benchmarks/other_optimisers.py."""
_Numbers = Annotated[list[Number | None], Field(fail_fast=True)]
_Table = Annotated[list[_Numbers], Field(fail_fast=True)]


class Previous(BaseModel):
    """A result's `calibration`. Tables have a row for each output, and null is unknown."""

    model_config = ConfigDict(extra="ignore", frozen=True)

    x: Annotated[list[Number], Field(min_length=1, fail_fast=True)]
    step: _Numbers = Field(description="The best step for one central difference along each coordinate.")
    noise: _Numbers = Field(description="The standard deviation of one evaluation, for each output.")
    rtol: Positive | None = None
    size: _Numbers | None = Field(default=None, description="The size that steps were measured against.")
    solver: _Numbers | None = Field(default=None, description="The part of `noise` due to a solver's jumps.")
    gradient: _Table | None = None
    curvature: _Table | None = Field(default=None, description="Half the second derivatives.")
    curvature_error: _Table | None = None
    third: _Table | None = Field(default=None, description="The size of a sixth of the third derivatives.")
    axis_noise: _Table | None = Field(default=None, description="Null, unless well above the output's.")
    parameters: Annotated[list[str], Field(fail_fast=True)] | None = None
    outputs: Annotated[list[str], Field(fail_fast=True)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_whole_result(cls, given: Any) -> Any:
        return given.get("calibration") or given if isinstance(given, dict) else given

    @classmethod
    def from_result(cls, result: "GradientResult") -> Self:
        """A result that has no `calibration` still has its steps and noise."""
        noise = to_json(np.atleast_1d(np.asarray(result.noise, dtype=float)))
        plain = {"x": to_json(np.ravel(result.x)), "step": to_json(np.ravel(result.sigma)), "noise": noise}
        plain |= {"parameters": result.parameters, "outputs": result.outputs}
        try:
            return cls.model_validate(result.calibration or plain)
        except ValueError:
            raise InvalidRequest("previous is not a gradient's result as gradfan wrote it") from None

    def in_order(self, names: Sequence[str] | None) -> Self:
        """With its parameters in the order of `names`, if both have names."""
        own = self.parameters
        if names is None or own is None or own == list(names) or len(own) != len(names):
            return self
        if set(own) != set(names):
            raise InvalidRequest(f"previous is a gradient in {own[:10]}, but x has {list(names[:10])}")
        place = {name: axis for axis, name in enumerate(own)}
        return self.permuted([place[name] for name in names])

    def permuted(self, axes: Sequence[int]) -> Self:
        def taken(row: list[Any] | None) -> list[Any] | None:
            return [row[axis] for axis in axes] if row and len(row) == len(axes) else row

        lists = {name: taken(getattr(self, name)) for name in ("x", "step", "size", "parameters")}
        for name in ("gradient", "curvature", "curvature_error", "third", "axis_noise"):
            lists[name] = getattr(self, name) and list(map(taken, getattr(self, name)))
        return self.model_copy(update=lists)

    def rows_of(self, names: Sequence[str] | None) -> list[int] | None:
        """The row of each of these outputs. None if its own have other names."""
        if names is None or self.outputs is None:
            return list(range(len(self.noise)))
        row = {name: row for row, name in enumerate(self.outputs)}
        return [row[name] for name in names] if row.keys() == set(names) else None


def is_far(x: Floats, earlier: Floats, step: Floats) -> bool:
    """Whether what was learned at `earlier`, with that `step`, says nothing of x."""
    # A step says little about a coordinate's size near zero, so sizes count from a step up.
    smallest = np.where(earlier == 0, 1.0, np.nan_to_num(step))
    now, then = np.maximum(abs(x), smallest), np.maximum(abs(earlier), smallest)
    return bool(np.any((now > _FAR * then) | (then > _FAR * now)))
