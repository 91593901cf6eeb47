"""`python -m gradfan_workers.cluster.cleanup PARENT FOLDER COMMAND...` leaves nothing of a command behind.

When the command ends, the parent dies or a signal comes, every descendant is killed and the folder removed.
Ray does not see to this itself: its agents linger for a minute, and its folders for good. The command is
first asked to end, unless the signal is SIGHUP.
"""

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import time

import psutil

from gradfan_workers.machine.descendants import adopt_orphans

_COMMAND_SECONDS = 5
_SIMULATOR_SECONDS = 2


def main(parent: int, folder: str, command: list[str]) -> None:
    adopt_orphans()
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGCHLD):
        signal.signal(number, lambda received, _: signals.put(received))
    try:
        child = subprocess.Popen(command, close_fds=False)
        if _await_end(child, parent, signals) != signal.SIGHUP:
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_COMMAND_SECONDS)
    finally:
        _kill_descendants()
        shutil.rmtree(folder, ignore_errors=True)


def _await_end(child: subprocess.Popen[bytes], parent: int, signals: queue.SimpleQueue[int]) -> int | None:
    """Reaps orphans until the child or the parent ends, or a signal comes, which it returns."""
    while child.poll() is None and os.getppid() == parent:
        with contextlib.suppress(queue.Empty):
            if (received := signals.get(timeout=0.5)) != signal.SIGCHLD:
                return received
            psutil.wait_procs([each for each in psutil.Process().children() if each.pid != child.pid], 0)
    return None


def _kill_descendants() -> None:
    """Ray's processes go at once. Simulators have sessions of their own, and reapers that need a moment."""
    deadline = time.monotonic() + _SIMULATOR_SECONDS
    while descendants := psutil.Process().children(recursive=True):
        for process in descendants:
            with contextlib.suppress(psutil.Error, OSError):
                if os.getsid(process.pid) == os.getsid(0) or time.monotonic() > deadline:
                    process.kill()
        psutil.wait_procs(descendants, timeout=0.05)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
