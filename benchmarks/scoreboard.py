"""Scores gradient estimators on problems whose exact gradients are known, under six kinds of noise.

An estimator returns the gradient and its claimed 95% error bars, if it has any. It is told nothing about the
noise. Each figure is the mean over the seeds, which move the points and redraw the noise.
"""

import argparse
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import gradfan
from benchmarks.problems import SOLVED, Case, Function, cases, members, ode_cases, remembered, spoil

Bars = np.ndarray | None
Estimator = Callable[[Function, np.ndarray], tuple[np.ndarray, Bars]]
NOISES = ("none", "gauss1e-3", "hash1e-6", "print6", "float32", "ode")
FIGURES = {
    "median": ("Median log10 relative error", ".2f"),
    "p90": ("90th percentile of log10 relative error", ".1f"),
    "evals/n": ("Evaluations per coordinate", ".1f"),
    "coverage": ("Entries within their error bar", ".0%"),
    "width": ("Median error bar over true error", ".1f"),
}


def run_case(estimate: Estimator, case: Case, noise: str, seed: int) -> tuple[np.ndarray, Bars, int]:
    """How far each entry is off, its error bar, and the calls. An error or a NaN is infinitely far off."""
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
    return np.nan_to_num(abs(np.ravel(gradient) - case.gradient), nan=np.inf), bars, calls


def score(estimate: Estimator, suite: Sequence[Case], noise: str, seed: int) -> dict[str, float]:
    errors, costs, covered, widths = [], [], [], []
    for case in suite:
        miss, bars, calls = run_case(estimate, case, noise, seed)
        errors.append(np.clip(np.linalg.norm(miss) / np.linalg.norm(case.gradient), 1e-16, 1e16))
        costs.append(calls / case.x.size)
        if bars is not None:
            covered.extend(miss <= np.ravel(bars))
            widths.append(np.linalg.norm(bars) / max(np.linalg.norm(miss), 1e-300))
    has_bars = len(covered) > len(suite)
    return {
        "median": float(np.median(np.log10(errors))),
        "p90": float(np.quantile(np.log10(errors), 0.9)),
        "evals/n": float(np.mean(costs)),
        "coverage": float(np.mean(covered)) if has_bars else np.nan,
        "width": float(np.nanmedian(widths)) if has_bars else np.nan,
    }


def self_tuned(method: str, f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = gradfan.gradient(f, x, method=method, workers=map)
    return result.gradient, result.error


def scipy_forward(f: Function, x: np.ndarray) -> tuple[np.ndarray, None]:
    from scipy.optimize import approx_fprime

    return approx_fprime(x, f), None


def scipy_differentiate(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.differentiate import jacobian

    result = jacobian(lambda points: np.apply_along_axis(f, 0, points), x)
    return result.df, 1.96 * result.error


def numdifftools_gradient(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import numdifftools

    result = numdifftools.Gradient(f, full_output=True)(x)
    error = result.error_estimate if hasattr(result, "error_estimate") else result[1].error_estimate
    return result[0], error  # already scaled by Student's t at 95%


def jacobi_gradient(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from jacobi import jacobi

    gradient, error = jacobi(f, x)
    return gradient, 1.96 * error


def optimagic_gradient(f: Function, x: np.ndarray) -> tuple[np.ndarray, None]:
    import optimagic

    return optimagic.first_derivative(f, x).derivative, None


def published_setting(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    result = gradfan.gradient(f, x, sigma=0.01, workers=map)
    return result.gradient, result.error


ESTIMATORS: dict[str, Estimator] = {
    "refined": partial(self_tuned, "refined"),
    "nmxfd": partial(self_tuned, "nmxfd"),
    "nmxfd-0.01": published_setting,
    "numdifftools": numdifftools_gradient,
    "jacobi": jacobi_gradient,
    "scipy.differentiate": scipy_differentiate,
    "optimagic": optimagic_gradient,
    "scipy.forward": scipy_forward,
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
