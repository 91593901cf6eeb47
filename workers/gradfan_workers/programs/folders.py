"""The fresh folder of each run of a command, and the folders of failed runs that are kept."""

import os
import shutil
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gradfan_workers.host.workspace import remove_folder

LARGE_BYTES = 2**18
KEPT_BYTES = 2**31
_PROTECTED_SECONDS = 30


class RunFolders:
    """Makes folders that hold the `files` and `folders` of `originals`."""

    def __init__(self, originals: Path, files: Sequence[str], folders: Sequence[str], scratch: Path) -> None:
        self._originals = originals
        self._files = files
        self._folders = sorted({*folders, *(str(Path(name).parent) for name in files)})
        self._scratch = scratch

    def make(self) -> Path:
        folder = Path(tempfile.mkdtemp(prefix="run-", dir=self._scratch))
        for name in self._folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for number, name in enumerate(self._files):
            self._place(self._originals / name, self._scratch / f"lent-{number}", folder / name)
        return folder

    def _place(self, original: Path, lent: Path, target: Path) -> None:
        """A large file is copied once and then linked, and is copied again only if a run has changed it."""
        status = original.stat()
        if status.st_size > LARGE_BYTES:
            if not lent.exists() or _signature(lent.stat()) != _signature(status):
                lent.unlink(missing_ok=True)
                shutil.copy2(original, lent)
            with suppress(OSError):  # Not every file system has hard links.
                target.hardlink_to(lent)
                return
        shutil.copy2(original, target)


def _signature(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_mode


def keep(folder: Path, kept: Path, most: int) -> Path | None:
    """Moves a failed run's folder into `kept`, unless there is no room. Older folders make way.

    Those of the last moments do not: when many runs fail at once, the job's error names one of the first.
    """
    size = _size(folder)
    if most == 0 or size > KEPT_BYTES:
        return None
    try:
        kept.mkdir(parents=True, exist_ok=True)
        older = sorted(kept.iterdir(), key=_kept_at)
        sizes = [_size(each) for each in older]
        while len(older) >= most or size + sum(sizes) > KEPT_BYTES:
            if time.time() - _kept_at(older[0]) < _PROTECTED_SECONDS:
                return None
            remove_folder(older.pop(0))
            sizes.pop(0)
        os.utime(folder)
        return folder.rename(kept / f"{time.strftime('%Y%m%d-%H%M%S')}-{folder.name}")
    except OSError:
        return None


def _kept_at(folder: Path) -> float:
    try:
        return folder.stat().st_mtime
    except FileNotFoundError:  # Another slot has just removed it.
        return 0


def _size(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                total += Path(parent, name).lstat().st_size
    return total
