"""Points to evaluate, kept as (base, axis, coordinate) so that a stencil costs O(mn) and not O(mn²)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gradfan_core.arrays import Floats, Ints

NO_AXIS = -1
SEEDS = 2**31
"""Seeds are below this, so that a simulator can read one into a signed 32-bit integer."""


@dataclass(frozen=True)
class Points:
    """Point i is `bases[base[i]]` with entry `axis[i]` set to `coordinate[i]`, or as it is at `NO_AXIS`.

    The coordinate is kept, and not its offset, because x + offset may round past a bound.

    A point and a seed make one evaluation: proposing the pair again gives the stored value. A seeded
    simulator is given the seed. For any other it is 0, and 1, 2, … ask for a repeat of the same point.
    """

    bases: Floats
    base: Ints
    axis: Ints
    coordinate: Floats
    seed: Ints

    @classmethod
    def along_axes(cls, x: Floats, axis: ArrayLike, coordinate: ArrayLike, seed: ArrayLike = 0) -> Self:
        axes = np.asarray(axis, dtype=np.int64)
        return cls(
            np.asarray(x, dtype=float)[None, :],
            np.zeros(axes.size, dtype=np.int64),
            axes,
            np.asarray(coordinate, dtype=float),
            np.broadcast_to(seed, axes.shape).astype(np.int64),
        )

    @classmethod
    def whole(cls, vectors: ArrayLike, seed: ArrayLike = 0) -> Self:
        """One point for each row of `vectors`."""
        bases = np.atleast_2d(np.asarray(vectors, dtype=float))
        count = len(bases)
        seeds = np.broadcast_to(seed, count).astype(np.int64)
        return cls(bases, np.arange(count), np.full(count, NO_AXIS), np.zeros(count), seeds)

    @classmethod
    def join(cls, parts: Sequence["Points"]) -> Self:
        starts = np.cumsum([0, *(len(part.bases) for part in parts[:-1])])
        return cls(
            np.concatenate([part.bases for part in parts]),
            np.concatenate([part.base + start for part, start in zip(parts, starts, strict=True)]),
            np.concatenate([part.axis for part in parts]),
            np.concatenate([part.coordinate for part in parts]),
            np.concatenate([part.seed for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.axis)

    def __iter__(self) -> Iterator[Floats]:
        return map(self.vector, range(len(self)))

    def vector(self, index: int) -> Floats:
        """A fresh copy of one point in full, which a simulator is free to change."""
        x: Floats = self.bases[self.base[index]].copy()
        if self.axis[index] != NO_AXIS:
            x[self.axis[index]] = self.coordinate[index]
        return x

    def take(self, indices: ArrayLike) -> "Points":
        """Those points, with only the bases they need."""
        rows = np.asarray(indices, dtype=np.int64)
        bases, base = self.bases, self.base[rows]
        if len(bases) > 1:
            used, base = np.unique(base, return_inverse=True)
            bases = bases[used]
        return Points(bases, base, self.axis[rows], self.coordinate[rows], self.seed[rows])

    def keys(self) -> list[bytes]:
        """16 bytes for each evaluation, the same whichever base and axis its point is written with.

        A key is a sum of one hash per entry, so that moving one entry costs O(1). Stores hold these keys:
        the formula must never change.
        """
        n = self.bases.shape[1]
        sums = _hash(np.arange(n), self.bases).sum(axis=1, dtype=np.uint64)[self.base]
        moved = self.axis != NO_AXIS
        axis = self.axis[moved]
        sums[moved] += _hash(axis, self.coordinate[moved]) - _hash(axis, self.bases[self.base[moved], axis])
        sums += _hash(np.array([n]), self.seed.astype(float))
        raw = sums.astype("<u8").tobytes()
        return [raw[start : start + 16] for start in range(0, len(raw), 16)]


def describe(x: Floats, names: Sequence[str] | None = None, most: int = 8) -> str:
    """A point as it is quoted in a message."""
    entries = [repr(value) for value in x[:most].tolist()]
    if names is not None:
        entries = [f"{name}={entry}" for name, entry in zip(names, entries, strict=False)]
    return "[" + ", ".join(entries) + (f", … {x.size - most} more]" if x.size > most else "]")


def _hash(position: Ints, value: Floats) -> NDArray[np.uint64]:
    """Two independent 64-bit lanes for each (position, value), on a new last axis."""
    lanes = 2 * position.astype(np.uint64)[..., None] + np.array([1, 2], dtype=np.uint64)
    bits = np.ascontiguousarray(value, dtype=np.float64).view(np.uint64)[..., None]
    salt = _scramble(lanes * np.uint64(0x9E3779B97F4A7C15))
    return _scramble(_scramble(bits ^ salt) + salt)


def _scramble(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))
