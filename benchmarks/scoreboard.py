"""Scores gradient estimators on problems whose exact gradients are known, under six kinds of noise.

An estimator returns the gradient and its claimed 95% error bars, if it has any. It is told nothing about the
noise. Each figure is the mean over the seeds, which move the points and redraw the noise.
"""

import argparse
import warnings
import zlib
from collections.abc import Sequence

import numpy as np

from benchmarks.estimators import ESTIMATORS, Bars, Estimator
from benchmarks.problems import SOLVED, Case, cases, members, ode_cases, remembered, spoil

NOISES = ("none", "gauss1e-3", "hash1e-6", "print6", "float32", "ode")
FIGURES = {
    "median": ("Median log10 relative error", ".2f"),
    "p90": ("90th percentile of log10 relative error", ".1f"),
    "evals/n": ("Evaluations per coordinate", ".1f"),
    "coverage": ("Entries within their error bar", ".0%"),
    "width": ("Median error bar over true error", ".1f"),
}


def run_case(estimate: Estimator, case: Case, noise: str, seed: int) -> tuple[np.ndarray, Bars, int]:
    """The gradient, its error bars and the calls. An estimator that raises gives NaN."""
    rng = np.random.default_rng([seed, zlib.crc32(case.name.encode())])
    calls = 0

    def f(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        x = np.array(x, dtype=float)
        return spoil(float(case.f(x)), x, noise, rng)

    try:
        gradient, bars = estimate(f, case.x.copy())
    except Exception:
        gradient, bars = np.full(case.x.size, np.nan), np.zeros(case.x.size)
    return np.ravel(gradient), None if bars is None else np.ravel(bars), calls


def score(estimate: Estimator, suite: Sequence[Case], noise: str, seed: int) -> dict[str, float]:
    errors, costs, covered, widths = [], [], [], []
    for case in suite:
        gradient, bars, calls = run_case(estimate, case, noise, seed)
        miss = np.nan_to_num(abs(gradient - case.gradient), nan=np.inf)
        errors.append(np.clip(np.linalg.norm(miss) / np.linalg.norm(case.gradient), 1e-16, 1e16))
        costs.append(calls / case.x.size)
        if bars is not None:
            covered.extend(miss <= bars)
            widths.append(np.linalg.norm(bars) / max(np.linalg.norm(miss), 1e-300))
    has_bars = len(covered) > len(suite)
    return {
        "median": float(np.median(np.log10(errors))),
        "p90": float(np.quantile(np.log10(errors), 0.9)),
        "evals/n": float(np.mean(costs)),
        "coverage": float(np.mean(covered)) if has_bars else np.nan,
        "width": float(np.nanmedian(widths)) if has_bars else np.nan,
    }


def print_tables(scores: dict[str, dict[str, list[dict[str, float]]]], noises: Sequence[str]) -> None:
    for figure, (title, spec) in FIGURES.items():
        print(f"\n{title}\n\n| | {' | '.join(noises)} |\n|---|{'--:|' * len(noises)}")
        for name, by_noise in scores.items():
            means = [np.mean([row[figure] for row in by_noise[noise]]) for noise in noises]
            if not np.isnan(means).all():
                print(f"| {name} | {' | '.join(format(mean, spec) for mean in means)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=list(ESTIMATORS))
    parser.add_argument("--problems", nargs="+", default=["small"], help="small, other, or CUTEst names")
    parser.add_argument("--noises", nargs="+", default=NOISES, help="also gauss1e-6, print4, ode2, ...")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    scores: dict = {name: {noise: [] for noise in args.noises} for name in args.estimators}
    names = [member for name in args.problems for member in members(name)]
    for seed in args.seeds:
        cutest = remembered(cases(names, seed)) if set(args.noises) - SOLVED.keys() else []
        for noise in args.noises:
            suite = remembered(ode_cases(SOLVED[noise], seed)) if noise in SOLVED else cutest
            for name in args.estimators:
                scores[name][noise].append(score(ESTIMATORS[name], suite, noise, seed))
    print_tables(scores, args.noises)


if __name__ == "__main__":
    main()
