"""Measures the processor time and memory of a gradient's own arithmetic, beside numdifftools.

Each measurement has a process of its own, and leaves out the simulator's time.
"""

import argparse
import multiprocessing
import resource
import time

import numpy as np

from benchmarks.estimators import ESTIMATORS


def measure(name: str, n: int, outputs: int) -> tuple[float, float]:
    """Seconds, and peak megabytes."""
    rng, times, own = np.random.default_rng(0), np.linspace(0.1, 3, outputs), 0.0

    def simulator(x: np.ndarray) -> np.ndarray:
        nonlocal own
        start = time.process_time()
        values = x[0] * np.sin(times * x[1]) + np.exp(-times * x.mean()) + times * (x @ x)
        values += 1e-6 * rng.normal(size=outputs)
        own += time.process_time() - start
        return values

    x, start = np.linspace(0.5, 1.5, n), time.process_time()
    if name == "numdifftools":
        import numdifftools

        numdifftools.Jacobian(simulator)(x)
    else:
        ESTIMATORS[name](simulator, x)
    return time.process_time() - start - own, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", default=["2x1", "1000x1", "20x20000"], help="n x outputs")
    parser.add_argument("--estimators", nargs="+", default=["nmxfd", "rtol-0.01", "numdifftools"])
    args = parser.parse_args()
    print(f"| n | outputs | {' | '.join(args.estimators)} |\n|--:|--:|{'--:|' * len(args.estimators)}")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in args.sizes:
            n, outputs = map(int, size.split("x"))
            results = [pool.apply(measure, (name, n, outputs)) for name in args.estimators]
            cells = " | ".join(f"{seconds:.3g} s, {megabytes:.0f} MB" for seconds, megabytes in results)
            print(f"| {n} | {outputs:,} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
