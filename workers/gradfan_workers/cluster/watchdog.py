"""Tells a frozen actor from one that is only busy. It reads no clock and does no I/O."""

import math
import threading
from typing import Literal

FROZEN_SECONDS = 10
"""About as long as Ray's health checks give a silent node."""


class Watchdog:
    """An actor enforces `timeout` itself. Once its answer is overdue, it must at least answer pings."""

    def __init__(self) -> None:
        self._limits: dict[int | None, float] = {}
        self._lock = threading.Lock()
        self._waited = 0.0
        self._unanswered: float | None = None

    def expect(self, call: int | None, seconds: float | None) -> None:
        """Calls end in the order in which they are first expected. None stands for the slot's closing."""
        with self._lock:
            self._limits[call] = math.inf if seconds is None else seconds

    def hurry(self, call: int) -> None:
        with self._lock:
            if call in self._limits:
                self._limits[call] = 0

    def ended(self, call: int) -> None:
        with self._lock:
            self._limits.pop(call, None)
            self._waited, self._unanswered = 0, None

    def answered(self) -> None:
        with self._lock:
            self._unanswered = None

    def advance(self, seconds: float) -> Literal["wait", "ping", "give up"]:
        with self._lock:
            if not self._limits:
                return "wait"
            self._waited += seconds
            if self._waited <= self._limits.get(None, next(iter(self._limits.values()))):
                return "wait"
            if self._unanswered is None:
                self._unanswered = 0
                return "ping"
            self._unanswered += seconds
            return "give up" if self._unanswered >= FROZEN_SECONDS else "wait"
