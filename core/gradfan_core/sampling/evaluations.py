"""A plan's evaluations so far: none is proposed twice, and the cap holds."""

from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.errors import JobFailed
from gradfan_core.outputs import Failure, Shape, Values
from gradfan_core.plan import Round
from gradfan_core.points import Points, describe

T = TypeVar("T")
Rounds = Generator[Round, Values, T]
"""A part of a plan, for `yield from`."""
NO_RUN = -1
KNOWN = -2
"""Stands for a run whose value the caller gave."""
Known = Callable[[Shape], Floats | None]
"""That value, once the outputs are known. None if it does not fit them."""


class Evaluations:
    """Runs are numbered from 0 in the order that they were proposed."""

    def __init__(self, cap: int | None, names: tuple[str, ...] | None, known: Known | None = None) -> None:
        self.cap = cap
        self.names = names
        self._place_known = known
        self.known: Floats | None = None
        self.shape: Shape | None = None
        self.failure: tuple[Floats, Failure] | None = None
        self._runs: dict[bytes, int] = {}
        self._tables: list[Floats] = []
        self._ok: Bools = np.zeros(0, dtype=bool)

    @property
    def count(self) -> int:
        return self._ok.size

    @property
    def rounds(self) -> int:
        return len(self._tables)

    @property
    def failed(self) -> int:
        return int((~self._ok).sum())

    @property
    def left(self) -> float:
        return np.inf if self.cap is None else self.cap - self.count

    def run(self, points: Points, later: int = 0) -> Rounds[Ints]:
        """Returns each point's run."""
        keys = points.keys()
        new = {key: index for index, key in enumerate(keys) if key not in self._runs}
        if new:
            assert len(new) <= self.left
            fresh = points if len(new) == len(keys) else points.take(list(new.values()))
            values = yield Round(fresh, int(min(later, self.left - len(new))))
            self._runs.update(zip(new, range(self.count, self.count + len(new)), strict=True))
            self._record(fresh, values)
        return np.array([self._runs[key] for key in keys], dtype=np.int64)

    def succeeded(self, runs: Ints) -> Bools:
        return np.append(self._ok, [self.known is not None, False])[runs]

    def values(self, runs: Ints, outputs: Ints | slice = slice(None)) -> Floats:
        """With the outputs on a new first axis. NaN for a failed run, and for `NO_RUN`."""
        assert self.shape is not None
        size = self.shape.size
        # Until a run has succeeded, a round's table is one column of NaN.
        tables = [np.broadcast_to(table, (len(table), size))[:, outputs] for table in self._tables]
        last = np.full((2, size), np.nan)
        last[KNOWN] = np.nan if self.known is None else self.known
        table = np.concatenate([*tables, last[:, outputs]])
        return np.ascontiguousarray(table.T)[:, runs]

    def give_up(self, reason: str) -> JobFailed:
        if self.failure is None:
            return JobFailed(reason)
        x, failure = self.failure
        return JobFailed(f"{reason}. At {describe(x, self.names)}: {failure.explain()}")

    def _record(self, points: Points, values: Values) -> None:
        self._tables.append(values.table)
        self._ok = np.append(self._ok, values.ok)
        self.shape = values.shape
        if self.shape and self._place_known:
            self.known = self._place_known(self.shape)
        if values.failures and (self.failure is None or self.shape is None):
            first = min(values.failures)
            self.failure = points.vector(first), values.failures[first]
