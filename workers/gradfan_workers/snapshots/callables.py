"""Pickles a callable as its caller has it now, and gives it a digest that is the same in any process."""

import dis
import hashlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from gradfan_core.errors import InvalidRequest
from gradfan_workers.snapshots.files import Snapshot, absolute
from gradfan_workers.snapshots.modules import ModuleSearch, imported_names, is_local, own_search_path
from gradfan_workers.snapshots.settings import changed_settings

# What cloudpickle sends by value is set for the whole process.
_REGISTRY = threading.Lock()
# One depends on what happens to be imported. The other, of a dataclass, quotes sets and addresses.
_INCIDENTAL = ("_cloudpickle_submodules", "__doc__")


@dataclass(frozen=True)
class Pickled:
    """`modules` are those that loading or calling it imports, with their files where these are known.

    `settings` are the globals that the caller has changed in them.
    """

    payload: bytes
    digest: str
    search_path: list[Path]
    modules: dict[str, Path | None]
    settings: dict[str, dict[str, object]]


def pickle_callable(function: Callable[..., object]) -> Pickled:
    """Code from the caller's own modules goes by value where it can, and else is imported on the node.

    By value, it sees the globals as they are now, and not as importing the file would leave them. That is
    what the caller would get by calling it, so a setting changed after the import is not silently lost.
    """
    local = _local_modules()
    with _REGISTRY:
        # A global such as a loaded library cannot be pickled, but an import makes it again.
        with suppress(Exception), _by_value([sys.modules[name] for name in local]):
            return _pickle(function, local, by_value=True)
        try:
            return _pickle(function, local, by_value=False)
        except Exception as error:
            raise InvalidRequest(
                f"the objective cannot be sent to a worker process: {error}. Create that object inside the "
                "function, or at the top of a module that the function is imported from, or pass workers=map"
            ) from None


def digest_callable(function: Callable[..., object]) -> str:
    """The same in any process for the same code and state. What cannot be pickled counts by its type."""
    local = _local_modules()
    survey = _LenientSurvey(local)
    with _REGISTRY, _by_value([sys.modules[name] for name in local]):
        try:
            survey.dump(function)
        except Exception:  # Such as objects nested too deeply. The code still counts.
            survey.dump(getattr(getattr(function, "func", function), "__code__", None))
    for name in sorted((survey.imports | survey.owners) & local.keys()):
        with suppress(OSError):
            survey.hash.update(local[name].read_bytes())
    return str(survey.hash.hexdigest())


def _local_modules() -> dict[str, Path]:
    modules = {name: module for name, module in sys.modules.copy().items() if type(module) is ModuleType}
    files = {name: vars(module).get("__file__") for name, module in modules.items()}
    return {
        name: absolute(file)
        for name, file in files.items()
        if isinstance(file, str) and is_local(name, file) and vars(modules[name]).get("__name__") == name
    }


@contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _pickle(function: object, local: dict[str, Path], *, by_value: bool) -> Pickled:
    payload = cloudpickle.dumps(function)
    survey = _Survey(local)
    survey.dump(function)
    names = survey.imports if by_value else survey.imports | survey.owners
    modules = {name: local.get(name) for name in sorted(names)}
    search_path = own_search_path()
    search = ModuleSearch(Snapshot(Path.cwd()), search_path)
    search.add_known(modules)
    # What is sent by value is not what an imported module would know by that name.
    if by_value and (survey.needs_modules or survey.owners & search.found.keys()):
        raise TypeError("this callable can only be imported")
    sources = {name: search.snapshot.files[path].data for name, path in sorted(search.found.items())}
    settings = {
        name: changed for name, source in sources.items() if (changed := changed_settings(name, source))
    }
    survey.dump(settings)
    return Pickled(payload, survey.hash.hexdigest(), search_path, modules, settings)


class _Survey(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles into a hash, less whatever differs between processes, and notes the modules that it meets."""

    def __init__(self, local: dict[str, Path]) -> None:
        self.hash = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self.hash.update))
        self.local = local
        self.owners: set[str] = set()
        self.imports: set[str] = set()
        self.needs_modules = False

    def reducer_override(self, item: Any) -> Any:
        owner = item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", None)
        if isinstance(owner, str) and owner in self.local:
            self.owners.add(owner)
            self.needs_modules |= self.local[owner].suffix != ".py" or _is_tied_to_its_module(item)
        reduced = super().reducer_override(item)
        if isinstance(item, FunctionType) and reduced is not NotImplemented:
            self.imports.update(_lazy_imports(item.__code__, item.__globals__.get("__package__") or ""))
        return reduced

    def persistent_id(self, item: Any) -> object:
        """A stand-in for whatever would be pickled differently in another process."""
        kind = type(item)
        if kind is str:
            # Equal strings may or may not be one object, and a class sent by value has a random name tag.
            is_tag = item in cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID
            return b"" if is_tag else item.encode(errors="surrogatepass")
        if kind in (set, frozenset):
            return [kind, *sorted(item, key=repr)]
        if kind is CodeType:
            names = (item.co_names, item.co_varnames, item.co_freevars, item.co_cellvars)
            counts = [item.co_argcount, item.co_kwonlyargcount, item.co_flags]
            return [item.co_code.hex(), item.co_exceptiontable.hex(), [*item.co_consts], counts, repr(names)]
        if kind is dict and any(key in item for key in _INCIDENTAL):
            return {
                key: value for key, value in item.items() if type(key) is not str or key not in _INCIDENTAL
            }
        return None


class _LenientSurvey(_Survey):
    def reducer_override(self, item: Any) -> Any:
        try:
            reduced = super().reducer_override(item)
            if reduced is not NotImplemented or isinstance(item, type | FunctionType | BuiltinFunctionType):
                return reduced
            reducer = self.dispatch_table.get(type(item))
            reduced = reducer(item) if reducer else item.__reduce_ex__(self.proto)
        except Exception:
            return str, (type(item).__qualname__,)
        # A name stands for a global, which may be one that cannot be found by it.
        return (str, (reduced,)) if isinstance(reduced, str) else reduced


def _is_tied_to_its_module(item: object) -> bool:
    """Whether a copy sent by value would behave differently."""
    if isinstance(item, FunctionType):
        # It gets only the globals that it names.
        return not {"globals", "eval", "exec"}.isdisjoint(item.__code__.co_names)
    # The functions in the copy of a module do not see `module.K = 3`. A `functools.cache` goes by name.
    return isinstance(item, ModuleType) or hasattr(item, "__wrapped__")


def _lazy_imports(code: CodeType, package: str) -> Iterator[str]:
    """The modules that the import statements inside a function may load."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            above = package.rsplit(".", level.argval - 1)[0] if level.argval else ""
            yield from imported_names(".".join(filter(None, [above, step.argval])), 0, members.argval or ())
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _lazy_imports(constant, package)
