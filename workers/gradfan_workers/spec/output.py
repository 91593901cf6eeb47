"""One entry of an objective's `outputs`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gradfan_workers.reading.documents import parse_path
from gradfan_workers.spec.fields import ConfigTable, Name, Regex, RunPath, Whole

STREAMS = ("stdout", "stderr")


class OutputSpec(ConfigTable):
    name: Name
    file: RunPath | None = None
    regex: Regex | None = None
    json_path: str | None = Field(default=None, alias="json")
    column: Name | Annotated[Whole, Field(ge=1)] | None = None
    match: Literal["first", "last", "all"] | int | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def is_located(self) -> bool:
        """Whether it says where its number is, and so is not just a name for the simulator's answer."""
        return any(key is not None for key in (self.file, self.regex, self.json_path, self.column))

    @property
    def is_vector(self) -> bool:
        return self.match == "all"

    @field_validator("regex")
    @classmethod
    def _has_one_group(cls, regex: str | None) -> str | None:
        if (groups := re.compile(regex or "").groups) > 1:
            raise ValueError(f"has {groups} groups: keep (…) around the number and make the others (?:…)")
        return regex

    @field_validator("json_path")
    @classmethod
    def _is_a_path(cls, path: str | None) -> str | None:
        parse_path(path or "")
        return path

    @field_validator("match", mode="before")
    @classmethod
    def _counts_from_one(cls, match: Any) -> Any:
        if match not in (None, "first", "last", "all") and (type(match) is not int or match == 0):
            raise ValueError('must be "first", "last", "all" or a position: 1 is the first and -1 the last')
        return match

    @model_validator(mode="after")
    def _has_one_selector(self) -> Self:
        if sum(key is not None for key in (self.regex, self.json_path, self.column)) > 1:
            raise ValueError("give only one of regex, json and column")
        if not self.is_located and (self.match or self.decimal):
            raise ValueError("match and decimal need one of file, regex, json and column")
        return self
