"""What every request shares. Loose input becomes strict types here, once."""

import difflib
import secrets
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError
from pydantic_core import ErrorDetails

from gradfan_core.errors import InvalidRequest
from gradfan_core.points import SEEDS

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1, le=2**53)]
Vector = Annotated[
    Annotated[list[Number], Field(min_length=1), Field(fail_fast=True), Tag("<list>")]
    | Annotated[dict[str, Number], Tag("<names>")],
    Discriminator(lambda x: "<names>" if isinstance(x, dict) else "<list>"),
]
BoundPairs = Annotated[list[tuple[Number | None, Number | None] | None], Field(fail_fast=True)]


class Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    objective: str = Field(min_length=1, max_length=200, description="A name from the server's config.")
    seed: int | None = Field(
        default=None, strict=True, ge=0, lt=2**63, description="Makes the job repeatable. Drawn if omitted."
    )

    @classmethod
    def parse(cls, fields: Mapping[str, Any]) -> Self:
        """From JSON values. Raises `InvalidRequest`, naming each field that is wrong."""
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            details = error.errors(include_url=False)[:5]
            raise InvalidRequest("; ".join(cls._explain(detail) for detail in details)) from None

    @classmethod
    def _explain(cls, detail: ErrorDetails) -> str:
        # Tags of unions are written <so>, and are no part of the path that the caller wrote.
        name, *path = [part for part in detail["loc"] if not str(part).startswith("<")] or ["the request"]
        where = (str(name) + "".join(f"[{part!r}]" for part in path))[:200]
        if detail["type"] == "extra_forbidden":
            close = difflib.get_close_matches(where, cls.model_fields, 1)
            return f"unknown field {where!r}" + (f" (did you mean {close[0]!r}?)" if close else "")
        if detail["type"] == "too_short" and not detail["input"]:
            return f"{where} is empty"
        if name == "bounds" and detail["type"] in ("list_type", "tuple_type", "too_long", "missing"):
            return f"{where}: bounds is a list with one [low, high] pair for each coordinate, in their order"
        return f"{where}: {detail['msg'].removeprefix('Value error, ')}"

    def with_seed(self) -> Self:
        return self if self.seed is not None else self.model_copy(update={"seed": secrets.randbelow(SEEDS)})


def plain(value: Any) -> Any:
    """Arrays, tuples and NumPy numbers as the lists and numbers that `Request.parse` takes."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value
