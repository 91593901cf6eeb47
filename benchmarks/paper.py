"""Repeats the comparison of five methods by Boresta, Colombo, De Santis and Lucidi, on CUTEst problems.

The paper does not list its functions, so each row is shown as its distance from central differences: the
median log10 relative error of the method, minus theirs. Positive is worse.
"""

import argparse
import warnings
import zlib
from collections.abc import Sequence

import numpy as np

import gradfan
from benchmarks.problems import PROBLEMS, Case, cases, remembered

SIGMA = 0.01
BUCKETS = (1.0, 1e-1, 1e-2)
# (method, m): the paper's entries for its buckets B0, B1 and B2
NOISE_FREE = {
    ("central", 1): (-2.26, -1.13, -0.32),
    ("forward", 1): (0.08, 1.22, 2.20),
    ("gsg", 1): (1.84, 1.92, 2.52),
    ("gsg", 2): (1.70, 1.78, 2.34),
    ("gsg", 4): (1.54, 1.66, 2.10),
    ("cgsg", 1): (1.97, 1.96, 1.96),
    ("cgsg", 2): (1.86, 1.82, 1.86),
    ("cgsg", 4): (1.71, 1.69, 1.74),
    ("nmxfd", 1): (-1.66, -0.53, 0.28),
    ("nmxfd", 2): (-1.98, -0.84, -0.03),
    ("nmxfd", 4): (-1.99, -0.86, -0.05),
}
NOISY = {
    ("central", 1): (-1.06, 0.10, 1.34),
    ("forward", 1): (0.22, 1.45, 2.46),
    ("gsg", 2): (1.72, 1.79, 2.56),
    ("gsg", 4): (1.56, 1.66, 2.43),
    ("gsg", 6): (1.47, 1.56, 2.35),
    ("cgsg", 2): (1.85, 1.85, 1.86),
    ("cgsg", 4): (1.71, 1.71, 1.73),
    ("cgsg", 6): (1.62, 1.63, 1.65),
    ("nmxfd", 2): (-1.20, 0.00, 1.17),
    ("nmxfd", 4): (-1.31, -0.09, 1.08),
    ("nmxfd", 6): (-1.36, -0.15, 1.05),
}


def relative_error(case: Case, method: str, m: int, noise: float, draws: int) -> float:
    """The mean over draws of the noise. Random directions are drawn once for each case."""
    rng = np.random.default_rng(zlib.crc32(case.name.encode()))
    options = {"method": method, "m": m, "sigma": SIGMA, "seed": int(rng.integers(2**31)), "workers": map}
    # Each output is one draw, so that the draws share their evaluations.
    result = gradfan.gradient(lambda x: case.f(x) + noise * rng.normal(size=draws), case.x, **options)
    misses = np.linalg.norm(np.nan_to_num(result.gradient - case.gradient, nan=np.inf), axis=-1)
    return float(np.mean(misses) / np.linalg.norm(case.gradient))


def compare(suites: Sequence[Sequence[Case]], published: dict, noise: float, draws: int) -> None:
    medians = {
        row: np.array(
            [
                np.median(np.log10([relative_error(case, *row, noise, draws) for case in suite]))
                for suite in suites
            ]
        )
        for row in published
    }
    print(f"\nsigma = {SIGMA}, noise = {noise}: ours (the paper's)\n")
    print("| method | runs | B0 | B1 | B2 |\n|---|---|--:|--:|--:|")
    for method, m in list(published)[1:]:
        ours = medians[method, m] - medians["central", 1]
        theirs = np.subtract(published[method, m], published["central", 1])
        runs = {"forward": "n + 1", "gsg": f"{2 * m}n + 1"}.get(method, f"{2 * m}n")
        cells = " | ".join(f"{a:+.2f} ({b:+.2f})" for a, b in zip(ours, theirs, strict=True))
        print(f"| {method} | {runs} | {cells} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20, help="of the noise, for each case")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    found = remembered(cases(PROBLEMS, args.seed, BUCKETS))
    suites = [[case for case in found if case.name.endswith(f"@{bucket:g}")] for bucket in BUCKETS]
    compare(suites, NOISE_FREE, 0, 1)
    compare(suites, NOISY, 1e-3, args.draws)


if __name__ == "__main__":
    main()
