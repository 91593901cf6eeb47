"""The answers that a job has, in bounded memory."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import overload

from gradfan_core.outputs import Failure, Output

MEMORY_BYTES = 32 * 2**20
"""For the values of one job that has several outputs. The others are read from the store when needed."""
_NAMED_BYTES = 120  # A name, a float and their place in a dict.


class KnownAnswers:
    """By key. `load` reads the value at a position of the job's evaluations, and blocks."""

    def __init__(self, load: Callable[[int], Output]) -> None:
        self._load = load
        self._held: dict[bytes, Output | Failure] = {}
        self._positions: dict[bytes, int] = {}
        self._room = MEMORY_BYTES
        self.a_value: Output | None = None

    def __len__(self) -> int:
        return len(self._held) + len(self._positions)

    def __contains__(self, key: bytes) -> bool:
        return key in self._held or key in self._positions

    def add(self, key: bytes, position: int, answer: Output | Failure) -> None:
        if isinstance(answer, Failure):
            self.fail(key, answer)
            return
        if self.a_value is None:
            self.a_value = answer
        size = (
            0
            if isinstance(answer, float)
            else len(answer) * (_NAMED_BYTES if isinstance(answer, dict) else 8)
        )
        if size > self._room:
            self._positions[key] = position
        else:
            self._held[key] = answer
            self._room -= size

    def fail(self, key: bytes, failure: Failure) -> None:
        """The store has a failed run's whole output. Memory needs only what an error message quotes."""
        self._positions.pop(key, None)
        self._held[key] = dataclasses.replace(failure, output=failure.output[-2000:])

    def failure(self, key: bytes) -> Failure | None:
        return answer if isinstance(answer := self._held.get(key), Failure) else None

    def answer(self, key: bytes) -> Output | Failure:
        return self._held[key] if key in self._held else self._load(self._positions[key])

    def answers(self, keys: Sequence[bytes]) -> Sequence[Output | Failure]:
        """Not for the event loop."""
        return _OnDemand(self, keys) if self._positions else [self._held[key] for key in keys]


class _OnDemand(Sequence[Output | Failure]):
    def __init__(self, known: KnownAnswers, keys: Sequence[bytes]) -> None:
        self._known, self._keys = known, keys

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Output | Failure]:
        return map(self._known.answer, self._keys)

    @overload
    def __getitem__(self, index: int) -> Output | Failure: ...
    @overload
    def __getitem__(self, index: slice) -> "_OnDemand": ...
    def __getitem__(self, index: int | slice) -> "Output | Failure | _OnDemand":
        if isinstance(index, slice):
            return _OnDemand(self._known, self._keys[index])
        return self._known.answer(self._keys[index])
