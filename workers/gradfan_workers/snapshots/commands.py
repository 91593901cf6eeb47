"""Takes the snapshot of a command objective."""

import difflib
import os
import re
import shutil
from itertools import pairwise
from pathlib import Path

from gradfan_core.errors import ConfigError
from gradfan_workers.programs import dakota
from gradfan_workers.programs.command import CommandProgram
from gradfan_workers.programs.installed import Installed
from gradfan_workers.programs.templates import PLACEHOLDER, SEED, read_template
from gradfan_workers.snapshots.files import Snapshot, absolute
from gradfan_workers.snapshots.modules import ModuleSearch
from gradfan_workers.spec import STREAMS, ObjectiveSpec
from gradfan_workers.text import readable

_SCRIPTS = {".py", ".sh", ".bash", ".pl", ".r", ".jl", ".m", ".lua", ".tcl", ".js", ".jar", ".awk"}
_LARGEST_TYPED_INPUT = 2**23
"""A longer `stdin` is data, such as a mesh, and not what someone would type."""


def written_by_each_run(spec: ObjectiveSpec) -> set[str]:
    """These are never copied in, or a run that writes nothing would answer with a result from long ago."""
    results = {output.file for output in spec.outputs if output.file and output.file not in STREAMS}
    exchanged = {dakota.PARAMETERS, dakota.RESULTS} if spec.protocol == "dakota" else set()
    return results | exchanged | spec.templates.keys()


def snapshot_command(spec: ObjectiveSpec, snapshot: Snapshot) -> CommandProgram:
    assert spec.command is not None
    names = [parameter.name for parameter in spec.parameters] + ([SEED] if spec.seeded else [])
    templates = {name: _read_template(name, file, names, snapshot) for name, file in spec.templates.items()}
    if spec.stdin is not None and spec.stdin not in written_by_each_run(spec):
        templates |= _carry_stdin(spec.stdin, names, snapshot)
    _check_placeholders(spec, templates, names)
    written = written_by_each_run(spec) | templates.keys()
    executable, *others = spec.command
    arguments = (
        *_as_started(_executable(executable, spec, snapshot), snapshot),
        *(_argument(argument, written, snapshot) for argument in others),
    )
    for script in [path for path in snapshot.files if path.suffix == ".py"]:
        ModuleSearch(snapshot, [script.parent]).add_file("__main__", script)
    for option, module in pairwise(arguments):
        if option == "-m" and Path(executable).name.startswith("python"):
            ModuleSearch(snapshot, [snapshot.folder]).add_name(f"{module}.__main__")
    files, folders = (
        tuple(
            str(path.relative_to(snapshot.folder)) for path in paths if path.is_relative_to(snapshot.folder)
        )
        for paths in (snapshot.files, snapshot.folders)
    )
    return CommandProgram(
        spec, arguments, snapshot.folder, files, folders, templates, Installed(snapshot.installed)
    )


def _read_template(name: str, source: str, names: list[str], snapshot: Snapshot) -> str:
    path = absolute(snapshot.folder / source.replace("\\", "/"))
    if not path.is_file():
        raise ConfigError(
            f'templates: there is no file {path}: write {{ "name in the run\'s folder" = "template file" }}'
        )
    return read_template(snapshot.read(path, f"<template {name}>"), names)


def _carry_stdin(name: str, names: list[str], snapshot: Snapshot) -> dict[str, str]:
    """A file that `templates` does not list is one all the same, unless it is too large or is not text."""
    path = absolute(snapshot.folder / name)
    if not path.is_file():
        raise ConfigError(f"stdin: there is no file {path}, and `templates` makes none of that name")
    if path.stat().st_size <= _LARGEST_TYPED_INPUT:
        text = _read_template(name, name, names, snapshot)
        if "\0" not in text:
            return {name: text}
    snapshot.carry(path)
    return {}


