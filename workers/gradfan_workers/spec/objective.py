"""The keys of an objective, and how they must fit together."""

import re
from collections import Counter
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
    model_validator,
)

from gradfan_core.problem import Parameter, Problem
from gradfan_core.requests import Positive
from gradfan_workers.calls import Needs
from gradfan_workers.spec.fields import Amount, ConfigTable, Name, Regex, RunPath, Text, Whole
from gradfan_workers.spec.output import OutputSpec
from gradfan_workers.spec.parameter import ParameterSpec

TOKENS = ("GRADFAN_TOKEN", "RAY_AUTH_TOKEN")
_LEAST_AMOUNT = 0.0001
# The longest such number, -1.23456789012e-100, fits the 20 characters that CalculiX reads of a field.
_COMMAND_DIGITS = 12
_FOR_COMMANDS = {"protocol", "templates", "stdin", "fail_on", "success_codes"}

_ExitCode = Annotated[Whole, Field(le=255)]


def _named(entry: Any) -> Any:
    return {"name": entry} if isinstance(entry, str) else entry


def _listed(entries: Any) -> Any:
    return [entries] if isinstance(entries, str | int) else entries


class UmbridgeSpec(ConfigTable):
    url: str
    model: Name
    config: dict[str, JsonValue] = Field(default={})

    @field_validator("url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError('must be an address like "http://localhost:4242"')
        return url.rstrip("/")


class ObjectiveSpec(ConfigTable):
    """A callable's spec has none of `python`, `command` and `umbridge`."""

    python: str | None = None
    command: Annotated[tuple[Text, ...], Field(min_length=1)] | None = None
    umbridge: UmbridgeSpec | None = None
    description: str = ""

    protocol: Literal["json", "template", "dakota"] = "json"
    templates: dict[RunPath, Text] = Field(default={})
    files: tuple[RunPath, ...] = ()
    env: dict[Annotated[str, Field(pattern=r"^[^=\x00]+$")], Text] = Field(default={})
    stdin: RunPath | None = None
    fail_on: Annotated[tuple[Regex, ...], BeforeValidator(_listed)] = ()
    success_codes: Annotated[tuple[_ExitCode, ...], BeforeValidator(_listed), Field(min_length=1)] = (0,)
    verbatim: bool = False
    aprepro: bool = False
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
    resources: dict[Name, Positive] = Field(default={})

    @property
    def problem(self) -> Problem:
        """With a vector among the outputs, their names are known only from a run."""
        parameters = tuple(Parameter(**parameter.model_dump()) for parameter in self.parameters)
        has_vector = any(output.is_vector for output in self.outputs)
        outputs = () if has_vector else tuple(output.name for output in self.outputs)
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

    @field_validator("outputs")
    @classmethod
    def _entries_differ(cls, outputs: tuple[OutputSpec, ...]) -> tuple[OutputSpec, ...]:
        vectors = {output.name for output in outputs if output.is_vector}
        for output in outputs:
            if (entry := re.fullmatch(r"(.*)\[\d+\]", output.name)) and entry[1] in vectors:
                raise ValueError(f"{output.name!r} also names an entry of {entry[1]!r}: rename one of them")
        return outputs

    @field_validator("fail_on")
    @classmethod
    def _spares_some_runs(cls, regexes: tuple[str, ...]) -> tuple[str, ...]:
        for regex in regexes:
            if re.search(regex, ""):
                raise ValueError(f"{regex!r} matches empty text, and so would fail every run: narrow it")
        return regexes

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
        given = self.model_dump(include=_FOR_COMMANDS, exclude_defaults=True)
        if self.command is None and given:
            verb, pronoun = ("is", "it") if len(given) == 1 else ("are", "them")
            raise ValueError(
                f"{' and '.join(given)} {verb} for a command: add `command`, or remove {pronoun}"
            )
        if self.protocol != "dakota" and (self.verbatim or self.aprepro):
            raise ValueError('verbatim and aprepro are for protocol = "dakota": set that, or remove them')
        if self.command is None and any(located):
            raise ValueError("only a command's outputs have file, regex, json or column: give just the names")
        if any(located) and not all(located):
            name = self.outputs[located.index(False)].name
            raise ValueError(f"output {name!r} needs a file, regex, json or column, as the others have")
        if self.protocol == "template" and not self.parameters:
            raise ValueError('protocol "template" needs `parameters`, to name what {{ … }} stands for')
        return self
