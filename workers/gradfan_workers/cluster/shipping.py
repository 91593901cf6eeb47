"""Sends each definition to the driver once."""

import itertools
import pickle
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING

from gradfan_workers.cluster.messages import Define, Forget, Order

if TYPE_CHECKING:
    from gradfan_workers.definition import Definition


class Shipped:
    """Definitions are known by identity, since two can share a fingerprint and yet differ in timeout."""

    def __init__(self, send: Callable[[Order], None]) -> None:
        self._send = send
        self._keys = itertools.count()
        self._known: dict[int, tuple[weakref.ref[Definition], int]] = {}

    def key(self, definition: "Definition") -> int:
        known = self._known.get(id(definition))
        if known is not None and known[0]() is definition:
            return known[1]
        self.forget_unused()
        key = next(self._keys)
        self._send(Define(key, pickle.dumps(definition, pickle.HIGHEST_PROTOCOL)))
        self._known[id(definition)] = weakref.ref(definition), key
        return key

    def forget_unused(self) -> None:
        for identity, (reference, key) in list(self._known.items()):
            if reference() is None:
                del self._known[identity]
                self._send(Forget(key))

    def clear(self) -> None:
        self._known.clear()
