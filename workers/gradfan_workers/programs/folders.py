"""The fresh folder of each run of a command, and the folders of failed runs that are kept."""

import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gradfan_core.outputs import Failure, Output
from gradfan_workers.machine import disk
from gradfan_workers.machine.work_folder import remove_folder
from gradfan_workers.programs.execution import Streams
from gradfan_workers.programs.program import RunFailed, Site
from gradfan_workers.snapshots.files import LARGE_BYTES

KEPT_BYTES = 2**31
_KEPT_SHARE = 0.1
"""Kept folders may take this share of the room that their disk would have without them."""
_PROTECTED_SECONDS = 30
_MOST_AWAITED_BYTES = 2**30
"""A run that writes without end uses all the room it is given, so no more than this is waited for."""

Attempt = Callable[[Path, Streams], Output | Failure]
"""Does one run in the folder. It may raise `RunFailed` or `OSError`."""


class RunFolders:
    """Gives each run a folder that holds the `files` and `folders` of `originals`."""

    def __init__(
        self, site: Site, originals: Path, files: Sequence[str], folders: Sequence[str], keep_failed: int = 0
    ) -> None:
        self._site = site
        self._originals = originals
        self._files = files
        self._folders = sorted({*folders, *(str(Path(name).parent) for name in files)})
        self._keep_failed = keep_failed
        self._awaited_bytes = 0

    def run(self, attempt: Attempt) -> Output | Failure:
        """Raises `NoRoom` if the disk is too full for the command to start."""
        site = self._site
        if not disk.has_room(site.scratch, self._awaited_bytes):
            raise disk.NoRoom(site.scratch.parent)
        streams = Streams(site.scratch, site.output_bytes)
        folder = site.scratch / f"run-{secrets.token_hex(4)}"
        try:
            answer = self._answer(attempt, folder, streams)
            failed = isinstance(answer, Failure)
            # Even a value is in doubt if the disk is full as it is written: it may have lost its last digits.
            if (failed and streams.ran_out_of_room()) or not disk.has_room(site.scratch):
                return self._spoilt(folder, streams)
            self._awaited_bytes = 0
            if isinstance(answer, Failure):
                return replace(answer, output=streams.tail(), folder=self._keep(folder, streams))
            return answer
        finally:
            remove_folder(folder)
            streams.remove()

    def _answer(self, attempt: Attempt, folder: Path, streams: Streams) -> Output | Failure:
        try:
            self._fill(folder)
            return attempt(folder, streams)
        except RunFailed as error:
            return error.failure
        except OSError as error:
            streams.saw_full_disk |= disk.is_no_room(error)
            return Failure("setup", f"node {self._site.node} cannot write the run's files: {error}")

    def _spoilt(self, folder: Path, streams: Streams) -> Failure:
        """The failure of a run that met a full disk. Its folder is never kept."""
        node, work = self._site.node, self._site.scratch.parent
        written = streams.size() + sum(file.st_size for file in _files_in(folder) if file.st_nlink == 1)
        if written > disk.space(work).total / 2:
            message = f"the run wrote {written / 1e6:.0f} MB, which filled the disk of {work} on node {node}"
            return Failure("output", message, streams.tail())
        # With no more room than this run had, the next would end in the same way.
        self._awaited_bytes = min(written, _MOST_AWAITED_BYTES)
        if not streams.opened:
            raise disk.NoRoom(work)
        return disk.no_room_failure(node, work, streams.tail())

    def _fill(self, folder: Path) -> None:
        for name in ("", *self._folders):
            (folder / name).mkdir(parents=True, exist_ok=True)
        for number, name in enumerate(self._files):
            _place(self._originals / name, self._site.scratch / f"lent-{number}", folder / name)

    def _keep(self, folder: Path, streams: Streams) -> str | None:
        streams.move_to(folder)
        kept = keep(folder, self._site.failed_runs, self._keep_failed)
        return None if kept is None else str(kept)


def _place(original: Path, lent: Path, target: Path) -> None:
    """A large file is linked: to the node's shared copy, or to one that is renewed if a run changes it."""
    status = original.stat()
    if status.st_size > LARGE_BYTES:
        is_shared = status.st_nlink > 1  # The runner sees to it that no run changes such a file unnoticed.
        if not is_shared and not (lent.exists() and _signature(lent.stat()) == _signature(status)):
            lent.unlink(missing_ok=True)
            shutil.copy2(original, lent)
        with suppress(OSError):  # Not every file system has hard links.
            target.hardlink_to(original if is_shared else lent)
            return
    shutil.copy2(original, target)


def _signature(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_mode


def keep(folder: Path, kept: Path, most: int) -> Path | None:
    """Moves a failed run's folder into `kept`, unless there is no room. Older folders make way.

    Those of the last moments do not: when many runs fail at once, the job's error names one of the first.
    """
    size = _size(folder)
    try:
        older = sorted(kept.iterdir(), key=_kept_at) if kept.exists() else []
        sizes = [_size(each) for each in older]
        quota = min(KEPT_BYTES, _KEPT_SHARE * (disk.space(folder).free + size + sum(sizes)))
        if most == 0 or size > quota:
            return None
        while len(older) >= most or size + sum(sizes) > quota:
            if time.time() - _kept_at(older[0]) < _PROTECTED_SECONDS:
                return None
            remove_folder(older.pop(0))
            sizes.pop(0)
        kept.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        return folder.rename(kept / f"{time.strftime('%Y%m%d-%H%M%S')}-{folder.name}")
    except OSError:
        return None


def _kept_at(folder: Path) -> float:
    try:
        return folder.stat().st_mtime
    except FileNotFoundError:  # Another slot has just removed it.
        return 0


def _size(folder: Path) -> float:
    """A file with several links counts in equal shares."""
    return sum(file.st_size / max(file.st_nlink, 1) for file in _files_in(folder))


def _files_in(folder: Path) -> Iterator[os.stat_result]:
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):
                yield Path(parent, name).lstat()
