"""The driver's dealings with the head: which nodes live, whether it answers, what the autoscaler is told."""

import itertools
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

import psutil
import ray
from ray._private.state import available_resources_per_node

from gradfan_workers.cluster.address import Address
from gradfan_workers.cluster.backlog import Backlog
from gradfan_workers.cluster.messages import Demand, LivingNodes, RayNode, RayProblem, Report
from gradfan_workers.cluster.ray_process import explain

_PERIOD = 0.5
_SUSPECT_SECONDS = 5
_GIVE_UP_SECONDS = 30


class Monitor:
    def __init__(self, address: Address | None, report: Callable[[Report], None]) -> None:
        self.demand = Demand({})
        self._address = address
        self._report = report
        self._names: dict[str, str] = {}
        self._own_node = list(filter(_is_alive, psutil.Process().children()))
        self._silence = 0.0
        self._failure: str | None = None

    def watch(self) -> str:
        """Blocks until the head is lost, and says how.

        Ray's calls to a dead head block for a minute, so they are made on another thread. Silence is counted
        in turns of this loop and not by the clock, which also runs while a laptop sleeps.
        """
        threading.Thread(target=self._ask, daemon=True).start()
        head = f"the Ray head at {self._address}" if self._address else "embedded Ray"
        while self._failure is None:
            time.sleep(_PERIOD)
            if not all(map(_is_alive, self._own_node)):
                return "Ray stopped on the coordinator's machine"
            self._silence += _PERIOD
            if self._address is None or self._silence <= 2 * _PERIOD:
                continue
            if self._silence >= _SUSPECT_SECONDS:
                # Runs do not need the head, so they are left alone for as long as it may come back.
                self._report(RayProblem(f"{head} does not answer"))
            if self._silence >= _GIVE_UP_SECONDS:
                return f"{head} does not answer"
            if self._address.refuses():
                return f"{head} has stopped"
        return f"{head} was lost: {self._failure}"

    def _ask(self) -> None:
        try:
            backlog = Backlog()
            while True:
                nodes = self._living_nodes()
                self._silence = 0
                self._report(LivingNodes(nodes))
                backlog.show(self.demand.unmet)
                time.sleep(_PERIOD)
        except Exception:
            self._failure = explain(traceback.format_exc())

    def _living_nodes(self) -> list[RayNode]:
        alive = {node["NodeID"]: node for node in ray.nodes() if node["Alive"]}  # type: ignore[no-untyped-call]
        free = available_resources_per_node()  # type: ignore[no-untyped-call]
        self._names = {id: name for id, name in self._names.items() if id in alive}
        for id in sorted(alive.keys() - self._names.keys()):
            self._names[id] = _name(alive[id], taken=set(self._names.values()))
        return [
            RayNode(id, name, _reservable(alive[id]["Resources"]), _reservable(free.get(id, {})))
            for id, name in self._names.items()
        ]


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _name(node: dict[str, Any], taken: set[str]) -> str:
    """A node that was given no name is called by its IP address, which says less than its host name."""
    unnamed = node["NodeName"] in ("", node["NodeManagerAddress"])
    base = str(node["NodeManagerHostname"] if unnamed else node["NodeName"])
    names = itertools.chain([base], (f"{base} ({number})" for number in itertools.count(2)))
    return next(name for name in names if name not in taken)


def _reservable(resources: dict[str, float]) -> dict[str, float]:
    return {
        name: amount
        for name, amount in resources.items()
        if not name.startswith("node:") and name != "object_store_memory"
    }
