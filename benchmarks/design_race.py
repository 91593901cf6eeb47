"""Race constrained optimisers on noisy CUTEst problems, against the clock of a cluster.

A run returns the objective and then the constraints, each of which must be 0 or at most 0. A constraint's
unit is about how far it moves when the optimum's coordinates change by their own size. The noise spoils
1 + constraint, as for a stress over its limit, and the objective plus its gap, so it does not fade at the
optimum. The gap is from the start to the optimum that SLSQP finds without noise.

A problem is solved when no true violation exceeds 0.1%, and all but 0.1% of the gap is closed. A success is
false if the optimiser claims it with more than 1% of either left.
"""

import argparse
import contextlib
import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, approx_fprime, minimize

import gradfan
from benchmarks.track import SLOTS, TOLERANCE, Cluster, OutOfRounds, Simulator, Tally, spoil_all

SUITES = {
    "main": """CANTILVR HS6 HS11 HS15 HS19 HS23 HS27 HS29 HS34 HS39 HS43 HS47 HS56 HS60 HS64 HS65 HS71 HS74
    HS77 HS93 HS100 HS106 HS113 HS114""",
    "other": """BT2 BT6 BT11 CB2 CHACONN1 HS7 HS10 HS12 HS14 HS18 HS22 HS26 HS31 HS32 HS40 HS42 HS46 HS63 HS66
    HS72 HS73 HS75 HS78 HS80 HS83 HS104 HS107 HS111 MADSEN TWOBARS""",
}


