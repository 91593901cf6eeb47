"""A Python function as a simulator."""

import functools
import gc
import importlib
import inspect
import linecache
import os
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gradfan_workers.named import NamedPoint
from gradfan_workers.programs.program import RunFailed, Simulate, Site
from gradfan_workers.snapshots.files import below


@dataclass(frozen=True)
class PythonProgram:
    """`target` is "module:function", or a pickled callable. It runs in `folder`.

    `settings` are the globals to set in each of the `modules` once it is imported.
    """

    target: str | bytes
    parameters: tuple[str, ...]
    seeded: bool
    folder: Path
    search_path: tuple[Path, ...]
    modules: dict[str, Path]
    sources: dict[Path, bytes]
    settings: dict[str, dict[str, object]]

    def load(self, site: Site) -> Simulate:
        os.chdir(below(site.root, self.folder))
        # The real folders come last, for modules that are imported by a name that is computed.
        folders = (str(below(root, folder)) for root in (site.root, Path("/")) for folder in self.search_path)
        sys.path += [folder for folder in dict.fromkeys(folders) if folder not in sys.path]
        sys.meta_path.insert(0, _SnapshotFinder(self, site.root))
        function = pickle.loads(self.target) if isinstance(self.target, bytes) else _import(self.target)
        if not self.seeded:
            _separate_random_streams()
        simulate = _with_seed(function) if self.seeded else lambda x, seed: function(x)
        if not self.parameters:
            return simulate
        return lambda x, seed: simulate(NamedPoint.of(x, self.parameters), seed)


class _SnapshotFinder:
    """Imports the user's modules as they were when the objective was read, whatever is on the disk now."""

    def __init__(self, program: PythonProgram, root: Path) -> None:
        self.program = program
        self.root = root

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if original := self.program.modules.get(name):
            file = str(below(self.root, original))
            source = self.program.sources.get(original)
            settings = self.program.settings.get(name, {})
            loader = None if source is None else _SnapshotLoader(name, file, source, settings)
            return spec_from_file_location(name, file, loader=loader)
        # pytest names a test module after folders that need not be on any search path.
        is_package = any(module.startswith(name + ".") for module in self.program.modules)
        if is_package and PathFinder.find_spec(name, path) is None:
            return ModuleSpec(name, None, is_package=True)
        return None


class _SnapshotLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, source: bytes, settings: dict[str, object]) -> None:
        super().__init__(name, path)
        self.source = source
        self.settings = settings

    def get_code(self, fullname: str) -> CodeType:
        code = self.source_to_code(self.source, self.path)
        # A traceback must quote the lines that ran, even if the file has been edited since.
        linecache.cache[self.path] = (
            0,
            None,
            decode_source(self.source).splitlines(keepends=True),
            self.path,
        )
        return code

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for name, value in self.settings.items():
            _set(module, name, value)


def _set(module: ModuleType, name: str, value: object) -> None:
    """In place where that can be done, since views and other modules may share what the import made."""
    old = getattr(module, name, None)
    if isinstance(old, dict) and isinstance(value, dict):
        old.clear()
        old.update(value)
    elif isinstance(old, np.ndarray) and isinstance(value, np.ndarray) and _fits(old, value):
        old[...] = value
    else:
        setattr(module, name, value)


def _fits(old: NDArray[Any], new: NDArray[Any]) -> bool:
    return old.flags.writeable and (old.shape, old.dtype) == (new.shape, new.dtype)


def _import(target: str) -> Callable[..., object]:
    name, _, attribute = target.rpartition(":")
    module = importlib.import_module(name)
    where = Path(module.__file__).name if getattr(module, "__file__", None) else name  # type: ignore[arg-type]
    try:
        function: object = functools.reduce(getattr, attribute.split("."), module)
    except AttributeError:
        own = [key for key, item in vars(module).items() if getattr(item, "__module__", None) == name]
        raise RunFailed("setup", f"{where} has no {attribute!r}: it defines {own[:20]}") from None
    if not callable(function):
        raise RunFailed("setup", f"{attribute!r} in {where} is not a function")
    return function


def _with_seed(function: Callable[..., object]) -> Simulate:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return function
    named = signature.parameters.get("seed")
    # By name where it has one: in f(x, steps=100, seed=0) the second place is not the seed's.
    if named is not None and named.kind in (named.KEYWORD_ONLY, named.POSITIONAL_OR_KEYWORD):
        return lambda x, seed: function(x, seed=seed)
    try:
        signature.bind_partial(None, None)
    except TypeError:
        message = f"a seeded objective is called as f(x, seed), but this one takes {signature}"
        raise RunFailed("setup", message) from None
    return function


def _separate_random_streams() -> None:
    """Reseeds the generators that loading left behind.

    Each slot has its own copy of them. Left alone, all would draw the same noise, and error bars that count
    on independent runs would be too narrow.
    """
    numpy_random = sys.modules.get("numpy.random")
    for item in gc.get_objects():
        kind = type(item)
        if kind is random.Random:
            item.seed()
        elif numpy_random and kind.__module__ != "builtins" and numpy_random.BitGenerator in kind.__bases__:
            item.state = kind().state
