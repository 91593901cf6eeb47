"""How long a job's runs take, and what follows: the size of a batch, and when a run is a straggler."""

import math
from collections import deque
from collections.abc import Sequence

BATCH_SECONDS = 0.05
"""Short runs share a call, up to this much work. It bounds what a lost slot or a crash can cost."""

PREFETCH_SECONDS = 0.25
"""Runs shorter than this have the next call waiting on the slot, which hides the round trip."""

LARGEST_BATCH = 500
BATCHED_SECONDS = 0.02


class Pace:
    """One job's. The same objective may take a second at one x and an hour at another."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=64)
        self._loading = 0.0
        self.typical: float | None = None
        self._slow = 0.0

    def observe(self, seconds: Sequence[float], loading: float) -> None:
        """`seconds` are of runs that succeeded: a failure's time says little about the others'."""
        self._loading = max(self._loading, loading)
        self._recent.extend(seconds)
        ordered = sorted(self._recent)
        self.typical = ordered[len(ordered) // 2]
        self._slow = ordered[len(ordered) * 9 // 10]

    @property
    def is_short(self) -> bool:
        return self.typical is not None and self.typical < PREFETCH_SECONDS

    @property
    def batch(self) -> int:
        if self.typical is None or self._slow > BATCHED_SECONDS:
            return 1
        return int(BATCH_SECONDS / max(self.typical, BATCH_SECONDS / LARGEST_BATCH))

    def patience(self, *, cold: bool) -> float:
        """Seconds after which a call is a straggler. A cold slot has the objective to load first."""
        if self.typical is None or len(self._recent) < 3:
            return math.inf
        # A busy machine can hold up a very short run by many times its length.
        margin = 2.0 if self.typical < BATCHED_SECONDS else 0.2
        usual = max(3 * self.typical, 2 * self._slow, self.typical + margin)
        return usual + (10 + 2 * self._loading if cold else 0)
