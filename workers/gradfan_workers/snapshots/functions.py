"""Takes the snapshot of a Python objective."""

import re
import sys
from pathlib import Path

from gradfan_core.errors import ConfigError
from gradfan_core.problem import Problem
from gradfan_workers.programs.python import PythonProgram
from gradfan_workers.snapshots.callables import Pickled
from gradfan_workers.snapshots.files import Snapshot, absolute
from gradfan_workers.snapshots.modules import ModuleSearch, own_search_path


def snapshot_named(target: str, problem: Problem, snapshot: Snapshot) -> PythonProgram:
    """`target` is "file.py:function" or "module:function"."""
    module, _, function = target.rpartition(":")
    search = ModuleSearch(snapshot, [snapshot.folder, *own_search_path()])
    if module.endswith(".py") or "/" in module:
        module = _add_file(absolute(snapshot.folder / module.replace("\\", "/")), search)
    search.add_name(module)
    return _program(f"{module}:{function}", problem, search, {})


def snapshot_pickled(pickled: Pickled, problem: Problem, snapshot: Snapshot) -> PythonProgram:
    search = ModuleSearch(snapshot, pickled.search_path)
    search.add_known(pickled.modules)
    snapshot.digests["<callable>"] = pickled.digest
    return _program(pickled.payload, problem, search, pickled.settings)


def _add_file(path: Path, search: ModuleSearch) -> str:
    """Returns the name to import it by, which is within its package if it has one."""
    if not path.is_file():
        raise ConfigError(f"python: there is no file {path}: paths are relative to {search.snapshot.folder}")
    parts, top = [] if path.name == "__init__.py" else [re.sub(r"\W", "_", path.stem)], path.parent
    while (top / "__init__.py").is_file() and top.name.isidentifier():
        parts, top = [top.name, *parts], top.parent
    if not parts or parts[0] in sys.stdlib_module_names:
        # A file named queue.py or signal.py must not be mistaken for Python's own, nor hide it.
        parts = [f"{path.stem}_objective"]
    search.search_path[:0] = dict.fromkeys([path.parent, top])
    search.add_file(".".join(parts), path)
    return ".".join(parts)


def _program(
    target: str | bytes, problem: Problem, search: ModuleSearch, settings: dict[str, dict[str, object]]
) -> PythonProgram:
    files = search.snapshot.files
    sources = {path: files[path].data for path in search.found.values() if path.suffix == ".py"}
    names = tuple(parameter.name for parameter in problem.parameters or ())
    folder, search_path = search.snapshot.folder, tuple(search.search_path)
    return PythonProgram(target, names, problem.seeded, folder, search_path, search.found, sources, settings)
