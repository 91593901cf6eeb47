"""Reads `gradfan.toml`. Every error names the file, the key and the remedy."""

import difflib
import os
import re
import tomllib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from gradfan_core.errors import ConfigError
from gradfan_service.settings import Limits, Settings
from gradfan_workers.definition import Definition, load_objective
from gradfan_workers.spec import ObjectiveSpec
from gradfan_workers.text import read_text

Table = TypeVar("Table", bound=BaseModel)

_TABLES: dict[str, type[BaseModel]] = {"objectives": ObjectiveSpec, "server": Settings, "limits": Limits}
_OUTSIDE_THE_FILE = {
    "host": "pass --host to gradfan serve",
    "port": "pass --port to gradfan serve",
    "token": "set GRADFAN_TOKEN in the environment, so that the secret stays out of this file",
}
_PATH_KEY = re.compile(r"\.(data_dir|python|file|files\[\d+\]|command\[0\]|templates\..*)$")
_SYNONYMS = {"workers": "slots", "min": "lower", "max": "upper", "inputs": "parameters", "cmd": "command"}
_BACKSLASH = (
    "A backslash inside double quotes starts an escape: "
    "put the text in 'single quotes', or write a path with forward slashes"
)
_SYNTAX_REMEDIES = (
    (r"[“”„‘’«»]", "Replace the curly quotes with straight ones"),
    (r"[\u00a0\u200b\u202f]", "Replace the no-break or invisible space with a plain one"),
    (r'"[^"]*\\', _BACKSLASH),
    (r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\b", "Write true or false, in lower case"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write a decimal point, not a comma"),
    (r"=\s*(-?\.\d|-?\d+\.(?!\d))", "Write a digit on both sides of a decimal point"),
    (r"=\s*\d+\s*[A-Za-z]+\s*(#|$)", "Write the number without a unit"),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z_./]", 'Put text in "quotes"'),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign"),
    (r"\{[^}]*$", "Keep a { … } table on one line"),
    (r"^\s*(;|//)", "Begin a comment with #"),
)


@dataclass(frozen=True)
class Config:
    objectives: dict[str, Definition] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    limits: Limits = field(default_factory=Limits)
    path: Path | None = None


def configure(path: str | os.PathLike[str] | None, **given: Any) -> Config:
    """The config at `path`, with the settings that are not None in place of its own."""
    config = load_config(None if path is None else Path(path).expanduser())
    chosen = {name: value for name, value in given.items() if value is not None}
    if "data_dir" in chosen:
        chosen["data_dir"] = Path(chosen["data_dir"]).expanduser().absolute()
    try:
        settings = Settings.model_validate(config.settings.model_dump() | chosen)
    except ValidationError as error:
        detail = error.errors()[0]
        raise ConfigError(f"{detail['loc'][0]}: {detail['msg']}, not {detail['input']!r}") from None
    return replace(config, settings=settings)


def load_config(path: Path | None) -> Config:
    """An empty config if `path` is None. Raises `ConfigError`."""
    if path is None:
        return Config()
    path = path / "gradfan.toml" if path.is_dir() else path
    try:
        text = read_text(path)
    except OSError as error:
        raise ConfigError(f"cannot read the config {path}: {error.strerror}") from None
    try:
        return _interpret(_parse(text), path.absolute())
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigError("lists or tables are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.split("\n")
        line = lines[int(place[1]) - 1 if place else -1].strip()
        remedy = next((remedy for pattern, remedy in _SYNTAX_REMEDIES if re.search(pattern, line)), "")
        # A secret that was put here by mistake must not pass into a log.
        quoted = "" if "token" in line.lower() else line[:200]
        raise ConfigError("\n  ".join(filter(None, [f"not valid TOML: {error}", quoted, remedy]))) from None


def _interpret(document: dict[str, Any], path: Path) -> Config:
    for key in document:
        if key not in _TABLES:
            raise ConfigError(f"unknown key {key!r}: {_redirect(key, _TABLES)}")
    _check_escapes(document, "")
    settings = _validate(Settings, document.get("server", {}), "server")
    if settings.data_dir is not None:
        # Path.expanduser would raise for a name such as "~runs".
        folder = path.parent / os.path.expanduser(settings.data_dir)  # noqa: PTH111
        settings = settings.model_copy(update={"data_dir": folder})
    limits = _validate(Limits, document.get("limits", {}), "limits")
    return Config(_load_objectives(document.get("objectives", {}), path.parent), settings, limits, path)


def _check_escapes(value: object, key: str) -> None:
    r"""A Windows path such as "data\new" is valid TOML, with a line feed in it. So is the regex "\bgain"."""
    if isinstance(value, dict):
        for name, item in value.items():
            _check_escapes(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for index, item in enumerate(value):
            _check_escapes(item, f"{key}[{index}]")
    elif isinstance(value, str) and re.search(r"[\0-\x1f]" if _PATH_KEY.search(key) else r"[\b\f]", value):
        raise ConfigError(f"{key} is read as {value!r}, with a control character. {_BACKSLASH}")


def _load_objectives(tables: object, folder: Path) -> dict[str, Definition]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise ConfigError("objectives: give each one a table with its name, as in [objectives.wing]")
    if any(not 1 <= len(name) <= 200 for name in tables):
        raise ConfigError("objectives: a name must have 1 to 200 characters")
    specs = {name: _validate(ObjectiveSpec, table, f"objectives.{name}") for name, table in tables.items()}
    return {name: load_objective(name, spec, folder) for name, spec in specs.items()}


def _validate(model: type[Table], table: object, name: str) -> Table:
    if not isinstance(table, dict):
        raise ConfigError(f"{name} must be a table: write [{name}] on a line, and its keys below it")
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # An unknown key comes first, since a misspelling is the cause of what is then missing.
        details = sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden")
        raise ConfigError("\n  ".join(_explain(model, name, detail) for detail in details[:5])) from None


def _explain(model: type[BaseModel], table: str, detail: ErrorDetails) -> str:
    location = detail["loc"]
    key = table + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    if detail["type"] == "extra_forbidden":
        remedy = _redirect(str(location[-1]), _keys_at(model, location[:-1]))
        if isinstance(detail["input"], dict) and detail["input"].keys() & {"python", "command", "umbridge"}:
            remedy = f'a name with a dot needs quotes, as in [objectives."{key.partition(".")[2]}"]'
        return f"unknown key {key}: {remedy}"
    if detail["type"] == "missing":
        return f"{key} is missing: add it"
    message = detail["msg"].removeprefix("Value error, ")
    is_scalar = isinstance(detail["input"], str | int | float)
    quoted = f", not {detail['input']!r:.80}" if is_scalar and detail["type"] != "value_error" else ""
    return f"{key}: {message}{quoted}"


def _keys_at(model: type[BaseModel], location: tuple[int | str, ...]) -> Collection[str]:
    """The keys of the table that is nested in `model` at `location`."""
    for part in location:
        if part in model.model_fields:
            model = _model_in(model.model_fields[str(part)].annotation) or model
    return [info.alias or name for name, info in model.model_fields.items()]


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _redirect(key: str, known: Collection[str]) -> str:
    """What to write in place of an unknown key."""
    if key in _OUTSIDE_THE_FILE:
        return _OUTSIDE_THE_FILE[key]
    for table, model in _TABLES.items():
        if key in model.model_fields:
            return f"move it under [{'objectives.NAME' if model is ObjectiveSpec else table}]"
    if close := difflib.get_close_matches(_SYNONYMS.get(key, key.lower()), list(known), 1):
        return f"did you mean {close[0]!r}?"
    return f"remove it, or use one of {', '.join(known)}"