class Design(Simulator):
    def __init__(self, name: str, seed: int) -> None:
        super().__init__(name, seed)
        self.x0 = self.x0.clip(self.lower, self.upper)
        low, high = self.problem.clower.ravel(), self.problem.cupper.ravel()
        above, below = np.flatnonzero(np.isfinite(high)), np.flatnonzero(np.isfinite(low) & (low < high))
        self.rows, self.limits = np.r_[0, above + 1, below + 1], np.r_[0, high[above], low[below]]
        self.units = np.r_[1.0, np.ones(above.size), -np.ones(below.size)]
        self.equal = np.r_[(low == high)[above], np.zeros(below.size, bool)]
        self.bounds = np.column_stack([self.lower, self.upper])
        exact = partial(differences, partial(np.apply_along_axis, self.values, 1), self.bounds, 1e-6)
        x = sqp(exact, self, ftol=1e-10, maxiter=200).x
        swing = np.linalg.norm(approx_fprime(x, self.values) * np.maximum(abs(x), 0.1), axis=1)
        self.units[1:] *= np.maximum(swing, abs(self.values(x)))[1:]
        self.lowest = self.values(x)[0]
        self.gap = abs(self.values(self.x0)[0] - self.lowest)
        self.offsets = np.r_[np.copysign(self.gap, self.lowest), np.ones(self.equal.size)]
        if not self.violation(self.values(x)) < TOLERANCE / 100:
            raise ValueError(f"SLSQP finds no feasible optimum of {name}")

    def values(self, x: np.ndarray) -> np.ndarray:
        inside = np.allclose(x, x.clip(self.lower, self.upper), rtol=1e-7, atol=1e-7)
        return (self.outputs(x)[self.rows] - self.limits) / self.units if inside else self.units * np.nan

    def run(self, x: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
        return spoil_all(self.values(x) + self.offsets, x, noise, rng) - self.offsets

    def violation(self, row: np.ndarray) -> float:
        return np.where(self.equal, abs(row[1:]), row[1:]).max(initial=0)

    def rank(self, row: np.ndarray) -> tuple[float, float]:
        if not np.isfinite(row).all():
            return np.inf, np.inf
        return max(self.violation(row), TOLERANCE / 2), row[0]

    def miss(self, x: np.ndarray) -> float:
        row = self.values(x)
        return np.max([self.violation(row), (row[0] - self.lowest) / self.gap])


def differences(evaluate: Callable, bounds: np.ndarray, step: float | None, x: np.ndarray) -> tuple:
    """The outputs and their Jacobian from one batch: central at a relative step, or else SciPy's default."""
    if step is None:
        steps = np.where(x + 1.49e-8 > bounds[:, 1], -1.49e-8, 1.49e-8)
        rows = evaluate([x, *(x + np.diag(steps))])
        return rows[0], (rows[1:] - rows[0]).T / steps
    steps = np.diag(step * np.maximum(abs(x), 1.0))
    ahead, behind = (x + steps).clip(*bounds.T), (x - steps).clip(*bounds.T)
    rows = evaluate([x, *ahead, *behind])
    return rows[0], (rows[1 : x.size + 1] - rows[x.size + 1 :]).T / np.diag(ahead - behind)


def sqp(measure: Callable, design: Design, **options: float) -> OptimizeResult:
    """SLSQP on `measure(x) -> (outputs, Jacobian)`."""
    remembered = cache(lambda *x: measure(np.clip(x, *design.bounds.T)))

    def part(order: int, rows: int | np.ndarray, sign: int, x: np.ndarray) -> np.ndarray:
        return sign * remembered(*x)[order][rows]

    kinds = {"eq": np.flatnonzero(design.equal) + 1, "ineq": np.flatnonzero(~design.equal) + 1}
    rules = [
        {"type": kind, "fun": partial(part, 0, rows, -1), "jac": partial(part, 1, rows, -1)}
        for kind, rows in kinds.items()
    ]
    value, slope = partial(part, 0, 0, 1), partial(part, 1, 0, 1)
    return minimize(
        value, design.x0, jac=slope, method="SLSQP", bounds=design.bounds, constraints=rules, options=options
    )


def ours(cluster: Cluster, design: Design) -> OptimizeResult:
    return gradfan.minimize(
        cluster.evaluate,
        design.x0,
        bounds=design.bounds,
        constraints={row: (0 if equal else None, 0) for row, equal in enumerate(design.equal, 1)},
        workers=lambda _, points: cluster.evaluate(points),
        max_rounds=cluster.rounds_left,
        slots=cluster.slots,
        seed=design.seed[0],
        progress=False,
    )


def slsqp(step: float | None, cluster: Cluster, design: Design) -> OptimizeResult:
    return sqp(partial(differences, cluster.evaluate, design.bounds, step), design)


def cobyqa(cluster: Cluster, design: Design) -> OptimizeResult:
    """Serial, so one round a run."""
    run = cache(lambda *x: cluster.evaluate([np.clip(x, *design.bounds.T)])[0])
    rules = NonlinearConstraint(lambda x: run(*x)[1:], np.where(design.equal, 0, -np.inf), 0)
    return minimize(lambda x: run(*x)[0], design.x0, method="COBYQA", bounds=design.bounds, constraints=rules)


OPTIMISERS = {
    "gradfan": ours,
    "slsqp.wide": partial(slsqp, 1e-2),
    "slsqp.central": partial(slsqp, 1e-3),
    "slsqp": partial(slsqp, None),
    "cobyqa": cobyqa,
}


def race(optimiser: str, noise: str, designs: list[Design], options: argparse.Namespace) -> str:
    """One row of the table."""
    tally = Tally()
    for design in designs:
        cluster, result = Cluster(design, noise, options.rounds, options.slots), None
        with contextlib.suppress(OutOfRounds):
            result = OPTIMISERS[optimiser](cluster, design)
        miss = design.miss(cluster.best() if result is None else np.clip(result.x, *design.bounds.T))
        rounds = options.rounds - max(cluster.rounds_left, 0)
        tally.add(design.name, miss, result is not None and result.success, len(cluster.runs), rounds)
    return f"| {noise} | {optimiser} | {tally.row(names=options.missed)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimisers", nargs="+", choices=OPTIMISERS, default=list(OPTIMISERS))
    parser.add_argument("--problems", nargs="+", default=["main"], help="main, other, or CUTEst names")
    parser.add_argument("--noises", nargs="+", default=["print6", "rel1e-4"])
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--slots", type=int, default=SLOTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--missed", action="store_true", help="name the problems that were not solved")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # Every optimiser tries points at which some problem overflows.
    names = [name for suite in options.problems for name in SUITES.get(suite, suite).split()]
    designs = [Design(name, options.seed) for name in names]
    print(Tally.HEADING)
    for noise in options.noises:
        for optimiser in options.optimisers:
            print(race(optimiser, noise, designs, options), flush=True)


if __name__ == "__main__":
    main()
