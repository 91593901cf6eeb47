"""Count how often 95% intervals cover the truth, over simulated data sets.

An interval is x ± 1.96·stderr where the uncertainty is stated, and uses Student's t on `dof` where it is not.
The last output has no data, so it is predicted. Every model here is right, so any warning is a false one.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.stats import norm, t

import gradfan
from benchmarks.track import spoil_all

TIMES = np.append(np.linspace(0.25, 10, 30), 12)


def reaction(x: np.ndarray) -> np.ndarray:
    return x[0] * (np.exp(-x[1] * TIMES) - np.exp(-x[2] * TIMES))


def ringing(x: np.ndarray) -> np.ndarray:
    return x[0] * np.exp(-x[1] * TIMES) * np.cos(x[2] * TIMES) + x[3]


def growth(x: np.ndarray) -> np.ndarray:
    return x[0] / (1 + np.exp((x[1] - TIMES) / x[2]))


@dataclass(frozen=True)
class Case:
    """`outliers` is the share of the data that have ten times the deviation."""

    model: Callable[[np.ndarray], np.ndarray]
    truth: tuple[float, ...]
    deviation: float
    noise: str
    options: dict[str, Any] = field(default_factory=dict)
    outliers: float = 0.0


CASES = {
    "stated": Case(reaction, (1.5, 0.3, 1.2), 0.005, "print6", {"uncertainty": 0.005, "slots": 32}),
    "estimated": Case(ringing, (2, 0.3, 0.8, 0.5), 0.02, "print6", {"slots": 2}),
    "noisy": Case(growth, (80, 5, 1.2), 0.3, "rel3e-3", {"uncertainty": 0.3, "slots": 8, "log": [0, 2]}),
    "robust": Case(growth, (80, 5, 1.2), 0.3, "print6", {"loss": "huber", "slots": 8}, outliers=0.1),
}


def row(name: str, count: int, seed: int) -> tuple[object, ...]:
    case, rng = CASES[name], np.random.default_rng(seed)
    truth = np.array(case.truth)
    exact, covered, codes, runs = case.model(truth), [], Counter[str](), 0
    for index in range(count):
        data = exact + rng.normal(0, case.deviation * np.where(rng.random(exact.size) < case.outliers, 10, 1))
        data[-1] = np.nan
        result = gradfan.fit(
            lambda x: spoil_all(case.model(x), x, case.noise, rng),
            truth * rng.lognormal(0, 0.15, truth.size),
            data,
            workers=map,
            seed=index,
            progress=False,
            **case.options,
        )
        factor = norm.ppf(0.975) if "uncertainty" in case.options else t.ppf(0.975, result.dof)
        misses = np.append(result.x - truth, result.prediction[-1] - exact[-1])
        covered.append(abs(misses) <= factor * np.append(result.stderr, result.prediction_stderr[-1]))
        codes.update([warning.code for warning in result.warnings] + [result.status] * (not result.success))
        runs += result.nfev
    *parameters, prediction = (f"{share:.1%}" for share in np.mean(covered, axis=0))
    return name, ", ".join(parameters), prediction, dict(codes) or "none", round(runs / count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print("| case | parameters | prediction | warnings and failures | mean evaluations |")
    print("|---" * 5 + "|")
    for name in options.cases:
        print("|", " | ".join(map(str, row(name, options.count, options.seed))), "|", flush=True)


if __name__ == "__main__":
    main()
