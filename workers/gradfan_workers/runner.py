"""Runs evaluations for one slot, each objective in a supervised process of its own."""

import math
import re
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gradfan_core.outputs import Failure
from gradfan_core.points import Points
from gradfan_workers.calls import Outcome, is_node_trouble
from gradfan_workers.definition import Definition
from gradfan_workers.host.supervisor import Host
from gradfan_workers.machine import disk
from gradfan_workers.machine.work_folder import VARIABLE, LockedFolder, work_folder
from gradfan_workers.programs.program import Site
from gradfan_workers.programs.variables import for_runs
from gradfan_workers.snapshots.copies import RUNNING, sweep
from gradfan_workers.snapshots.delivery import Delivery, Stopped
from gradfan_workers.snapshots.store import Read
from gradfan_workers.spec import TOKENS

_MOST_HOSTS = 4
_READING_SECONDS = 60
_IN_PLACE = Path("/")


class Runner:
    """Called from one thread at a time. Simulators start from `environment`, less our tokens.

    `read_remote` reads the coordinator's large files, where this machine cannot.
    """

    def __init__(
        self, *, node: str, environment: Mapping[str, str], output_bytes: int, read_remote: Read | None = None
    ) -> None:
        self._node = node
        self._environment = {name: value for name, value in environment.items() if name not in TOKENS}
        self._output_bytes = output_bytes
        self._hosts: dict[str, Host] = {}  # The one used last comes last.
        self._delivery = Delivery(read_remote)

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
                if is_node_trouble(failure):
                    return [*outcomes, Outcome(failure, math.nan, 0.0)]
                return outcomes + [Outcome(failure, time.time(), 0.0)] * len(rest)
            if stop.is_set():
                break
            began = time.monotonic()
            ended = self._hosts[definition.key].run(rest, budget, timeout, stop)
            budget -= time.monotonic() - began
            # A run that wrote to a shared file may have spoilt its neighbours. `load` then stops sharing it.
            if self._delivery.is_intact(definition.key):
                outcomes += ended
            if outcomes and is_node_trouble(outcomes[-1].answer):
                break
        return outcomes

    def load(self, definition: Definition, stop: threading.Event) -> Failure | None:
        """Has the objective ready to run, or says why this node cannot run it."""
        if host := self._hosts.pop(definition.key, None):
            if host.alive and self._has_its_files(host, definition):
                self._hosts[definition.key] = host
                return None
            host.close()
        if len(self._hosts) >= _MOST_HOSTS:
            self.forget(next(iter(self._hosts)))
        try:
            host = self._start(definition, stop)
        except Stopped:
            return None
        except OSError as error:
            return self._cannot_prepare(error)
        self._hosts[definition.key] = host
        failure = host.load(definition.program, definition.problem.outputs, stop)
        if failure is None:
            return None
        self._hosts.pop(definition.key).close()
        if failure.cause in ("setup", "cluster"):
            return failure
        message = f"the objective cannot be loaded on node {self._node}: {failure.message}"
        return replace(failure, cause="setup", message=message)

    def forget(self, key: str) -> None:
        """Ends an objective's process, and lets go of its files."""
        if host := self._hosts.pop(key, None):
            host.close()
        self._delivery.forget(key)

    def close(self) -> None:
        while self._hosts:
            self._hosts.popitem()[1].close()
        self._delivery.close()

    def _has_its_files(self, host: Host, definition: Definition) -> bool:
        if host.site.root == _IN_PLACE:
            return definition.inputs_are_unedited()
        return self._delivery.is_intact(definition.key)

    def _start(self, definition: Definition, stop: threading.Event) -> Host:
        work = work_folder(self._environment)
        sweep(work)
        scratch = LockedFolder(work, RUNNING)
        failed_runs = work / "failed" / re.sub(r"[^\w-]", "_", definition.name, flags=re.ASCII)[:100]
        root = _IN_PLACE if definition.can_run_in_place() else scratch.path / "files"
        try:
            environment = for_runs(self._environment, definition.spec.cpus, scratch.path)
            if not definition.spec.command:
                # A command's settings, such as PYTHONHOME, are for it alone and not for its host.
                environment |= definition.spec.env
            if root == _IN_PLACE:
                self._delivery.forget(definition.key)
            else:
                self._delivery.unpack(definition.key, definition.snapshot, work, root, stop)
            site = Site(self._node, root, scratch.path, failed_runs, self._output_bytes)
            return Host(site, scratch, environment)
        except (OSError, Stopped):
            scratch.remove()
            raise

    def _cannot_prepare(self, error: OSError) -> Failure:
        if disk.is_no_room(error):
            folder: Path | str = "its work folder"
            with suppress(OSError):
                folder = work_folder(self._environment)
            return disk.no_room_failure(self._node, folder)
        remedy = f"{VARIABLE} chooses the folder that runs are made in"
        return Failure("setup", f"node {self._node} cannot prepare a run: {error} ({remedy})")
