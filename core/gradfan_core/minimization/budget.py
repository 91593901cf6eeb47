"""Rounds and evaluations: what has been spent, and what is left."""

from dataclasses import dataclass

from gradfan_core.minimization.result import Status


@dataclass
class Budget:
    """A batch of more than `slots` points runs in waves, and each wave counts as a round."""

    slots: int
    max_rounds: int
    max_evaluations: int | None
    rounds: int = 0
    evaluations: int = 0

    @property
    def left(self) -> int:
        """The largest batch that may still run."""
        in_time = (self.max_rounds - self.rounds) * self.slots
        if self.max_evaluations is None:
            return in_time
        return min(in_time, self.max_evaluations - self.evaluations)

    @property
    def limit(self) -> Status:
        """The cap that decides `left`."""
        return "max_evaluations" if self.evaluations + self.left == self.max_evaluations else "max_rounds"

    def waves(self, count: int) -> int:
        return -(-count // self.slots)

    def filled(self, count: int) -> int:
        """The most points that take no longer to run than `count` do."""
        return min(self.waves(count) * self.slots, self.left)

    def spend(self, count: int) -> None:
        self.rounds += self.waves(count)
        self.evaluations += count
