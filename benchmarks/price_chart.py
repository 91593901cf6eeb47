"""Draws correct digits against simulator runs, for outputs printed to six digits.

Each point is the median over the scoreboard's problems, of the worst entry in units of its coordinate.
"""

import argparse
import warnings
from functools import partial

import numpy as np

from benchmarks.estimators import ESTIMATORS, Estimator, ours
from benchmarks.problems import PROBLEMS, Case, cases, remembered
from benchmarks.scoreboard import run_case

OURS = {f"rtol={rtol:g}": partial(ours, rtol=rtol) for rtol in (1e-2, 1e-3, 1e-4)} | {
    "refined": ESTIMATORS["refined"]
}
PEERS = ("central", "jacobi", "scipy.differentiate", "numdifftools")


def place(estimate: Estimator, suite: list[Case]) -> tuple[float, float]:
    """Runs for each coordinate, and correct digits."""
    points = []
    for case in suite:
        gradient, _, calls = run_case(estimate, case, "print6", 0)
        miss = abs((gradient - case.gradient) * case.x).max() / abs(case.gradient * case.x).max()
        points.append((calls / case.x.size, -np.log10(np.nan_to_num(miss, nan=1) + 1e-16)))
    runs, digits = np.median(points, axis=0)
    return runs, digits


def main() -> None:
    import matplotlib.pyplot as plt

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", default="docs/images/price.svg")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    suite = remembered(cases(PROBLEMS, 0))
    curve = {name: place(estimate, suite) for name, estimate in OURS.items()}
    default = {"nmxfd": place(ESTIMATORS["nmxfd"], suite)}
    peers = {name: place(ESTIMATORS[name], suite) for name in PEERS}

    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "price"})
    figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
    axes.plot(*np.transpose(list(curve.values())), "o-", color="C0", label="gradfan")
    axes.plot(*default["nmxfd"], "o", color="C0")
    axes.plot(*np.transpose(list(peers.values())), "s", color="0.4", label="others")
    for name, point in (curve | default | peers).items():
        print(f"{name}: {point[0]:.1f} runs a coordinate, {point[1]:.2f} digits")
        label = "central, no error bar" if name == "central" else name
        axes.annotate(label, point, xytext=(7, -10), textcoords="offset points", fontsize=9)
    axes.set(xlabel="Simulator runs for each coordinate", ylabel="Correct digits", xlim=(0, 36))
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(y=0.12)
    axes.legend(frameon=False, loc="upper left")
    figure.savefig(args.output, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
