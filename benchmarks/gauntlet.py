"""Do the error bars hold when the noise is inside the simulator, and not added at its end?

Each case is a random smooth model in random units, spoiled in one way. The truth is the unspoiled model's
gradient. Entries are compared as elasticities, in units of the output's largest one.

digits    the median number of correct digits in a case's worst entry
coverage  the share of entries within their error bar
wrong     the share of cases with an entry off by over 1% and over three error bars: confidently wrong
vague     the share with an error bar over 1% that is also over 30 times its entry's error, or unknown
stray     the share that ran the model at less than half or more than twice a parameter's value
"""

import argparse
import warnings
import zlib
from typing import NamedTuple

import numpy as np

from benchmarks.estimators import ESTIMATORS, Estimator
from benchmarks.spoiled_models import KINDS, SUITES, N, random_model

CASES = 24


class Score(NamedTuple):
    digits: float
    runs: float
    stray: float
    coverage: float
    wrong: float
    vague: float


def score_case(estimate: Estimator, kind: str, seed: int, index: int) -> Score:
    rng = np.random.default_rng([seed, index, zlib.crc32(kind.encode())])
    simulator, smooth = KINDS[kind](random_model(rng), rng)
    x, runs = 10 ** rng.uniform(-9, 6, N), []

    def f(point: np.ndarray) -> np.ndarray:
        runs.append(np.array(point, dtype=float) / x)
        return simulator(runs[-1])

    truth = np.array([np.atleast_1d(smooth(1 + 1e-30j * e)).imag * 1e30 for e in np.eye(N)]).T
    gradient, half_width = estimate(f, x.copy())
    size = abs(truth).max(axis=1, keepdims=True)
    miss = np.nan_to_num(abs(np.reshape(gradient, truth.shape) * x - truth) / size, nan=np.inf)
    bar = np.inf if half_width is None else np.reshape(half_width, truth.shape) * x / size
    bar = np.nan_to_num(bar, nan=np.inf, posinf=np.inf)
    return Score(
        digits=-np.log10(miss.max() + 1e-16),
        runs=len(runs),
        stray=np.min(runs) < 0.499 or np.max(runs) > 2.001,
        coverage=(miss <= bar).mean(),
        wrong=((miss > 0.01) & (miss > 3 * bar)).any(),
        vague=((bar > 0.01) & (bar >= 30 * miss)).any(),
    )


def score(estimate: Estimator, kind: str, seeds: list[int], count: int = CASES) -> Score:
    table = np.array([score_case(estimate, kind, seed, index) for seed in seeds for index in range(count)])
    return Score(np.median(table[:, 0]), *table[:, 1:].mean(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    ours = ["refined", "nmxfd", "rtol-0.01"]
    parser.add_argument("--estimators", nargs="+", choices=ESTIMATORS, default=[*ours, "plain_fit"])
    parser.add_argument("--kinds", nargs="+", choices=[*SUITES, *KINDS], default=list(SUITES))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    kinds = [kind for name in args.kinds for kind in SUITES.get(name, [name])]
    for name in args.estimators:
        print(f"\n| {name} | {' | '.join(Score._fields)} |\n|---|{'--:|' * len(Score._fields)}")
        for kind in kinds:
            digits, runs, *shares = score(ESTIMATORS[name], kind, args.seeds)
            cells = [f"{digits:.2f}", f"{runs:.0f}", *(f"{share:.0%}" for share in shares)]
            print(f"| {kind} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
