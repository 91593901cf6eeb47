"""The ways to disturb a server's jobs, and a script's."""

import contextlib
import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGTERM, Signals
from typing import Any

import psutil

from benchmarks.soak.audit import Audit
from benchmarks.soak.jobs import CONFIG, OBJECTIVES, SLOTS, Order, orders
from benchmarks.soak.simulators import RUN_SECONDS
from tests.servers import PATIENCE, Server, wait_until

_MOST_RUNS_BETWEEN = 12


def _await_random_moment(audit: Audit, chance: random.Random, may_go_on: Callable[[], bool]) -> bool:
    """Some runs from now, at any stage of a run. False if the work ended first."""
    target = audit.count_begun() + chance.randint(SLOTS + 1, _MOST_RUNS_BETWEEN)
    wait_until(lambda: not may_go_on() or audit.count_begun() >= target)
    time.sleep(chance.uniform(0, RUN_SECONDS))
    return may_go_on()


class BusyServer:
    """It always has a job of each objective. Each method that disturbs it returns whether it did."""

    def __init__(self, folder: Path, audit: Audit, chance: random.Random) -> None:
        self.server = Server(folder, CONFIG, slots=SLOTS, environment={"SOAK_LOG": str(audit.log)})
        self._audit, self._chance = audit, chance
        self._orders = {objective: orders(chance, objective) for objective in OBJECTIVES}
        self._unfinished: dict[str, str] = {}

    def await_moment(self) -> None:
        if self.server.process is None:
            self.server.start()
        _await_random_moment(self._audit, self._chance, self._top_up)
        self._audit.note_stored(self.server.data_dir)

    def finish(self) -> None:
        for id in self._unfinished.values():
            self.server.job(id, PATIENCE - 10)

    def cancel_and_resume(self) -> bool:
        route = f"/v1/jobs/{self._chance.choice(list(self._unfinished.values()))}"
        state = self.server.http.post(f"{route}/cancel").raise_for_status().json()["state"]
        self.server.http.post(f"{route}/resume").raise_for_status()
        return bool(state == "cancelled")

    def kill_simulator(self) -> bool:
        def retried_run() -> Any:
            self._top_up()
            return (run := self._audit.last_begun())["is_retried"] and run

        return _kill(lambda: self._own(wait_until(retried_run)["pid"]))

    def kill_actor(self) -> bool:
        return _kill(lambda: _named("ray::", self._own(self._audit.last_begun()["pid"]).parents()))

    def kill_ray(self) -> bool:
        family = psutil.Process(self.server.process.pid).children(recursive=True)
        is_killed = _kill(lambda: _named("gcs_server", family))
        wait_until(lambda: not self.server.http.get("/readyz").is_success)
        return is_killed

    def restart(self, signal: Signals) -> bool:
        self.server.stop(signal)
        self._audit.note_stored(self.server.data_dir)
        self.server.start()
        return True

    def _own(self, pid: int) -> psutil.Process:
        """Checked to be the server's own, since a process that has gone may have passed its number on."""
        process = psutil.Process(pid)
        if self.server.process.pid not in [parent.pid for parent in process.parents()]:
            raise psutil.NoSuchProcess(process.pid)
        return process

    def _top_up(self) -> bool:
        for objective, series in self._orders.items():
            if objective not in self._unfinished or self.server.job(self._unfinished[objective])["ended"]:
                kind, fields = next(series)
                self._unfinished[objective] = self.server.submit(f"{kind}s", **fields)
        return True


class RepeatedScript:
    """A script that is run again after each interruption, and given the next job once it has ended."""

    def __init__(self, folder: Path, audit: Audit, chance: random.Random) -> None:
        self.data_dir, self._output = folder / "script-data", folder / "script.log"
        self._orders, self._audit, self._chance = orders(chance), audit, chance
        self._order: Order | None = None

    def interrupt(self, signal: Signals) -> bool:
        with self._running() as script:
            if not _await_random_moment(self._audit, self._chance, lambda: script.poll() is None):
                return False
            self._audit.note_stored(self.data_dir)
            (os.killpg if signal == SIGINT else os.kill)(script.pid, signal)
        return self._order is not None

    def finish(self) -> None:
        if self._order is not None:
            with self._running():
                pass

    @contextlib.contextmanager
    def _running(self) -> Iterator[subprocess.Popen[bytes]]:
        self._order = self._order or next(self._orders)
        command = [sys.executable, "-m", "benchmarks.soak.script", self.data_dir, json.dumps(self._order)]
        environment = os.environ | {"SOAK_LOG": str(self._audit.log)}
        with self._output.open("wb") as output:
            script = subprocess.Popen(command, env=environment, stderr=output, start_new_session=True)
        try:
            yield script
            if script.wait(PATIENCE) > 0:
                raise RuntimeError(self._output.read_text())
        finally:
            script.kill()
        if self._audit.all_succeeded(self.data_dir):
            self._order = None


def _named(start: str, processes: list[psutil.Process]) -> psutil.Process:
    return next(process for process in processes if process.name().startswith(start))


def _kill(find: Callable[[], psutil.Process]) -> bool:
    try:
        find().kill()
    except (psutil.NoSuchProcess, StopIteration):
        return False
    return True


ON_SERVER: dict[str, tuple[int, Callable[[BusyServer], bool]]] = {
    "a job is cancelled and resumed": (100, BusyServer.cancel_and_resume),
    "a simulator is killed": (56, BusyServer.kill_simulator),
    "a Ray actor is killed": (20, BusyServer.kill_actor),
    "Ray's head is killed": (2, BusyServer.kill_ray),
    "the coordinator is killed": (12, lambda server: server.restart(SIGKILL)),
    "the coordinator gets SIGTERM": (2, lambda server: server.restart(SIGTERM)),
    "the coordinator gets Ctrl-C": (2, lambda server: server.restart(SIGINT)),
}
"""Each with its number in 200. Those that cost a start of Ray, which takes seconds, are the fewer."""

ON_SCRIPT: dict[str, tuple[int, Signals]] = {
    "a script gets Ctrl-C": (4, SIGINT),
    "a script is killed": (2, SIGKILL),
}
