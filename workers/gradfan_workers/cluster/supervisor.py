"""The actor that holds one slot."""

import os
import pickle
import threading
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING

import ray

from gradfan_workers.cluster.environment import for_simulators

if TYPE_CHECKING:
    from gradfan_workers.definition import Definition

CONCURRENCY_GROUPS = {"control": 2}
"""Runs take turns on one thread. Of these two, `outlive` holds one for good."""


def release() -> str:
    try:
        return version("gradfan")
    except PackageNotFoundError:
        return "unknown"


class Supervisor:
    """Each call has a ticket, and tickets rise in the order that calls run."""

    def __init__(
        self, node: str, output_bytes: int, caller: dict[str, str] | None, wanted_release: str
    ) -> None:
        # Not at the top: the driver imports this module, and has no use for NumPy and pydantic.
        from gradfan_workers.runner import Runner

        if release() != wanted_release:
            raise RuntimeError(f"it has gradfan {release()}, and the coordinator has {wanted_release}")
        environment = for_simulators(os.environ) if caller is None else caller | _reserved_gpus()
        self._runner = Runner(node=node, environment=environment, output_bytes=output_bytes)
        self._definitions: dict[str, Definition] = {}
        self._lock = threading.Lock()
        self._running = threading.Lock()
        self._ticket = -1
        self._stop = threading.Event()
        self._dropped: set[int] = set()
        self._closed = False

    def ping(self) -> None:
        """Returns once the actor is running."""

    def define(self, definition: bytes) -> None:
        loaded: Definition = pickle.loads(definition)
        self._definitions[loaded.key] = loaded

    def run(self, call: bytes) -> bytes:
        """One argument, and bytes, which Ray passes on without serialising them."""
        ticket, key, work = pickle.loads(call)
        with self._running:
            with self._lock:
                self._ticket, self._stop = ticket, threading.Event()
                if ticket in self._dropped or self._closed:
                    self._dropped.discard(ticket)
                    return pickle.dumps([])
            points, budget = pickle.loads(work)
            outcomes = self._runner.run(self._definitions[key], points, budget, self._stop)
        return pickle.dumps(outcomes, pickle.HIGHEST_PROTOCOL)

    def forget(self, key: str) -> None:
        del self._definitions[key]

    @ray.method(concurrency_group="control")
    def abort(self, ticket: int) -> bool:
        """Returns whether the call had not begun, and now never will."""
        with self._lock:
            if ticket == self._ticket:
                self._stop.set()
            elif ticket > self._ticket:
                self._dropped.add(ticket)
            return ticket > self._ticket

    @ray.method(concurrency_group="control")
    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._stop.set()
        with self._running:
            self._runner.close()

    @ray.method(concurrency_group="control")
    def outlive(self) -> None:
        """Never returns. The call fails when the actor dies, which is how an idle slot's death is noticed."""
        threading.Event().wait()


def _reserved_gpus() -> dict[str, str]:
    devices = {name: value for name, value in os.environ.items() if name.endswith("_VISIBLE_DEVICES")}
    return devices if ray.get_gpu_ids() else {}
