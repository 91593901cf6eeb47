"""Tells a full disk, which is the node's trouble, from a failure of the simulator."""

import errno
import math
import os
import tempfile
from pathlib import Path
from typing import NamedTuple

from gradfan_core.outputs import Failure

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_FULL_BYTES = 2**16
"""A write that fails can leave a few blocks free, so a disk with less than this counts as full."""


class NoRoom(Exception):
    """Raised in place of starting a run that the disk would spoil."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self.folder = folder


class DiskSpace(NamedTuple):
    total: float
    free: float


def space(folder: Path) -> DiskSpace:
    """In bytes, as this user sees them. Infinite where the file system does not say."""
    try:
        status = os.statvfs(folder)
    except OSError:
        return DiskSpace(math.inf, math.inf)
    if not status.f_blocks:
        return DiskSpace(math.inf, math.inf)
    free = status.f_bfree if os.geteuid() == 0 else status.f_bavail
    return DiskSpace(status.f_blocks * status.f_frsize, free * status.f_frsize)


def has_room(folder: Path, size: float = 0) -> bool:
    """It also tries a write, since a quota or a want of inodes does not show in the free bytes."""
    if space(folder).free < size + _FULL_BYTES:
        return False
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\0")
    except OSError as error:
        return not is_no_room(error)
    return True


def is_no_room(error: OSError) -> bool:
    return error.errno in _NO_ROOM


def says_no_room(printed: str) -> bool:
    return any(os.strerror(number) in printed for number in _NO_ROOM)


def no_room_failure(node: str, folder: Path | str, printed: str = "") -> Failure:
    """Its cause has the run repeated, and not counted against the simulator."""
    return Failure("cluster", f"node {node} has no room in {folder}: free some space on that disk", printed)
