"""Runs evaluations for one slot, each objective in a supervised process of its own."""

import re
import tempfile
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gradfan_core.outputs import Failure
from gradfan_core.points import Points
from gradfan_workers.calls import Outcome
from gradfan_workers.definition import Definition
from gradfan_workers.host import workspace
from gradfan_workers.host.supervisor import Host
from gradfan_workers.programs.program import Site
from gradfan_workers.spec import TOKENS

_MOST_HOSTS = 4
_READING_SECONDS = 60
_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_IN_PLACE = Path("/")


class Runner:
    """Called from one thread at a time. Simulators start from `environment`, less our tokens."""

    def __init__(self, *, node: str, environment: Mapping[str, str], output_bytes: int) -> None:
        self._node = node
        self._environment = {name: value for name, value in environment.items() if name not in TOKENS}
        self._output_bytes = output_bytes
        self._hosts: dict[str, Host] = {}  # The one used last comes last.

    def run(
        self, definition: Definition, points: Points, budget: float, stop: threading.Event
    ) -> list[Outcome]:
        """Runs points in order: the first, and more until `budget` seconds of running have passed.

        Once `stop` is set it ends the current run, and returns the outcomes of those that had finished.
        """
        timeout = definition.spec.timeout
        if timeout and definition.spec.command:
            # The host times a command itself, to keep its folder. This catches a regex that never ends.
            timeout += _READING_SECONDS
        outcomes: list[Outcome] = []
        while len(outcomes) < len(points) and (budget > 0 or not outcomes) and not stop.is_set():
            rest = points.take(range(len(outcomes), len(points))) if outcomes else points
            if failure := self.load(definition, stop):
                return outcomes + [Outcome(failure, time.time(), 0.0)] * len(rest)
            if not stop.is_set():
                began = time.monotonic()
                outcomes += self._hosts[definition.key].run(rest, budget, timeout, stop)
                budget -= time.monotonic() - began
        return outcomes

    def load(self, definition: Definition, stop: threading.Event) -> Failure | None:
        """Has the objective ready to run, or says why this node cannot run it."""
        if host := self._hosts.pop(definition.key, None):
            if host.alive and (host.site.root != _IN_PLACE or definition.inputs_are_unedited()):
                self._hosts[definition.key] = host
                return None
            host.close()
        if len(self._hosts) >= _MOST_HOSTS:
            self._hosts.pop(next(iter(self._hosts))).close()
        try:
            host = self._start(definition)
        except OSError as error:
            remedy = f"{workspace.VARIABLE} chooses the folder that runs are made in"
            return Failure("setup", f"node {self._node} cannot prepare a run: {error} ({remedy})")
        self._hosts[definition.key] = host
        failure = host.load(definition.program, definition.problem.outputs, stop)
        if failure is None:
            return None
        self._hosts.pop(definition.key).close()
        if failure.cause == "setup":
            return failure
        message = f"the objective cannot be loaded on node {self._node}: {failure.message}"
        return replace(failure, cause="setup", message=message)

    def close(self) -> None:
        while self._hosts:
            self._hosts.popitem()[1].close()

    def _start(self, definition: Definition) -> Host:
        work = workspace.work_folder(self._environment)
        scratch = Path(tempfile.mkdtemp(prefix="running-", dir=work))
        failed_runs = work / "failed" / re.sub(r"[^\w-]", "_", definition.name, flags=re.ASCII)[:100]
        root = _IN_PLACE if definition.can_run_in_place() else scratch / "files"
        environment = self._environment | dict.fromkeys(
            _THREAD_COUNTS, str(max(1, int(definition.spec.cpus)))
        )
        if not definition.spec.command:
            # A command's settings, such as PYTHONHOME, are for it alone and not for the host that starts it.
            environment |= definition.spec.env
        try:
            if root != _IN_PLACE:
                definition.snapshot.unpack(root)
            return Host(Site(self._node, root, scratch, failed_runs, self._output_bytes), environment)
        except OSError:
            workspace.remove_folder(scratch)
            raise
