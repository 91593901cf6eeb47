"""Sends each definition to the driver once, and has it dropped when the coordinator has dropped it."""

import pickle
import weakref
from collections.abc import Callable

from gradfan_workers.cluster.messages import Define, Forget, Order
from gradfan_workers.definition import Definition


class SentDefinitions:
    def __init__(self, send: Callable[[Order], None]) -> None:
        self._send = send
        self._known: dict[str, weakref.ref[Definition]] = {}

    def send_once(self, definition: Definition) -> None:
        if definition.key not in self._known:
            self._send(Define(definition.key, pickle.dumps(definition, pickle.HIGHEST_PROTOCOL)))
        self._known[definition.key] = weakref.ref(definition)

    def forget_unused(self) -> None:
        for key in [key for key, reference in self._known.items() if reference() is None]:
            del self._known[key]
            self._send(Forget(key))

    def clear(self) -> None:
        self._known.clear()
