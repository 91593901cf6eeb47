"""Finds, without running it, the user's own modules that code imports at its top or in a function."""

import ast
import functools
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Mapping
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import resolve_name
from pathlib import Path

from gradfan_workers.snapshots.files import Snapshot, absolute

_OURS = ("gradfan", "gradfan_core", "gradfan_service", "gradfan_workers")
_INSTALLED = (
    *(sysconfig.get_path(kind) + "/" for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    *(folder + "/" for folder in site.getsitepackages()),
)


@functools.cache
def is_local(name: str, file: str) -> bool:
    """Whether a module is the user's own. The others must be installed on each node."""
    installed = file.startswith(_INSTALLED) or "/site-packages/" in file or "/dist-packages/" in file
    return not installed and name.partition(".")[0] not in (*_OURS, "__main__", "__mp_main__")


def own_search_path() -> list[Path]:
    """The entries of `sys.path` that hold the user's own modules."""
    folders = [absolute(entry) for entry in sys.path if isinstance(entry, str)]
    return [folder for folder in folders if is_local("", f"{folder}/") and folder.is_dir()]


class ModuleSearch:
    """Carries modules, and all that they import, into a snapshot. `found` maps their names to their files."""

    def __init__(self, snapshot: Snapshot, search_path: Iterable[Path]) -> None:
        self.snapshot = snapshot
        self.search_path = list(dict.fromkeys(search_path))
        self.found: dict[str, Path] = {}

    def add_name(self, name: str) -> None:
        """Carries the module and the packages above it, if they are the user's own."""
        parts = name.split(".")
        if parts[0] in sys.stdlib_module_names:
            return
        folders = self.search_path
        for depth, part in enumerate(parts, 1):
            prefix = ".".join(parts[:depth])
            path = self.found.get(prefix) or _file_of(part, folders)
            if path is None:
                # A folder with no __init__.py is a package too.
                folders = [folder / part for folder in folders if (folder / part).is_dir()]
            elif is_local(prefix, str(path)):
                self.add_file(prefix, path)
                folders = [path.parent] if path.name == "__init__.py" else []
            else:
                return

    def add_file(self, name: str, path: Path) -> None:
        if name in self.found:
            return
        self.found[name] = path
        self.snapshot.carry(path)
        if path.suffix != ".py" or (tree := parse(self.snapshot.files[path].data)) is None:
            return
        self.search_path += [added for added in _added_folders(tree, path) if added not in self.search_path]
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for imported in _imports(tree):
            self._add_import(imported, package)

    def add_known(self, modules: Mapping[str, Path | None]) -> None:
        """Modules with their files, where these are known."""
        for name, path in modules.items():
            if path is not None and path.is_file():
                self.add_file(name, path)
            self.add_name(name)

    def _add_import(self, name: str, package: str) -> None:
        """`name` may begin with dots, and is then relative to `package`."""
        try:
            self.add_name(resolve_name(name, package))
        except ImportError:
            return


def imported_names(module: str, level: int, members: Iterable[str]) -> list[str]:
    """The modules that `from module import members` may load."""
    base = "." * level + module
    return [base, *(f"{base}.{member}" if module else base + member for member in members)]


def _file_of(name: str, folders: list[Path]) -> Path | None:
    endings = ("/__init__.py", *EXTENSION_SUFFIXES, ".py")
    candidates = (folder / f"{name}{ending}" for folder in folders for ending in endings)
    return next((path for path in candidates if name.isidentifier() and path.is_file()), None)


def parse(source: bytes) -> ast.Module | None:
    """None for a file with a syntax error, which importing it will report better than we could."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source)
    except (SyntaxError, ValueError):
        return None


def _imports(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                yield from imported_names(module or "", level, (alias.name for alias in names))
            case ast.Call(
                ast.Attribute(attr="import_module") | ast.Name("import_module" | "__import__"),
                [ast.Constant(str(name)), *_],
            ):
                yield name


def _added_folders(tree: ast.Module, path: Path) -> Iterator[Path]:
    """The folders that `sys.path.insert(0, here / "lib")` and its like may mean."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(
                ast.Attribute(ast.Attribute(ast.Name("sys"), "path"), "insert" | "append"), [*_, last]
            ):
                texts = [part for part in ast.walk(last) if isinstance(part, ast.Constant)]
                texts.sort(key=lambda part: (part.lineno, part.col_offset))
                relative = Path(*(part.value for part in texts if isinstance(part.value, str)))
                guesses = (absolute(start / relative) for start in path.parents[:2])
                yield from (folder for folder in guesses if folder.is_dir())
