"""What SciPy's optimisers pay, and how far they get, with `client.objective` and with their own differences.

    python -m benchmarks.other_optimisers [--seed 0] [--only NAME ...]

A problem is solved when the true gap to the optimum has fallen to a thousandth of the start's. Runs are
counted until the optimiser stops by itself, and until the first point that it asks for is a solved one.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

import gradfan
from benchmarks.problems import spoil
from gradfan_core.evaluation import EvaluationRequest, plan_evaluation
from gradfan_core.mapped import run_mapped
from gradfan_core.problem import Problem

TOLERANCE = 1e-3
NOISES = ("none", "print6", "hash1e-4")
_T = np.linspace(0.1, 4, 20)


def _decays(p: np.ndarray) -> np.ndarray:
    return p[0] * np.exp(-p[1] * _T) + p[2] * np.exp(-p[3] * _T)


def _ringing(p: np.ndarray) -> np.ndarray:
    return p[0] * np.exp(-p[1] * _T) * np.cos(p[2] * _T + p[3]) + p[4]


# name: (function, start, optimum). Those with many outputs are fitted to their values at the optimum.
PROBLEMS: dict[str, tuple[Callable, np.ndarray, np.ndarray]] = {
    "valley": (lambda x: 1 + optimize.rosen(x), np.array([0.3, 0.6, 1.4, 0.8]), np.ones(4)),
    "bowl": (lambda x: 5 + np.geomspace(1, 30, 10) @ (x - 2) ** 2, np.ones(10), np.full(10, 2.0)),
    "origin": (lambda x: np.arange(1, 7) @ np.cosh(x), np.linspace(1, 2, 6), np.zeros(6)),
    "barrier": (lambda x: np.sum(np.exp(x) - np.arange(2, 10) * x), np.ones(8), np.log(np.arange(2, 10))),
    "decays": (_decays, np.array([1, 0.3, 2, 5]), np.array([2, 0.5, 3, 3])),
    "ringing": (_ringing, np.array([1, 0.3, 2.7, 0.3, 0.5]), np.array([2, 0.6, 3, 0.5, 1])),
}
CONTESTANTS = {"objective": {}, "objective, m=4": {"m": 4}, "2-point": None, "3-point": None}


@dataclass
class Outcome:
    solved: bool
    runs: int
    runs_to_solve: float
    per_gradient: list[float]


def objective_of(f: Callable, **options: object) -> gradfan.Objective:
    """As `client.objective`, on the same plans, but in this process."""

    def evaluate(points: list, seed: int) -> object:
        request = EvaluationRequest(objective="f", points=points, seed=seed)
        return run_mapped(plan_evaluation(request, Problem()), f)

    def gradient(x: list, **more: object) -> gradfan.GradientResult:
        return gradfan.gradient(f, x, workers=map, **more)

    return gradfan.Objective(gradient, evaluate, **options)


def race(problem: str, noise: str, contestant: str, seed: int) -> Outcome:
    exact, start, optimum = PROBLEMS[problem]
    rng = np.random.default_rng(seed)
    start, best = start * rng.uniform(0.95, 1.05, start.size), exact(optimum)
    is_fit, outcome = np.ndim(best) > 0, Outcome(False, 0, np.inf, [])

    def is_solved(x: np.ndarray) -> bool:
        gap, first = (np.sum((exact(at) - best) ** 2) if is_fit else exact(at) - best for at in (x, start))
        return bool(gap <= TOLERANCE * first)

    def simulator(x: np.ndarray) -> float | np.ndarray:
        outcome.runs += 1
        values = [spoil(y, np.append(x, k), noise, rng) for k, y in enumerate(np.atleast_1d(exact(x)))]
        return np.array(values) if is_fit else values[0]

    options = CONTESTANTS[contestant]
    model = None if options is None else objective_of(simulator, seed=seed, **options)

    def fun(x: np.ndarray) -> float | np.ndarray:
        if is_solved(x):
            outcome.runs_to_solve = min(outcome.runs_to_solve, outcome.runs)
        return (model.fun(x) if model else simulator(x)) - (best if is_fit else 0)

    def jac(x: np.ndarray) -> np.ndarray:
        before, gradient = outcome.runs, model.jac(x)
        if outcome.runs > before and outcome.runs_to_solve == np.inf:
            outcome.per_gradient.append((outcome.runs - before) / x.size)
        return gradient

    derivative = jac if model else contestant
    if is_fit:
        found = optimize.least_squares(fun, start, jac=derivative)
    else:
        found = optimize.minimize(fun, start, jac=derivative, method="L-BFGS-B")
    outcome.solved = is_solved(found.x)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=CONTESTANTS, default=list(CONTESTANTS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    print("| noise | gradient | solved | runs to solve | runs in all | runs a coordinate, until solved |")
    print("|---|---|---|---|---|---|")
    for noise in NOISES:
        for contestant in arguments.only:
            outcomes = [race(problem, noise, contestant, arguments.seed) for problem in PROBLEMS]
            solved = sum(each.solved for each in outcomes)
            to_solve = (
                f"{sum(each.runs_to_solve for each in outcomes):,.0f}" if solved == len(outcomes) else ""
            )
            costs = [cost for each in outcomes for cost in each.per_gradient]
            cost = f"median {np.median(costs):.1f}, mean {np.mean(costs):.1f}" if costs else ""
            runs = sum(each.runs for each in outcomes)
            print(
                f"| {noise} | {contestant} | {solved} of {len(outcomes)} | {to_solve} | {runs:,} | {cost} |"
            )


if __name__ == "__main__":
    main()
