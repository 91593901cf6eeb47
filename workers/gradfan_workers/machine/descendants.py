"""Ends every process that this one started, however far down, and whatever session it moved to."""

import ctypes
import os
import signal
import sys
import time
from collections.abc import Collection
from contextlib import suppress

_PR_SET_CHILD_SUBREAPER = 36
_POLITE_SECONDS = 0.5
_MOST_SECONDS = 5

_adopts_orphans = False


def adopt_orphans() -> None:
    """On Linux, makes this process the parent of any descendant that loses its own, so that none escapes."""
    global _adopts_orphans
    if sys.platform == "linux":
        options = map(ctypes.c_ulong, (1, 0, 0, 0))
        _adopts_orphans = ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *options) == 0


def groups_below(pid: int) -> set[int]:
    """Where orphans are not adopted, the process groups that could not be found once `pid` had died."""
    groups: set[int] = set()
    if not _adopts_orphans:
        import psutil

        with suppress(psutil.Error):
            for process in psutil.Process(pid).children(recursive=True):
                with suppress(OSError):
                    groups.add(os.getpgid(process.pid))
    return groups - {os.getpgrp()}


def end_descendants(groups: Collection[int]) -> None:
    """SIGTERM comes first, so that a solver can give back its licence and `srun` can end its job.

    The simulator's process `groups` are all there is to go by where orphans are not adopted.
    """
    start = time.monotonic()
    warned: set[int] = set()
    while _has_children() and (elapsed := time.monotonic() - start) < _MOST_SECONDS:
        import psutil  # Only now, since most runs leave nothing behind.

        for process in psutil.Process().children(recursive=True):
            if process.pid not in warned or elapsed > _POLITE_SECONDS:
                with suppress(psutil.Error):
                    process.send_signal(signal.SIGKILL if process.pid in warned else signal.SIGTERM)
            warned.add(process.pid)
        time.sleep(0.01)
    if not _adopts_orphans and _signal_groups(groups, signal.SIGTERM):
        deadline = time.monotonic() + _POLITE_SECONDS
        while _signal_groups(groups, 0) and time.monotonic() < deadline:
            time.sleep(0.01)
        _signal_groups(groups, signal.SIGKILL)


def _signal_groups(groups: Collection[int], number: int) -> bool:
    """Returns whether any of them still has a process."""
    found = False
    for group in groups:
        with suppress(OSError):
            os.killpg(group, number)
            found = True
    return found


def _has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True
