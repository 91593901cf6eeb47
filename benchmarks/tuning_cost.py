"""Measures the processor time that a gradient's own arithmetic takes, with the simulator's left out.

numdifftools, which also chooses its own steps, is timed the same way beside it.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import gradfan

SIZES = ((2, 1), (10, 1), (100, 1), (1000, 1), (10, 10), (100, 10), (100, 100))


class Simulator:
    """Noisy outputs that bend along every axis. It keeps count of its own time."""

    def __init__(self, outputs: int) -> None:
        self.rng = np.random.default_rng(0)
        self.rates = self.rng.uniform(0.5, 2, (outputs, 1))
        self.seconds = 0.0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        start = time.process_time()
        values = np.sin(self.rates * x).sum(axis=1) + 1e-6 * self.rng.normal(size=len(self.rates))
        self.seconds += time.process_time() - start
        return values


def milliseconds(estimate: Callable[[Simulator, np.ndarray], object], n: int, outputs: int) -> float:
    """The median over three points, for each entry of the Jacobian."""
    times = []
    for x in np.random.default_rng(1).uniform(0.5, 2, (3, n)):
        simulator, start = Simulator(outputs), time.process_time()
        estimate(simulator, x)
        times.append(time.process_time() - start - simulator.seconds)
    return 1e3 * float(np.median(times)) / (n * outputs)


def main() -> None:
    import numdifftools

    estimators = {
        "self-tuned": partial(gradfan.gradient, workers=map),
        "sigma given": partial(gradfan.gradient, workers=map, sigma=0.01),
        "numdifftools": lambda f, x: numdifftools.Jacobian(f)(x),
    }
    print("Milliseconds for each coordinate and output\n")
    print(f"| n | outputs | {' | '.join(estimators)} |\n|--:|--:|{'--:|' * len(estimators)}")
    for n, outputs in SIZES:
        cells = " | ".join(f"{milliseconds(estimate, n, outputs):.2f}" for estimate in estimators.values())
        print(f"| {n} | {outputs} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
