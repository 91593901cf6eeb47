"""The large files that one process holds on to: the coordinator's originals, or a slot's copies."""

import os
import re
import time
import weakref
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from gradfan_workers.machine.work_folder import LockedFolder, remove_folder, remove_stale, work_folder
from gradfan_workers.snapshots.store import FileStore, LargeFile, Read

ORIGINALS = "originals"
"""The coordinator's store. No run sees its files, so they stay as they were read."""
SHARED = "shared"
"""A node's store, whose files are linked into the folders of runs."""
RUNNING = "running"
_HELD = "held"
_OUR_NAMES = re.compile(r"files|std(in|out|err)|run-\w+|lent-\d+")
_UNPACKING_SECONDS = 60


class Copies:
    """Keeps files in a store of the `work` folder until it is closed, or is itself dropped."""

    def __init__(self, work: Path, store: str) -> None:
        self.store = FileStore(work / store)
        self._folder = LockedFolder(work, _HELD)
        self.close = weakref.finalize(self, _release, self._folder, self.store)

    def path(self, file: LargeFile) -> Path:
        return self._folder.path / file.name

    def fetch(self, file: LargeFile, read: Read, waiting: Callable[[], None] = lambda: None) -> Path:
        path = self.path(file)
        if not file.is_intact_at(path):
            path.unlink(missing_ok=True)
            try:
                self.store.link(file, path, read, waiting)
            except BaseException:
                path.unlink(missing_ok=True)  # Half a file must not keep the disk full.
                raise
        return path


def _release(folder: LockedFolder, store: FileStore) -> None:
    folder.remove()
    store.drop_unused()


def sweep_work_folder() -> None:
    with suppress(OSError):  # Each run reports a work folder that cannot be used.
        sweep(work_folder(os.environ))


def sweep(work: Path) -> None:
    """Removes what processes that were killed have left in a work folder."""
    for kind in (RUNNING, _HELD):
        remove_stale(work, kind)
    _sweep_unlocked(work)
    for store in (ORIGINALS, SHARED):
        FileStore(work / store).drop_unused()


def _sweep_unlocked(work: Path) -> None:
    """Release 0.1.0 took no lock on its folders, but one that is in use is some process's working folder."""
    for folder in work.glob(f"{RUNNING}-*"):
        with suppress(OSError):
            if folder.name.count("-") > 1 or time.time() - folder.stat().st_mtime < _UNPACKING_SECONDS:
                continue
            import psutil

            in_use = {process.info["cwd"] for process in psutil.process_iter(["cwd"])}
            is_ours = all(_OUR_NAMES.fullmatch(entry.name) for entry in folder.iterdir())
            if is_ours and str(folder.resolve()) not in in_use:
                remove_folder(folder)
