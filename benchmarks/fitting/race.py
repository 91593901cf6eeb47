"""Race least-squares fitters on noisy NIST and CUTEst problems, against the clock of a cluster.

The noise spoils the model's values. The data are then subtracted, so every fitter sees only residuals.
A problem is solved when its noise-free sum of squares exceeds that of a noise-free fit by at most one
residual's variance, which puts x within one standard error, plus the squared noise of one run. A success is
false if the fitter claims it with ten times that excess. A local minimum counts as one.
"""

import argparse
import contextlib
import warnings
from functools import cache, partial

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

import gradfan
from benchmarks.track import SLOTS, TOLERANCE, Cluster, OutOfRounds, Simulator, Tally, spoil_all

SUITES = {
    "main": """BARDNE BIGGS6NE BOXBOD CHWIRUT2 DANWOOD DEVGLA1NE ECKERLE4 GROWTH HAHN1 HATFLDDNE LANCZOS3
    MGH09 MGH10 MISRA1A MISRA1C OSBORNE1 PALMER2ANE PALMER4ANE PALMER6ENE PALMER8ANE RAT42 THURBER WATSONNE
    YFITNE""",
    "other": """BEALENE KOEBHELBNE BROWNDENE DEVGLA2NE ENGVAL2NE EXP2NE GULFNE HATFLDENE HIMMELBFNE KOWOSBNE
    MEYER3NE OSBORNE2 PALMER1ANE PALMER1BNE PALMER2BNE PALMER3ANE PALMER3BNE PALMER4BNE PALMER5BNE
    PALMER6ANE PALMER7ANE PALMER8ENE VIBRBEAMNE HELIXNE""",
}


def squares(residuals: np.ndarray) -> float:
    return float(np.nan_to_num(residuals @ residuals, nan=np.inf, posinf=np.inf))


class Fit(Simulator):
    """The problem's equations are its residuals, and their constants are the data. Bounds are dropped."""

    rank = staticmethod(squares)

    def __init__(self, name: str, seed: int) -> None:
        super().__init__(name, seed)
        self.data = (self.constants / self.scales)[self.constraint_groups]
        near = least_squares(self.residuals, self.x0, max_nfev=100).x
        self.optimum = least_squares(self.residuals, near, method="lm", max_nfev=1000).x

    def residuals(self, x: np.ndarray) -> np.ndarray:
        return self.outputs(x)[1:]

    def run(self, x: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
        return spoil_all(self.residuals(x) + self.data, x, noise, rng) - self.data

    def excess(self, x: np.ndarray, noise: str) -> float:
        """As a multiple of what a solved problem may have."""
        reached, lowest = squares(self.residuals(x)), squares(self.residuals(self.optimum))
        rng = np.random.default_rng(0)
        model = (self.residuals(self.optimum) + self.data) * rng.normal(1, 1e-3, (16, self.data.size))
        floor = np.mean([squares(spoil_all(values, values[:1], noise, rng) - values) for values in model])
        return (reached - lowest) / (lowest / max(self.data.size - x.size, 1) + floor + 1e-300)


def ours(cluster: Cluster, case: Fit) -> OptimizeResult:
    return gradfan.fit(
        cluster.evaluate,
        case.x0,
        workers=lambda _, points: cluster.evaluate(points),
        max_rounds=cluster.rounds_left,
        slots=cluster.slots,
        seed=case.seed[0],
        progress=False,
    )


def scipy_default(cluster: Cluster, case: Fit) -> OptimizeResult:
    """A trial point takes one round, and each Jacobian another."""
    return least_squares(
        lambda x: cluster.evaluate([x])[0], case.x0, workers=lambda _, xs: cluster.evaluate(xs)
    )


def scipy_tuned(step: float, cluster: Cluster, case: Fit) -> OptimizeResult:
    """What a practised user does: scale x, and run central differences beside every trial point."""
    size = sizes(case.x0)

    @cache
    def measure(*point: float) -> tuple[np.ndarray, np.ndarray]:
        x = np.array(point)
        steps = step * np.maximum(abs(x), 1e-2 * size)
        rows = cluster.evaluate([x, *(x + np.diag(steps)), *(x - np.diag(steps))])
        return rows[0], (rows[1 : x.size + 1] - rows[x.size + 1 :]).T / (2 * steps)

    return least_squares(lambda x: measure(*x)[0], case.x0, lambda x: measure(*x)[1], x_scale=size)


def dfo_ls(noisy: bool, cluster: Cluster, case: Fit) -> OptimizeResult:
    """Serial, so one round a run."""
    import dfols

    np.random.seed(1)
    size = sizes(case.x0)
    options = {"maxfun": cluster.rounds_left, "objfun_has_noise": noisy, "do_logging": False}
    result = dfols.solve(lambda z: cluster.evaluate([z * size])[0], case.x0 / size, **options)
    return OptimizeResult(x=result.x * size, success=result.flag == result.EXIT_SUCCESS)


def sizes(x0: np.ndarray) -> np.ndarray:
    return np.where(x0 == 0, 1, abs(x0))


FITTERS = {
    "gradfan": ours,
    "scipy": scipy_default,
    "scipy.central": partial(scipy_tuned, 1e-3),
    "scipy.wide": partial(scipy_tuned, 1e-2),
    "dfols": partial(dfo_ls, False),
    "dfols.noisy": partial(dfo_ls, True),
}


def race(fitter: str, noise: str, cases: list[Fit], options: argparse.Namespace) -> str:
    """One row of the table."""
    tally = Tally()
    for case in cases:
        cluster, result = Cluster(case, noise, options.rounds, options.slots), None
        # The peers raise ValueError or LinAlgError where a problem overflows.
        with contextlib.suppress(OutOfRounds, *([] if fitter == "gradfan" else [ValueError])):
            result = FITTERS[fitter](cluster, case)
        miss = TOLERANCE * case.excess(cluster.best() if result is None else result.x, noise)
        rounds = options.rounds - max(cluster.rounds_left, 0)
        tally.add(case.name, miss, result is not None and result.success, len(cluster.runs), rounds)
    return f"| {noise} | {fitter} | {tally.row(names=options.missed)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fitters", nargs="+", choices=FITTERS, default=["gradfan"])
    parser.add_argument("--problems", nargs="+", default=["main"], help="main, other, or CUTEst names")
    parser.add_argument("--noises", nargs="+", default=["print6", "rel1e-4"])
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--slots", type=int, default=SLOTS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--missed", action="store_true", help="name the problems that were not solved")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # Every fitter tries points at which some problem overflows.
    names = [name for suite in options.problems for name in SUITES.get(suite, suite).split()]
    cases = [Fit(name, seed) for seed in options.seeds for name in names]
    print(Tally.HEADING)
    for noise in options.noises:
        for fitter in options.fitters:
            print(race(fitter, noise, cases, options), flush=True)


if __name__ == "__main__":
    main()
