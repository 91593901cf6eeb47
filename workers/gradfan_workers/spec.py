"""One `[objectives.NAME]` table of the config. docs/reference/objectives.md describes each key."""

import re
from collections import Counter
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ByteSize,
    ConfigDict,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gradfan_core.problem import Parameter, Problem
from gradfan_core.requests import Number, Positive
from gradfan_workers.calls import Needs
from gradfan_workers.reading.documents import parse_path

TOKENS = ("GRADFAN_TOKEN", "RAY_AUTH_TOKEN")
STREAMS = ("stdout", "stderr")
FORMAT = re.compile(r"[<>]?[-+ ]?#?0?(?P<width>\d{1,3})?(?:\.\d{1,2})?[eEfFgG]")
_LEAST_AMOUNT = 0.0001
# The longest such number, -1.23456789012e-100, fits the 20 characters that CalculiX reads of a field.
_COMMAND_DIGITS = 12


def _inside_run_folder(path: str) -> str:
    pure = PurePosixPath(path.replace("\\", "/"))
    if pure.is_absolute() or ".." in pure.parts:
        raise ValueError(
            f"{path!r} would be outside the run's folder: use a relative path with no '..' "
            "(a symbolic link beside the config can point elsewhere)"
        )
    return str(pure)


def _named(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) else entry


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


Text = Annotated[str, BeforeValidator(_number_as_text), Field(pattern=r"^[^\x00]*$")]
Name = Annotated[str, Field(min_length=1, max_length=200)]
RunPath = Annotated[Text, Field(min_length=1), AfterValidator(_inside_run_folder)]
Whole = Annotated[int, Field(strict=True, ge=0)]
Amount = Annotated[Number, Field(ge=0)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class ParameterSpec(Table):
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


class OutputSpec(Table):
    name: Name
    file: RunPath | None = None
    regex: str | None = None
    json_path: str | None = Field(default=None, alias="json")
    column: Name | Annotated[Whole, Field(ge=1)] | None = None
    match: Literal["first", "last"] | int | None = None
    decimal: Literal[".", ","] | None = None

    @property
    def is_located(self) -> bool:
        """Whether it says where its number is, and so is not just a name for the simulator's answer."""
        return any(key is not None for key in (self.file, self.regex, self.json_path, self.column))

    @field_validator("regex")
    @classmethod
    def _has_one_group(cls, regex: str | None) -> str | None:
        try:
            groups = re.compile(regex or "").groups
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        if groups > 1:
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
        if match not in (None, "first", "last") and (type(match) is not int or match == 0):
            raise ValueError('must be "first", "last" or a position: 1 is the first and -1 the last')
        return match

    @model_validator(mode="after")
    def _has_one_selector(self) -> Self:
        if sum(key is not None for key in (self.regex, self.json_path, self.column)) > 1:
            raise ValueError("give only one of regex, json and column")
        if not self.is_located and (self.match or self.decimal):
            raise ValueError("match and decimal need one of file, regex, json and column")
        return self


class UmbridgeSpec(Table):
    url: str
    model: Name
    config: dict[str, JsonValue] = {}

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError('must be an address like "http://localhost:4242"')
        return url.rstrip("/")


class ObjectiveSpec(Table):
    """A callable's spec has none of `python`, `command` and `umbridge`."""

    python: str | None = None
    command: Annotated[tuple[Text, ...], Field(min_length=1)] | None = None
    umbridge: UmbridgeSpec | None = None
    description: str = ""

    protocol: Literal["json", "template", "dakota"] = "json"
    templates: dict[RunPath, Text] = {}
    files: tuple[RunPath, ...] = ()
    env: dict[Annotated[str, Field(pattern=r"^[^=\x00]+$")], Text] = {}
    keep_failed: Whole = 20

    parameters: tuple[Annotated[ParameterSpec, BeforeValidator(_named)], ...] = ()
    outputs: tuple[Annotated[OutputSpec, BeforeValidator(_named)], ...] = ()
    seeded: bool = False
    cache: bool = False
    version: Text = ""

    timeout: Positive | None = None
    retries: Whole = 0
    concurrency: Annotated[Whole, Field(ge=1)] | None = None
    duplicate_stragglers: bool = True
    cpus: Positive = 1
    gpus: Amount = 0
    memory: Annotated[ByteSize, Field(ge=0)] = ByteSize(0)
    resources: dict[Name, Positive] = {}

    @property
    def problem(self) -> Problem:
        parameters = tuple(Parameter(**parameter.model_dump()) for parameter in self.parameters)
        outputs = tuple(output.name for output in self.outputs)
        digits = _COMMAND_DIGITS if self.command else None
        return Problem(parameters or None, outputs or None, self.seeded, digits)

    @property
    def needs(self) -> Needs:
        return Needs(self.cpus, self.gpus, int(self.memory), tuple(sorted(self.resources.items())))

    @field_validator("python")
    @classmethod
    def _names_a_function(cls, target: str | None) -> str | None:
        if target is not None and not re.fullmatch(r"[^\x00]+:[\w.]+", target):
            raise ValueError(f'{target!r} must be "file.py:function" or "module:function"')
        return target

    @field_validator("command", mode="before")
    @classmethod
    def _is_no_shell_string(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError(
                'must be a list of arguments such as ["solver", "-i", "deck"]: no shell reads it'
            )
        return command

    @field_validator("env")
    @classmethod
    def _holds_no_token(cls, env: dict[str, str]) -> dict[str, str]:
        for name in env.keys() & TOKENS:
            raise ValueError(f"{name} is never given to a simulator: remove it")
        return env

    @field_validator("parameters", "outputs")
    @classmethod
    def _names_differ(cls, entries: tuple[Any, ...]) -> tuple[Any, ...]:
        for name, count in Counter(entry.name for entry in entries).items():
            if count > 1:
                raise ValueError(f"{name!r} is named {count} times: give each its own name")
        return entries

    @field_validator("cpus", "gpus", "resources")
    @classmethod
    def _ray_can_reserve(cls, need: Any, info: ValidationInfo) -> Any:
        amounts = need if isinstance(need, dict) else {str(info.field_name): need}
        for name, amount in amounts.items():
            if name in ("CPU", "GPU", "memory", "object_store_memory") or name.startswith("node:"):
                raise ValueError(f"{name} is Ray's own: use the keys cpus, gpus and memory, or another name")
            if 0 < amount < _LEAST_AMOUNT:
                raise ValueError(f"{name} is {amount}, but the least that can be reserved is {_LEAST_AMOUNT}")
            if amount > 1 and amount % 1 and info.field_name != "cpus":
                raise ValueError(f"{name} is {amount}, but an amount above 1 must be whole")
        return need

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        kinds = [key for key in ("python", "command", "umbridge") if getattr(self, key) is not None]
        if len(kinds) > 1:
            raise ValueError(f"has both {kinds[0]} and {kinds[1]}: keep one")
        located = [output.is_located for output in self.outputs]
        if self.command is None and (self.templates or self.protocol != "json"):
            raise ValueError("protocol and templates are for a command: add `command`, or remove them")
        if self.command is None and any(located):
            raise ValueError("only a command's outputs have file, regex, json or column: give just the names")
        if any(located) and not all(located):
            name = self.outputs[located.index(False)].name
            raise ValueError(f"output {name!r} needs a file, regex, json or column, as the others have")
        if self.protocol == "template" and not self.parameters:
            raise ValueError('protocol "template" needs `parameters`, to name what {{ … }} stands for')
        return self
