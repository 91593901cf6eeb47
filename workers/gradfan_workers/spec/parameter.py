"""One entry of an objective's `parameters`."""

import re
from typing import Any, Self

from pydantic import ValidationInfo, field_validator, model_validator

from gradfan_core.requests import Number, Positive
from gradfan_workers.spec.fields import ConfigTable, Name

FORMAT = re.compile(r"[<>]?[-+ ]?#?0?(?P<width>\d{1,3})?(?:\.\d{1,2})?[eEfFgG]")


class ParameterSpec(ConfigTable):
    name: Name
    lower: Number | None = None
    upper: Number | None = None
    scale: Positive | None = None
    format: str | None = None
    default: Number | None = None
    log: bool = False

    @field_validator("lower", "upper", mode="before")
    @classmethod
    def _infinite_is_open(cls, bound: Any, info: ValidationInfo) -> Any:
        return None if bound == float("-inf" if info.field_name == "lower" else "inf") else bound

    @field_validator("format")
    @classmethod
    def _as_format_spec(cls, written: str | None) -> str | None:
        if written is None:
            return None
        spec = re.sub(r"^\{:(.*)\}$", r"\1", written)
        if percent := re.fullmatch(r"%(-?)(.*?)l?([a-zA-Z])", written):
            spec = ("<" if percent[1] else "") + percent[2] + percent[3]
        if not FORMAT.fullmatch(spec):
            raise ValueError(f'{written!r} is no format of a real number: write one like "12.5e" or "%8.3f"')
        return spec

    @model_validator(mode="after")
    def _bounds_are_in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower > self.upper:
            raise ValueError(f"lower ({self.lower}) is above upper ({self.upper}): swap them")
        return self

    @model_validator(mode="after")
    def _default_is_within_bounds(self) -> Self:
        if self.default is not None and self.lower is not None and self.default < self.lower:
            raise ValueError(f"default ({self.default}) is below lower ({self.lower}): change one of them")
        if self.default is not None and self.upper is not None and self.default > self.upper:
            raise ValueError(f"default ({self.default}) is above upper ({self.upper}): change one of them")
        return self

    @model_validator(mode="after")
    def _log_can_be_positive(self) -> Self:
        for key, value in (("default", self.default), ("upper", self.upper)):
            if self.log and value is not None and value <= 0:
                raise ValueError(f"{key} is {value}, but with log = true the parameter stays positive")
        return self
