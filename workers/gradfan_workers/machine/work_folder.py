"""The private folder on each node that holds running simulators' files and the folders of failed runs."""

import hashlib
import os
import secrets
import shutil
import socket
import stat
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

VARIABLE = "GRADFAN_WORK_DIR"


def work_folder(environment: Mapping[str, str]) -> Path:
    """Raises `OSError` if it cannot be made, or if another user could have put files in it."""
    if chosen := environment.get(VARIABLE):
        folder = Path(chosen).absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder
    folder = Path(tempfile.gettempdir(), f"gradfan-work-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private to this user")
    return folder


class LockedFolder:
    """A new folder, which goes with this object. It is locked meanwhile; a stale one is not."""

    def __init__(self, parent: Path, kind: str) -> None:
        while True:
            self.path = parent / f"{kind}-{_machine()}-{secrets.token_hex(3)}"
            # Another process may have taken the name, or swept the folder away before it was locked.
            with suppress(FileExistsError, BlockingIOError):
                self.path.mkdir(mode=0o700)
                with suppress(FileNotFoundError):
                    descriptor = lock(self.path)
                    if self.path.exists():
                        break
                    os.close(descriptor)
        self.remove = weakref.finalize(self, _release, self.path, descriptor, os.getpid())


def _release(folder: Path, descriptor: int, owner: int) -> None:
    if os.getpid() == owner:  # And not a fork of it that is exiting.
        remove_folder(folder)
    os.close(descriptor)


def lock(path: Path) -> int:
    """A descriptor that holds the lock until it is closed. Raises `BlockingIOError` if another has it."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        _lock(descriptor)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except OSError:
        pass  # The file system has no locks, so `remove_stale` cannot take one either.
    return descriptor


def _lock(descriptor: int) -> None:
    import fcntl  # Windows has none, and reads configs through modules that import this one.

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def remove_stale(parent: Path, kind: str) -> None:
    """Removes this user's `LockedFolder`s whose process was killed before it could."""
    for folder in parent.glob(f"{kind}-{_machine()}-??????"):
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            try:
                _lock(descriptor)
                if os.fstat(descriptor).st_uid == os.getuid():
                    remove_folder(folder)
            finally:
                os.close(descriptor)


def _machine() -> str:
    """Machines that share a disk may not see each other's locks, so each sweeps only its own folders."""
    return hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:6]


def remove_folder(folder: Path) -> None:
    """Also removes what a simulator made read-only."""
    shutil.rmtree(folder, ignore_errors=True)
    if not folder.exists():
        return
    with suppress(OSError):
        folder.chmod(0o700)
        for parent, names, _ in os.walk(folder):
            for inner in (Path(parent, name) for name in names):
                if not inner.is_symlink():
                    inner.chmod(0o700)
    shutil.rmtree(folder, ignore_errors=True)
