"""The entry point of a host: it forks the simulator's process, and ends all that this leaves behind.

The supervisor holds one end of the lifeline. When that closes, by its choice or by its death, the reaper
ends the simulator. It then writes the simulator's exit code to the lifeline, and removes the scratch folder.
"""

import os
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from gradfan_workers.machine.descendants import adopt_orphans, end_descendants, groups_below

TIMED_OUT = b"t"
"""Sent on the lifeline before it is closed, to have the simulator say where it is stuck."""
_TRACEBACK_SIGNAL = signal.SIGUSR2
_TRACEBACK_SECONDS = 0.5


def main(scratch: Path, lifeline: int, channel: int, outcome_log: int) -> None:
    # What the actor blocks or ignores is inherited, and would deafen the simulator or hide its exit.
    signal.pthread_sigmask(signal.SIG_SETMASK, ())
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    # A batch system sends SIGTERM to every process, and the reaper must outlast the rest to clear up.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    # Ray kills the direct children of an actor that it ends. This process is here to be that child.
    if reaper := os.fork():
        os.close(channel)
        os.close(lifeline)
        os.waitpid(reaper, 0)
        os._exit(0)
    adopt_orphans()
    if simulator := os.fork():
        os.close(channel)
        _reap(simulator, lifeline, scratch)
        os._exit(0)
    os.close(lifeline)
    os.setpgid(0, 0)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    from gradfan_workers.host.evaluations import serve  # NumPy starts threads, so it comes after the forks.

    serve(channel, outcome_log, _TRACEBACK_SIGNAL)


def _reap(simulator: int, lifeline: int, scratch: Path) -> None:
    ended, groups = threading.Event(), {simulator}
    threading.Thread(target=_end_when_asked, args=(simulator, lifeline, ended, groups), daemon=True).start()
    while (child := os.wait())[0] != simulator:
        pass
    ended.set()
    end_descendants(set(groups))
    with suppress(OSError):
        os.write(lifeline, b"%d" % os.waitstatus_to_exitcode(child[1]))
    from gradfan_workers.machine.work_folder import remove_folder

    remove_folder(scratch)


def _end_when_asked(simulator: int, lifeline: int, ended: threading.Event, groups: set[int]) -> None:
    reason = b""
    with suppress(OSError):
        reason = os.read(lifeline, 1)
    groups |= groups_below(simulator)
    if reason == TIMED_OUT:
        with suppress(OSError):
            os.kill(simulator, _TRACEBACK_SIGNAL)
            ended.wait(_TRACEBACK_SECONDS)
    if not ended.is_set():
        with suppress(ProcessLookupError):
            os.kill(simulator, signal.SIGKILL)


if __name__ == "__main__":
    main(Path(sys.argv.pop(1)), *map(int, sys.argv[1:]))
