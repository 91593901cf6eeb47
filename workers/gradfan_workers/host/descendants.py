"""Ends every process that this one started, however far down, and whatever session it moved to."""

import ctypes
import os
import signal
import sys
import time
from contextlib import suppress

_PR_SET_CHILD_SUBREAPER = 36
_POLITE_SECONDS = 0.5
_MOST_SECONDS = 5


def adopt_orphans() -> None:
    """On Linux, makes this process the parent of any descendant that loses its own, so that none escapes."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))


def end_descendants(group: int) -> None:
    """SIGTERM comes first, so that a solver can give back its licence and `srun` can end its job.

    `group` is the simulator's process group, which is all there is to go by where orphans are not adopted.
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
    if sys.platform != "linux":
        with suppress(OSError):
            os.killpg(group, signal.SIGKILL)


def _has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True
