"""Rounds and evaluations: what has been spent, and what is left."""

from dataclasses import dataclass, field
from typing import Literal

from gradfan_core.points import Points

Cap = Literal["max_rounds", "max_evaluations"]


@dataclass
class Budget:
    """A batch of more than `slots` points runs in waves, and each wave counts as a round."""

    slots: int
    max_rounds: int
    max_evaluations: int | None
    rounds: int = 0
    evaluations: int = 0
    _seen: set[bytes] = field(default_factory=set, repr=False)

    @property
    def left(self) -> int:
        """The largest batch that may still run."""
        in_time = (self.max_rounds - self.rounds) * self.slots
        if self.max_evaluations is None:
            return in_time
        return min(in_time, self.max_evaluations - self.evaluations)

    @property
    def limit(self) -> Cap:
        """The cap that decides `left`."""
        return "max_evaluations" if self.evaluations + self.left == self.max_evaluations else "max_rounds"

    def waves(self, count: int) -> int:
        return -(-count // self.slots)

    def filled(self, count: int) -> int:
        """The most points that take no longer to run than `count` do."""
        return min(self.waves(count) * self.slots, self.left)

    def spend(self, points: Points) -> None:
        """A point that was proposed before, or twice in this batch, is run once and so counted once."""
        known = len(self._seen)
        self._seen.update(points.keys())
        self.rounds += self.waves(len(self._seen) - known)
        self.evaluations += len(self._seen) - known
