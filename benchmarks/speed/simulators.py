"""Simulators of known length. Their first coordinate is the seconds that a run takes."""

import random
import time
from collections.abc import Sequence

STALL_CHANCE = 1 / 50
STALL_FACTOR = 30


def sleeps(x: Sequence[float]) -> float:
    time.sleep(x[0])
    return float(x[-1])


def spins(x: Sequence[float]) -> float:
    end = time.thread_time() + x[0]
    while time.thread_time() < end:
        pass
    return float(x[-1])


def stalls(x: Sequence[float]) -> float:
    """A stall is the run's bad luck, as on a busy node, and not the point's."""
    time.sleep(x[0] * (STALL_FACTOR if random.SystemRandom().random() < STALL_CHANCE else 1))
    return float(x[-1])


def returns(x: Sequence[float]) -> float:
    return float(x[-1])
