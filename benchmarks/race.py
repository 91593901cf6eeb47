"""Race minimisers on noisy problems, against the clock of a cluster.

Time is counted in rounds: a batch of points costs one for every `--slots` of them. A problem is solved when
the noise-free value at the answer has closed all but 0.1% of the gap that BFGS closes with exact gradients.
A success is false if the minimiser claims it with more than 1% of that gap left.
"""

import argparse
import contextlib
import math
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult, minimize

import gradfan
from benchmarks.large_problems import large_problems
from benchmarks.problems import Function, members, spoil
from benchmarks.track import SLOTS, OutOfRounds, Simulator, Tally


@dataclass(frozen=True)
class Course:
    name: str
    f: Function
    start: np.ndarray
    lowest: float

    def miss(self, x: np.ndarray) -> float:
        """The share of the gap that is left at x."""
        return (self.f(x) - self.lowest) / (self.f(self.start) - self.lowest)


class Cluster:
    def __init__(self, course: Course, noise: str, slots: int, rounds: int, seed: int) -> None:
        self.slots, self.rounds_left, self.seed, self.evaluations = slots, rounds, seed, 0
        self.best, self._lowest = course.start, math.inf
        self._f, self._noise, self._rng = course.f, noise, np.random.default_rng(seed)

    def evaluate(self, points: Iterable[np.ndarray]) -> np.ndarray:
        batch = [np.array(x, dtype=float) for x in points]
        self.rounds_left -= math.ceil(len(batch) / self.slots)
        if self.rounds_left < 0:
            raise OutOfRounds
        self.evaluations += len(batch)
        values = [spoil(float(self._f(x)), x, self._noise, self._rng) for x in batch]
        for value, x in zip(values, batch, strict=True):
            if value < self._lowest:
                self.best, self._lowest = x, value
        return np.array(values)


def ours(cluster: Cluster, start: np.ndarray) -> OptimizeResult:
    return gradfan.minimize(
        cluster.evaluate,
        start,
        workers=lambda _, points: cluster.evaluate(points),
        max_rounds=cluster.rounds_left,
        slots=cluster.slots,
        seed=cluster.seed,
        progress=False,
    )


def lbfgsb(cluster: Cluster, start: np.ndarray) -> OptimizeResult:
    """SciPy's default forward differences, all in one batch."""
    step = 1e-8

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        values = cluster.evaluate([x, *(x + step * np.eye(x.size))])
        return values[0], (values[1:] - values[0]) / step

    return minimize(value_and_gradient, start, jac=True, method="L-BFGS-B")


def lbfgsb_central(cluster: Cluster, start: np.ndarray) -> OptimizeResult:
    """What a practised user does: central differences at a relative step of 1e-3."""

    def value_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        steps = 1e-3 * np.maximum(abs(x), 1e-2)
        values = cluster.evaluate([x, *(x + np.diag(steps)), *(x - np.diag(steps))])
        return values[0], (values[1 : x.size + 1] - values[x.size + 1 :]) / (2 * steps)

    return minimize(value_and_gradient, start, jac=True, method="L-BFGS-B")


def cobyqa(cluster: Cluster, start: np.ndarray) -> OptimizeResult:
    return minimize(lambda x: cluster.evaluate([x])[0], start, method="COBYQA")


def cma_es(cluster: Cluster, start: np.ndarray) -> OptimizeResult:
    import cma

    options = {"popsize": cluster.slots, "seed": 1, "verbose": -9, "CMA_stds": np.maximum(abs(start), 0.1)}
    strategy = cma.CMAEvolutionStrategy(start, 0.3, options)
    while True:
        points = strategy.ask()
        strategy.tell(points, np.nan_to_num(cluster.evaluate(points), nan=1e300).tolist())


MINIMISERS = {
    "gradfan": ours,
    "cma": cma_es,
    "lbfgsb.central": lbfgsb_central,
    "lbfgsb": lbfgsb,
    "cobyqa": cobyqa,
}
Statement = tuple[str, Function, Callable[[np.ndarray], np.ndarray], np.ndarray]
"""A problem's name, function, exact gradient and usual start."""


def objective(simulator: Simulator, x: np.ndarray) -> float:
    return simulator.outputs(x)[0]


def statements(name: str) -> Iterator[Statement]:
    """Of a suite, or of one CUTEst problem."""
    if name == "large":
        yield from large_problems()
        return
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    for member in members(name):
        problem = s2mpj_load(member)
        yield member, partial(objective, Simulator(member, 0)), problem.grad, problem.x0


def lay_out(statement: Statement, seed: int) -> Course:
    """The start is moved by about 5%, so that no symmetry of the usual one helps."""
    name, f, gradient, usual = statement
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    start = usual + 0.05 * np.where(usual == 0, 1, abs(usual)) * rng.normal(size=usual.size)
    lowest = minimize(f, start, jac=gradient, options={"maxiter": 300}).fun
    return Course(name, f, start, lowest)


def race(minimiser: str, noise: str, courses: list[Course], options: argparse.Namespace) -> str:
    """One row of the table."""
    tally = Tally()
    for course in courses:
        cluster, result = Cluster(course, noise, options.slots, options.rounds, options.seed), None
        with contextlib.suppress(OutOfRounds):
            result = MINIMISERS[minimiser](cluster, course.start.copy())
        miss = course.miss(cluster.best if result is None else result.x)
        rounds = options.rounds - max(cluster.rounds_left, 0)
        tally.add(course.name, miss, result is not None and result.success, cluster.evaluations, rounds)
    return f"| {noise} | {minimiser} | {tally.row(names=options.missed)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minimisers", nargs="+", choices=MINIMISERS, default=list(MINIMISERS))
    parser.add_argument(
        "--problems", nargs="+", default=["small"], help="small, other, large, or CUTEst names"
    )
    parser.add_argument("--noises", nargs="+", default=["gauss1e-3", "print6"])
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--slots", type=int, default=SLOTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--missed", action="store_true", help="name the problems that were not solved")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # Every minimiser tries points at which some problem overflows.
    courses = [lay_out(each, options.seed) for name in options.problems for each in statements(name)]
    print(Tally.HEADING)
    for noise in options.noises:
        for minimiser in options.minimisers:
            print(race(minimiser, noise, courses, options), flush=True)


if __name__ == "__main__":
    main()
