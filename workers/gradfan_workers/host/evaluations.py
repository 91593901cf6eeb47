"""The loop inside a host: load one program, then run the points that the supervisor sends."""

import faulthandler
import math
import os
import pickle
import socket
import sys
import time
import traceback
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from gradfan_core.arrays import Floats
from gradfan_core.outputs import Failure, Output
from gradfan_core.points import Points
from gradfan_workers.calls import is_node_trouble
from gradfan_workers.machine import disk
from gradfan_workers.machine.spools import OutcomeLog, Printout
from gradfan_workers.programs.program import Program, RunFailed, Simulate, Site, conform

_OUR_CODE = (str(Path(__file__).parents[1]), "<frozen ", str(Path(os.__file__).parent / "importlib"))


def serve(channel: int, outcome_log: int, traceback_signal: int) -> None:
    """Answers each message with one of its own: None, or the failure of loading. Outcomes go to the log."""
    del sys.argv[1:]
    for descriptor in (channel, outcome_log):
        os.set_inheritable(descriptor, False)
    faulthandler.enable()
    faulthandler.register(traceback_signal, chain=True)
    with socket.socket(fileno=channel) as connection, connection.makefile("rb") as requests:
        site, outputs = pickle.load(requests)
        simulator = _Simulator(site, outputs, OutcomeLog(outcome_log))
        failure = simulator.load(requests)
        connection.sendall(pickle.dumps(failure))
        while failure is None and requests.peek(1):
            simulator.run(*pickle.load(requests))
            connection.sendall(pickle.dumps(None))


class _Simulator:
    simulate: Simulate

    def __init__(self, site: Site, outputs: tuple[str, ...] | None, outcome_log: OutcomeLog) -> None:
        self.site = site
        self.folder = site.scratch
        self.outputs = outputs
        self.outcome_log = outcome_log
        # A copy, since a simulator may close or redirect its own stdout.
        self.printout = Printout(os.dup(1), site.output_bytes)
        self.pid = os.getpid()
        self.full: Path | None = None
        """The folder in which the simulator last found no room."""

    def load(self, requests: BinaryIO) -> Failure | None:
        try:
            program: Program = pickle.load(requests)
            self.simulate = program.load(self.site)
            self.folder = Path.cwd()
        except BaseException as error:
            return self._explain(error)
        return None

    def run(self, points: Points, budget: float) -> None:
        deadline = time.perf_counter() + budget
        for index, seed in enumerate(points.seed.tolist()):
            self.printout.clear()
            started, clock = time.time(), time.perf_counter()
            try:
                answer = self._answer(points.vector(index), seed)
            except disk.NoRoom as error:
                answer, started = disk.no_room_failure(self.site.node, error.folder), math.nan
            now = time.perf_counter()
            if os.getpid() != self.pid:
                os._exit(0)  # The simulator forked, and this is the copy that it let return.
            self.outcome_log.append((answer, started, now - clock))
            if now >= deadline or is_node_trouble(answer):
                return

    def _answer(self, x: Floats, seed: int) -> Output | Failure:
        if self.full is not None and not disk.has_room(self.full):
            raise disk.NoRoom(self.full)
        self.full = None
        try:
            os.chdir(self.folder)  # The last run may have failed before it could change back.
            answer = conform(self.simulate(x, seed), self.outputs)
        except disk.NoRoom:
            raise
        except BaseException as error:
            return self._explain(error)
        if isinstance(answer, Failure) and not answer.output:
            return replace(answer, output=self.printout.tail())
        return answer

    def _explain(self, error: BaseException) -> Failure:
        if isinstance(error, RunFailed):
            return error.failure
        report = traceback.TracebackException.from_exception(error)
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(_OUR_CODE)]
        output = self.printout.tail("".join(report.format()))
        summary = f"{type(error).__name__}: {report}".removesuffix(": ").splitlines()[0][:500]
        summary = summary.encode(errors="replace").decode()
        if isinstance(error, ModuleNotFoundError) and error.name:
            message = f"node {self.site.node} lacks the Python module {error.name!r}: install it there"
            return Failure("setup", f"{message} ({summary})", output)
        if disk.says_no_room(output):
            self.full = self._full_folder(error)
            return disk.no_room_failure(
                self.site.node, self.full or "a folder that the simulator uses", output
            )
        return Failure("exception", summary, output)

    def _full_folder(self, error: BaseException) -> Path | None:
        """Of the places where a function is likely to write, one that has no room."""
        named = getattr(error, "filename", None)
        places = [Path(named).absolute().parent] if isinstance(named, str) else []
        places += [self.folder, Path(os.environ.get("TMPDIR", "/tmp")), self.site.scratch.parent]
        return next((place for place in places if not disk.has_room(place)), None)
