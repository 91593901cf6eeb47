"""What a gradient of a stated accuracy costs, in simulator runs.

Entry i is within rtol if |its error|·|x_i| ≤ rtol · max_j |g_j·x_j|. No estimator is told the noise.

met       the share of gradients with every entry within rtol
median    of (runs − 10) / n: an estimator that gives error bars is allowed ten runs for the noise
mean      of the same
claimed   the share whose error bars say that rtol is met
false     the share claimed but not met
coverage  the share of entries within their error bar
"""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from benchmarks.estimators import Bars, central, jacobi_gradient, ours, scipy_differentiate
from benchmarks.problems import Case, Function, cases, members, remembered
from benchmarks.scoreboard import run_case

ToTolerance = Callable[..., tuple[np.ndarray, Bars]]
FIGURES = ("met", "median", "mean", "claimed", "false", "coverage")


def scipy_to_tolerance(f: Function, x: np.ndarray, rtol: float) -> tuple[np.ndarray, Bars]:
    step = 0.1 * np.maximum(abs(x), 1e-2)
    return scipy_differentiate(f, x, tolerances={"rtol": rtol}, order=2, initial_step=step)


ESTIMATORS: dict[str, ToTolerance] = {
    "gradfan": ours,
    "central": lambda f, x, rtol: central(f, x),
    "scipy.differentiate": scipy_to_tolerance,
    "jacobi": jacobi_gradient,
}


def score(estimate: ToTolerance, suites: dict[int, Sequence[Case]], noise: str, rtol: float) -> list[float]:
    """The `FIGURES`, over each seed's cases."""
    met, claimed, costs, covered = [], [], [], []
    for seed, suite in suites.items():
        for case in suite:
            gradient, bars, calls = run_case(partial(estimate, rtol=rtol), case, noise, seed)
            unit, miss = abs(case.x), abs(gradient - case.gradient)
            met.append((miss * unit <= rtol * abs(case.gradient * unit).max()).all())
            costs.append((calls if bars is None else calls - 10) / case.x.size)
            if bars is not None:
                claimed.append((bars * unit <= rtol * abs(gradient * unit).max()).all())
                covered.extend(miss <= bars)
    figures = [np.mean(met), np.median(costs), np.mean(costs)]
    if not claimed:
        return [*figures, np.nan, np.nan, np.nan]
    return [*figures, np.mean(claimed), np.mean(np.array(claimed) & ~np.array(met)), np.mean(covered)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=list(ESTIMATORS))
    parser.add_argument("--problems", nargs="+", default=["small"], help="small, other, or CUTEst names")
    parser.add_argument("--settings", nargs="+", default=["print6:1e-2", "gauss1e-6:1e-2", "float32:1e-4"])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    names = [member for name in args.problems for member in members(name)]
    suites = {seed: remembered(cases(names, seed)) for seed in args.seeds}
    for setting in args.settings:
        noise, rtol = setting.split(":")
        print(f"\n| {setting} | {' | '.join(FIGURES)} |\n|---|{'--:|' * len(FIGURES)}")
        for name in args.estimators:
            figures = score(ESTIMATORS[name], suites, noise, float(rtol))
            cells = ("" if np.isnan(figure) else f"{figure:.2f}" for figure in figures)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
