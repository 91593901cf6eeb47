"""Keeps count of a gradient's evaluations, so that none is proposed twice and the cap holds."""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import JobFailed
from gradfan_core.outputs import Failure, Shape, Values
from gradfan_core.plan import Round
from gradfan_core.points import Points, describe

T = TypeVar("T")
Rounds = Generator[Round, Values, T]
"""A part of a plan, for `yield from`."""


class Ledger:
    def __init__(self, cap: int | None, names: tuple[str, ...] | None) -> None:
        self.cap = cap
        self.names = names
        self.rounds = 0
        self.failed = 0
        self.shape: Shape | None = None
        self.failure: tuple[Floats, Failure] | None = None
        self.evaluations = 0
        self._rows: dict[bytes, int] = {}
        self._table = np.empty((0, 1))

    @property
    def left(self) -> float:
        return np.inf if self.cap is None else self.cap - self.evaluations

    def run(self, points: Points, later: int = 0) -> Rounds[Floats]:
        """The values, with shape (outputs, points) and NaN where a run failed."""
        keys = points.keys()
        new = {key: index for index, key in enumerate(keys) if key not in self._rows}
        if new:
            assert len(new) <= self.left
            fresh = points if len(new) == len(keys) else points.take(list(new.values()))
            values = yield Round(fresh, int(min(later, self.left - len(new))))
            self._rows.update(zip(new, range(self.evaluations, self.evaluations + len(new)), strict=True))
            self._record(fresh, values)
        return self._table[[self._rows[key] for key in keys]].T

    def give_up(self, reason: str) -> JobFailed:
        if self.failure is None:
            return JobFailed(reason)
        x, failure = self.failure
        return JobFailed(f"{reason}. At {describe(x, self.names)}: {failure.explain()}")

    def _record(self, points: Points, values: Values) -> None:
        self.rounds += 1
        self.evaluations += len(points)
        self.failed += len(values.failures)
        self.shape = values.shape
        # Until a run has succeeded, the table is one column of NaN.
        earlier = np.broadcast_to(self._table, (len(self._table), values.table.shape[1]))
        self._table = np.concatenate([earlier, values.table])
        if values.failures and (self.failure is None or self.shape is None):
            first = min(values.failures)
            self.failure = points.vector(first), values.failures[first]
