"""The files of an objective: read once, watched for edits, and written out again on a node."""

import hashlib
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gradfan_core.errors import ConfigError
from gradfan_workers.machine.work_folder import VARIABLE, work_folder
from gradfan_workers.snapshots.copies import ORIGINALS, Copies, sweep
from gradfan_workers.snapshots.store import LargeFile, read_piece

MOST_BYTES = 2**30
IN_MEMORY_BYTES = 2**23
"""So much of an objective's files travels inside its definition. Large files beyond that are streamed."""
LARGE_BYTES = 2**18
"""Below this, copying a file takes about as long as the bookkeeping that would avoid it."""
_HEAD_BYTES = 256
_NEVER_INPUT = {"__pycache__", ".git", ".gradfan", ".venv"}

Stamp = tuple[int, int, int] | None


class File(NamedTuple):
    """If it is `large`, `data` is only its beginning."""

    data: bytes
    executable: bool
    modified: int
    large: LargeFile | None = None

    @property
    def head(self) -> bytes:
        return self.data[:_HEAD_BYTES]


def stamp(path: Path) -> Stamp:
    """What any edit changes, even one that restores the modification time. None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@dataclass
class Snapshot:
    """Filled while an objective is loaded, and not changed afterwards. Every path is absolute.

    `files` and `folders` travel to nodes, and what is `installed` does not. `digests` go into the
    fingerprint, under labels that do not depend on where `folder` is.
    """

    folder: Path
    files: dict[Path, File] = field(default_factory=dict, repr=False)
    folders: set[Path] = field(default_factory=set)
    digests: dict[str, str] = field(default_factory=dict)
    stamps: dict[Path, Stamp] = field(default_factory=dict)
    installed: list[Path] = field(default_factory=list)
    _carried: int = field(default=0, init=False, repr=False)
    _in_memory: int = field(default=0, init=False, repr=False)
    _originals: Copies | None = field(default=None, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_originals": None}

    @property
    def large_files(self) -> dict[Path, LargeFile]:
        return {path: file.large for path, file in self.files.items() if file.large}

    def read(self, path: Path, label: str) -> bytes:
        """The content of a file that decides values, but need not travel as it is."""
        # The stamp is taken first, so that an edit during the read still shows.
        self.stamps[path] = stamp(path)
        data = path.read_bytes()
        self.digests[label] = hashlib.sha256(data).hexdigest()
        return data

    def watch(self, path: Path, label: str) -> None:
        """For a program that each node has installed. One that may only be run is known by its size."""
        self.stamps[path] = stamp(path)
        self.installed.append(path)
        try:
            with path.open("rb") as file:
                self.digests[label] = hashlib.file_digest(file, "sha256").hexdigest()
        except PermissionError:
            self.digests[label] = str(path.stat().st_size)

    def carry(self, path: Path) -> None:
        if path in self.files:
            return
        status = path.stat()
        if status.st_size > MOST_BYTES - self._carried:
            raise ConfigError(
                f"with {path} the objective's files pass {MOST_BYTES // 2**30} GiB, the most that is sent to "
                "nodes: keep large files on a disk that the nodes see, and open them by absolute path"
            )
        label = os.path.relpath(path, self.folder)
        fits = status.st_size <= max(LARGE_BYTES, IN_MEMORY_BYTES - self._in_memory)
        large = None if fits or path.suffix == ".py" else self._set_aside(path, label)
        data = read_piece(large.source, 0)[:_HEAD_BYTES] if large else self.read(path, label)
        self.files[path] = File(data, bool(status.st_mode & 0o111), status.st_mtime_ns, large)
        self._carried += status.st_size
        self._in_memory += len(data)

    def _set_aside(self, path: Path, label: str) -> LargeFile:
        """Copies a large file to the work folder, where a job that is under way finds it unedited."""
        self.stamps[path] = stamp(path)
        with path.open("rb") as opened:
            status = os.fstat(opened.fileno())
            self.digests[label] = hashlib.file_digest(opened, "sha256").hexdigest()
            mode = 0o755 if status.st_mode & 0o111 else 0o644
            file = LargeFile(path, self.digests[label], opened.tell(), mode, status.st_mtime_ns)
        try:
            if self._originals is None:
                work = work_folder(os.environ)
                sweep(work)
                self._originals = Copies(work, ORIGINALS)
            return file._replace(source=self._originals.fetch(file, read_piece))
        except OSError as error:
            reason = error.strerror or error
            raise ConfigError(f"files: cannot copy {path} to the work folder, {VARIABLE}: {reason}") from None

    def carry_listed(self, pattern: str, leave_out: Collection[str] = ()) -> list[Path]:
        """Carries one entry of `files`, which is a file, a folder or a glob, and returns its files."""
        literal = self.folder / pattern
        matches = [literal] if literal.exists() else self._glob(pattern)
        if not matches:
            raise ConfigError(f"files: nothing in {self.folder} matches {pattern!r}: correct it or remove it")
        unwanted = {self.folder / name for name in leave_out}
        found = [path for match in matches for path in self._walk(match, ()) if path not in unwanted]
        for path in found:
            self.carry(path)
        return found

    def _glob(self, pattern: str) -> list[Path]:
        try:
            matches = sorted(self.folder.glob(pattern))
        except ValueError as error:
            raise ConfigError(f"files: {pattern!r}: {error}") from None
        # A new match changes the stamp of the folder that it appears in.
        for depth in Path(pattern).parents:
            for folder in self.folder.glob(str(depth)) if depth.parts else [self.folder]:
                self.stamps[folder] = stamp(folder)
        return [path for path in matches if _NEVER_INPUT.isdisjoint(path.relative_to(self.folder).parts)]

    def _walk(self, path: Path, above: tuple[Path, ...]) -> Iterator[Path]:
        if path.is_file():
            yield path
        elif path.is_dir() and path.resolve() not in above:
            self.folders.add(path)
            self.stamps[path] = stamp(path)
            for entry in sorted(path.iterdir()):
                if entry.name not in _NEVER_INPUT:
                    yield from self._walk(entry, (*above, path.resolve()))

    def changed(self) -> bool:
        return any(stamp(path) != known for path, known in self.stamps.items())

    def unpack(self, root: Path) -> None:
        """Writes all but the `large_files`, each at its own path below `root`, so relative paths hold."""
        for folder in {self.folder, *self.folders, *(path.parent for path in self.files)}:
            below(root, folder).mkdir(parents=True, exist_ok=True)
        for path, file in self.files.items():
            if file.large:
                continue
            copy = below(root, path)
            copy.write_bytes(file.data)
            copy.chmod(0o755 if file.executable else 0o644)
            os.utime(copy, ns=(file.modified, file.modified))


def below(root: Path, path: Path) -> Path:
    return root.joinpath(*path.parts[1:])


def absolute(path: Path | str) -> Path:
    """With no '..' left, and yet with symbolic links kept, since a link's name is what a simulator opens."""
    return Path(os.path.normpath(Path(path).absolute()))