def _check_placeholders(spec: ObjectiveSpec, templates: dict[str, str], names: list[str]) -> None:
    texts = {
        f"templates: {spec.templates[name]}" if name in spec.templates else f"stdin: {name}": readable(text)
        for name, text in templates.items()
    }
    is_filled = False
    for where, text in (texts | {"command": " ".join(spec.command or ())}).items():
        for found in PLACEHOLDER.finditer(text):
            is_filled |= found[1] in names
            # A script in `command` may have double braces of its own, unless the protocol says they are ours.
            is_ours = where != "command" or spec.protocol == "template"
            if is_ours and found[1] not in names and re.match(r"[^\W\d]", found[1]):
                line = text.count("\n", 0, found.start()) + 1
                raise ConfigError(
                    f"{where}, line {line}: {found[0]} is no parameter: {_remedy(found[1], names)}"
                )
    if spec.protocol == "template" and not is_filled:
        raise ConfigError(
            f"templates: no parameter is used: write {{{{ {names[0]} }}}} in a template or an argument"
        )
    if spec.protocol == "json" and spec.stdin is not None and not is_filled:
        raise ConfigError(
            f"stdin: x cannot reach the command, since {spec.stdin} takes the place of the JSON: "
            "declare `parameters`, and write {{ name }} in that file, a template or an argument"
        )


def _remedy(unknown: str, names: list[str]) -> str:
    if unknown == SEED:
        return "set seeded = true"
    by_lower_case = {name.lower(): name for name in names}
    if close := difflib.get_close_matches(unknown.lower(), by_lower_case, 1):
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"write just a name from `parameters` between the braces, which are {names[:20]}"


def _executable(name: str, spec: ObjectiveSpec, snapshot: Snapshot) -> str:
    """A program beside the config travels with it. Any other must be installed on each node."""
    if os.path.normpath(name) in spec.templates:
        return f"./{os.path.normpath(name)}"
    path = absolute(snapshot.folder / name)
    on_path = shutil.which(name, path=spec.env.get("PATH")) if "/" not in name else None
    if not path.is_file() or (on_path and not os.access(path, os.X_OK)):
        if on_path:
            snapshot.watch(Path(on_path), "<executable>")
        elif "/" in name and not Path(name).is_absolute():
            raise ConfigError(f"command: there is no file {path}: paths are relative to the config")
        elif " " in name and "/" not in name:
            raise ConfigError(f"command: there is no program {name!r}: list its words, as in {name.split()}")
        return name
    if not os.access(path, os.X_OK):
        raise ConfigError(
            f"command: {path} is not executable: run chmod +x on it, or name its interpreter first"
        )
    # A virtual environment's programs work only where they are.
    if not _is_beside(name, snapshot) or (path.parents[1:2] and (path.parents[1] / "pyvenv.cfg").exists()):
        snapshot.watch(path, "<executable>")
        return str(path)
    snapshot.carry(path)
    return f"./{path.relative_to(snapshot.folder)}"


def _as_started(executable: str, snapshot: Snapshot) -> list[str]:
    """A script with no #! line is a shell script, as it is to a shell and to Dakota."""
    file = snapshot.files.get(absolute(snapshot.folder / executable)) if executable[:2] == "./" else None
    is_bare_script = file is not None and b"#!" not in file.head[:8] and b"\0" not in file.head
    return ["sh", executable] if is_bare_script else [executable]


def _argument(argument: str, written: set[str], snapshot: Snapshot) -> str:
    """Carries the file that it names, also in the form --option=file."""
    option = re.match(r"-[\w-]+=", argument)
    name = argument[option.end() :] if option else argument
    path = absolute(snapshot.folder / name)
    if os.path.normpath(name) in written or not os.path.isfile(path):  # noqa: PTH113 (it may be no path at all)
        return argument
    if _is_beside(name, snapshot):
        snapshot.carry(path)
        return argument
    # An absolute path may be a log that the command adds to, so it counts only if it is a script.
    if path.suffix.lower() in _SCRIPTS or not Path(name).is_absolute():
        snapshot.watch(path, f"<argument {name}>")
    return argument.removesuffix(name) + str(path)


def _is_beside(name: str, snapshot: Snapshot) -> bool:
    return not Path(name).is_absolute() and absolute(snapshot.folder / name).is_relative_to(snapshot.folder)
