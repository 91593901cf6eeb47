"""Starts one host, sends it points, times its runs and ends it."""

import math
import os
import pickle
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from enum import Enum, auto
from pathlib import Path

from gradfan_core.outputs import Failure
from gradfan_core.points import Points
from gradfan_workers.calls import Outcome
from gradfan_workers.host import reaper
from gradfan_workers.machine.spools import OutcomeLog, Printout, open_spool
from gradfan_workers.machine.work_folder import LockedFolder
from gradfan_workers.programs.program import Program, Site, describe_exit, describe_timeout

LOAD_SECONDS = 600
_TICK_SECONDS = 0.05
_EXIT_SECONDS = 1
_KILL_SECONDS = 10


class _End(Enum):
    REPLIED = auto()
    DIED = auto()
    TIMED_OUT = auto()
    STOPPED = auto()


class Host:
    """A child process that holds one loaded simulator. After a crash, a timeout or a stop it is not alive."""

    def __init__(self, site: Site, scratch: LockedFolder, environment: Mapping[str, str]) -> None:
        self.site = site
        self._scratch = scratch
        self._outcome_log = OutcomeLog(open_spool())
        self._printout = Printout(open_spool(), site.output_bytes)
        self._outcomes: list[Outcome] = []
        self._run_began = 0.0
        self._channel, channel = socket.socketpair()
        self._lifeline, lifeline = socket.socketpair()
        self._replies = self._channel.makefile("rb")
        self._poll = select.poll()
        self._poll.register(self._channel, select.POLLIN)
        descriptors = (lifeline.fileno(), channel.fileno(), self._outcome_log.spool)
        with channel, lifeline, ExitStack() as on_failure:
            on_failure.callback(self._close_descriptors)
            # Its own session keeps a terminal's Ctrl-C from being recorded as a failure of the simulator.
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-P", "-m", reaper.__name__, site.scratch, *map(str, descriptors)],
                stdin=subprocess.DEVNULL,
                stdout=self._printout.spool,
                stderr=subprocess.STDOUT,
                cwd=site.scratch,
                env=environment,
                pass_fds=descriptors,
                start_new_session=True,
            )
            on_failure.pop_all()

    @property
    def alive(self) -> bool:
        """An idle host sends nothing, so anything to read is the end of its channel."""
        return self._process.returncode is None and not self._poll.poll(0)

    def load(
        self, program: Program, outputs: tuple[str, ...] | None, stop: threading.Event
    ) -> Failure | None:
        """None if it loaded, or was stopped."""
        end = self._ask(pickle.dumps((self.site, outputs)) + pickle.dumps(program), LOAD_SECONDS, stop)
        if end is _End.REPLIED:
            failure: Failure | None = pickle.load(self._replies)
            return failure
        return self._abandon(end, f"it had not loaded after {LOAD_SECONDS} s")

    def run(
        self, points: Points, budget: float, timeout: float | None, stop: threading.Event
    ) -> list[Outcome]:
        """The outcomes of the first points, up to one that ends the host."""
        outcomes = self._outcomes = []
        limit = timeout or math.inf
        end = self._ask(pickle.dumps((points, budget)), limit, stop)
        if end is _End.REPLIED:
            pickle.load(self._replies)
            self._collect()
            self._outcome_log.clear()
            return outcomes
        failure = self._abandon(end, describe_timeout(limit))
        # A run that ended just as its time ran out has its value, and the next one is not to blame.
        just_in_time = self._collect() and end is _End.TIMED_OUT
        if failure is not None and not just_in_time and len(outcomes) < len(points):
            seconds = time.monotonic() - self._run_began
            outcomes.append(Outcome(failure, time.time() - seconds, seconds))
        return outcomes

    def close(self) -> None:
        """Lets an idle simulator exit by itself first, so that it flushes its files and runs its `atexit`."""
        with suppress(OSError, subprocess.TimeoutExpired):
            self._channel.shutdown(socket.SHUT_WR)
            self._process.wait(_EXIT_SECONDS)
        self._kill()
        self._close_descriptors()
        self._scratch.remove()

    def _close_descriptors(self) -> None:
        for connection in (self._replies, self._channel, self._lifeline):
            connection.close()
        os.close(self._outcome_log.spool)
        os.close(self._printout.spool)

    def _ask(self, message: bytes, timeout: float, stop: threading.Event) -> _End:
        self._run_began = time.monotonic()
        try:
            self._channel.sendall(message)
            while not self._poll.poll(1000 * min(_TICK_SECONDS, timeout / 10)):
                self._collect()
                self._printout.trim()
                if stop.is_set():
                    return _End.STOPPED
                if time.monotonic() - self._run_began > timeout:
                    return _End.TIMED_OUT
            return _End.REPLIED if self._replies.peek(1) else _End.DIED
        except ConnectionError:
            return _End.DIED

    def _collect(self) -> bool:
        records = self._outcome_log.new_records()
        if records:
            self._outcomes += map(Outcome._make, records)
            self._run_began = time.monotonic()
        return bool(records)

    def _abandon(self, end: _End, if_timed_out: str) -> Failure | None:
        if end is _End.DIED:
            # The channel closes a moment before the exit code is known, and a kill now would replace that.
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_SECONDS)
        code = self._kill(reaper.TIMED_OUT if end is _End.TIMED_OUT else b"")
        if end is _End.STOPPED:
            return None
        printed = _without_our_frames(self._printout.tail())
        if end is _End.TIMED_OUT:
            return Failure("timeout", if_timed_out, printed)
        how = "ended" if code is None else describe_exit(code)
        return Failure("crash", f"the simulator's process {how}", printed, code)

    def _kill(self, reason: bytes = b"") -> int | None:
        """Returns, with the simulator's exit code, once the reaper has ended every descendant."""
        with suppress(OSError):
            self._lifeline.sendall(reason)
            self._lifeline.shutdown(socket.SHUT_WR)
        code = None
        with suppress(OSError, ValueError, subprocess.TimeoutExpired):
            self._lifeline.settimeout(_KILL_SECONDS)
            code = int(self._lifeline.recv(16))
            self._process.wait(_KILL_SECONDS)
        self._process.kill()
        self._process.wait()
        return code


def _without_our_frames(printed: str) -> str:
    """faulthandler prints the whole stack, and only the simulator's part of it is of use."""
    ours = (f'  File "{Path(__file__).parents[1]}', '  File "<frozen ', "Extension modules: ")
    return "".join(line for line in printed.splitlines(keepends=True) if not line.startswith(ours))
