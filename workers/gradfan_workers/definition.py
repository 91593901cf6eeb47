"""An objective as it was at one moment, with all that a node needs to run it."""

import hashlib
import json
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gradfan_core.errors import ConfigError, InvalidRequest
from gradfan_core.problem import Problem
from gradfan_workers.calls import Needs
from gradfan_workers.programs.program import Program
from gradfan_workers.programs.python import PythonProgram
from gradfan_workers.snapshots.callables import Pickled, pickle_callable
from gradfan_workers.snapshots.commands import snapshot_command, written_by_each_run
from gradfan_workers.snapshots.files import Snapshot, absolute, stamp
from gradfan_workers.snapshots.functions import snapshot_named, snapshot_pickled
from gradfan_workers.spec import ObjectiveSpec

_DECIDES_VALUES: dict[str, Any] = {
    **dict.fromkeys(
        ("python", "command", "umbridge", "protocol", "env", "outputs", "seeded", "version"), True
    ),
    **dict.fromkeys(("stdin", "fail_on", "success_codes", "verbatim", "aprepro"), True),
    "parameters": {"__all__": {"name", "format"}},
}
# A pickled function holds bytecode, which only the same minor version of Python can run.
_FROZEN_HEADER = b"gradfan callable 1, Python %d.%d" % sys.version_info[:2]


@dataclass(frozen=True, eq=False)
class Definition:
    """`fingerprint` covers what decides values. `key` covers all else too, and so names a copy in a cache.

    `inputs` are the files that the objective's `files` lists.
    """

    name: str
    spec: ObjectiveSpec
    fingerprint: str
    key: str
    program: Program = field(repr=False)
    snapshot: Snapshot = field(repr=False)
    inputs: tuple[Path, ...] = field(repr=False)
    pickled: Pickled | None = field(repr=False)

    @cached_property
    def problem(self) -> Problem:
        return self.spec.problem

    @cached_property
    def needs(self) -> Needs:
        return self.spec.needs

    def changed(self) -> bool:
        """Whether a file that it was read from has been edited since. It reads none of them."""
        return self.snapshot.changed()

    def reload(self) -> "Definition":
        return _define(self.name, self.spec, self.snapshot.folder, self.pickled)

    def can_run_in_place(self) -> bool:
        """Whether this machine has a Python objective's own folder, and so the files it does not list."""
        present = self.snapshot.folder.is_dir() and all(path.exists() for path in self.snapshot.files)
        return isinstance(self.program, PythonProgram) and present and self.inputs_are_unedited()

    def inputs_are_unedited(self) -> bool:
        return all(stamp(path) == self.snapshot.stamps[path] for path in self.inputs)

    def freeze(self) -> bytes | None:
        """A callable's form in the store. It holds no class of ours, so later releases can read it."""
        if (pickled := self.pickled) is None:
            return None
        fields = {
            "name": self.name,
            "spec": self.spec.model_dump(mode="json", by_alias=True, exclude_defaults=True),
            "folder": str(self.snapshot.folder),
            "search_path": [str(folder) for folder in pickled.search_path],
            "payload": pickled.payload,
            "digest": pickled.digest,
            "settings": pickled.settings,
            "modules": {name: path and str(path) for name, path in pickled.modules.items()},
        }
        return _FROZEN_HEADER + b"\n" + pickle.dumps(fields, protocol=5)


def load_objective(name: str, spec: ObjectiveSpec, folder: Path) -> Definition:
    """Reads the objective's files, which are relative to `folder`. Raises `ConfigError`."""
    if not (spec.python or spec.command or spec.umbridge):
        raise ConfigError(f"objectives.{name} does not say what to run: give it python, command or umbridge")
    return _define(name, spec, absolute(folder), None)


def from_callable(
    function: Callable[..., object], spec_fields: Mapping[str, Any] | None = None
) -> Definition:
    """Raises `InvalidRequest` if the function cannot be pickled, or a field is wrong."""
    if not callable(function):
        raise InvalidRequest(f"the objective must be a function or a name, not a {type(function).__name__}")
    try:
        spec = ObjectiveSpec.model_validate(spec_fields or {})
    except ValidationError as error:
        problems = (": ".join(map(str, [*each["loc"], each["msg"]])) for each in error.errors())
        raise InvalidRequest("; ".join(problems).replace("Value error, ", "")) from None
    inner = getattr(function, "func", function)
    name = str(getattr(inner, "__name__", type(inner).__name__))[:200]
    return _define(name, spec, Path.cwd(), pickle_callable(function))


def thaw(frozen: bytes) -> Definition:
    """What `freeze` stored, with the modules that it imports read afresh. Raises `ConfigError`."""
    header, _, body = frozen.partition(b"\n")
    if header != _FROZEN_HEADER:
        stored, ours = header[:60].decode(errors="replace"), _FROZEN_HEADER.decode()
        raise ConfigError(f"the function was stored as {stored!r}, and this is {ours!r}: submit it again")
    fields = pickle.loads(body)
    modules = {name: Path(path) if path else None for name, path in fields["modules"].items()}
    search_path = [Path(folder) for folder in fields["search_path"]]
    pickled = Pickled(fields["payload"], fields["digest"], search_path, modules, fields["settings"])
    return _define(
        fields["name"], ObjectiveSpec.model_validate(fields["spec"]), Path(fields["folder"]), pickled
    )


def _define(name: str, spec: ObjectiveSpec, folder: Path, pickled: Pickled | None) -> Definition:
    snapshot = Snapshot(folder)
    try:
        written = written_by_each_run(spec)
        inputs = tuple(path for pattern in spec.files for path in snapshot.carry_listed(pattern, written))
        program = _program(spec, snapshot, pickled)
    except ConfigError as error:
        raise ConfigError(f"objectives.{name}.{error}") from None
    except OSError as error:
        raise ConfigError(f"objectives.{name}: cannot read {error.filename}: {error.strerror}") from None
    # Defaults are left out, so that a key added in a later release does not empty the cache.
    values = spec.model_dump(mode="json", include=_DECIDES_VALUES, exclude_defaults=True)
    fingerprint = _digest(values, snapshot.digests)
    stamps = [snapshot.stamps[path] for path in (*inputs, *snapshot.installed)]
    key = _digest(fingerprint, name, spec.model_dump(mode="json"), str(folder), stamps)
    return Definition(name, spec, fingerprint, key, program, snapshot, inputs, pickled)


def _program(spec: ObjectiveSpec, snapshot: Snapshot, pickled: Pickled | None) -> Program:
    if pickled is not None:
        return snapshot_pickled(pickled, spec.problem, snapshot)
    if spec.python is not None:
        return snapshot_named(spec.python, spec.problem, snapshot)
    if spec.umbridge is not None:
        from gradfan_workers.programs.umbridge import UmbridgeProgram  # Spares most slots loading httpx.

        return UmbridgeProgram(spec.umbridge, spec.seeded)
    return snapshot_command(spec, snapshot)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
