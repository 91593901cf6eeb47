"""`python keeper.py PARENT FOLDER COMMAND...` runs a command, and leaves nothing of it behind.

When the command ends, the parent dies or SIGTERM comes, every descendant is killed and the folder removed.
Ray does not see to this itself: its agents linger for a minute, and a simulator that starts a session of its
own outlives its actor.
"""

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys

import psutil

from gradfan_workers.cluster.orphans import adopt_orphans

GRACE_SECONDS = 5


def main(parent: int, folder: str, command: list[str]) -> int:
    adopt_orphans()
    signals: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGCHLD):
        signal.signal(number, lambda received, _: signals.put(received))
    child = subprocess.Popen(command, close_fds=False)
    try:
        while child.poll() is None and os.getppid() == parent:
            with contextlib.suppress(queue.Empty):
                if signals.get(timeout=0.5) != signal.SIGCHLD:
                    break
            _kill([orphan for orphan in psutil.Process().children() if orphan.pid != child.pid])
        child.terminate()
        return child.wait(GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        return 1
    finally:
        while descendants := psutil.Process().children(recursive=True):
            _kill(descendants)
        shutil.rmtree(folder, ignore_errors=True)


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(processes, timeout=1)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]), sys.argv[2], sys.argv[3:]))
