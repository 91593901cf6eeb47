"""One copy of each large file on a machine, however many objectives and slots use it.

Each user has a hard link of its own, so a copy that has no other link than the store's is out of use.
"""

import errno
import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gradfan_workers.machine import disk
from gradfan_workers.machine.work_folder import lock

PIECE_BYTES = 2**22
"""A piece passes through Ray's object store, which must have room for one from each of many nodes."""
_COARSEST_TIME_NS = 2 * 10**9
"""File systems round modification times down, FAT by up to this."""

Read = Callable[[Path, int], bytes]
"""The piece of a file that begins at an offset. The file may be on another machine."""


class LargeFile(NamedTuple):
    """A file that is streamed from `source`, and never held in memory."""

    source: Path
    digest: str
    size: int
    mode: int
    modified: int

    @property
    def name(self) -> str:
        return f"{self.digest}-{self.modified}-{self.mode:o}"

    def is_intact_at(self, path: Path) -> bool:
        """Whether nothing has written to a copy, which would have given it a later time."""
        try:
            status = path.stat()
        except OSError:
            return False
        same_time = 0 <= self.modified - status.st_mtime_ns < _COARSEST_TIME_NS
        return same_time and status.st_size == self.size

    def write(self, target: Path, read: Read) -> None:
        if disk.space(target.parent).free < self.size:
            # Trying would fill the disk under the runs that are going on.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        digest = hashlib.sha256()
        with target.open("xb") as copy:
            while copy.tell() < self.size and (piece := read(self.source, copy.tell())):
                digest.update(piece)
                copy.write(piece)
        if digest.hexdigest() != self.digest:
            raise OSError(f"{self.source} was changed while it was being copied")
        target.chmod(self.mode)
        os.utime(target, ns=(self.modified, self.modified))


def read_piece(path: Path, offset: int) -> bytes:
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(PIECE_BYTES)


class FileStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def link(
        self, file: LargeFile, target: Path, read: Read, waiting: Callable[[], None] = lambda: None
    ) -> None:
        """Puts the machine's copy at `target`. `waiting` is called while another process fetches a file."""
        stored = self._folder / file.name
        with self._turn(waiting):
            if file.is_intact_at(stored):
                with suppress(OSError):  # It has just been dropped, or has too many links.
                    target.hardlink_to(stored)
                    return
            file.write(target, read)
            with suppress(OSError):  # Without hard links, each user has a copy of its own.
                stored.unlink(missing_ok=True)
                stored.hardlink_to(target)

    def drop_unused(self) -> None:
        for stored in self._folder.glob("[0-9a-f]" * 64 + "-*-*"):
            with suppress(OSError):
                if stored.stat().st_nlink == 1:
                    stored.unlink()

    def forbid_sharing(self, file: LargeFile) -> None:
        """Notes that runs write to this file."""
        (self._folder / f"{file.digest}.written").touch()

    def may_share(self, file: LargeFile) -> bool:
        return not (self._folder / f"{file.digest}.written").exists()

    @contextmanager
    def _turn(self, waiting: Callable[[], None]) -> Iterator[None]:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        while True:
            try:
                descriptor = lock(self._folder)
                break
            except BlockingIOError:
                waiting()
                time.sleep(0.05)
        try:
            yield
        finally:
            os.close(descriptor)
