"""Compare standard errors with NIST's certified ones, for a model that prints six digits.

FOLDER holds the .dat files of the nonlinear regression problems in NIST's Statistical Reference Datasets.
The source distribution of lmfit has them too, in NIST_STRD. Each is fitted from both of its starts. It is
solved when the sum of squares is within one residual's variance of the certified one.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

import gradfan
from benchmarks.track import spoil_all


def _cycles(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    waves = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * t / period) + s * sin(2 * pi * t / period) for period, c, s in waves)


def _peaks(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    return b[0] * exp(-b[1] * t) + sum(
        a * exp(-(((t - at) / width) ** 2)) for a, at, width in (b[2:5], b[5:])
    )


def _rational(b: np.ndarray, t: np.ndarray) -> np.ndarray:
    above, below = np.array_split(b, 2)
    return np.polyval(above[::-1], t) / (1 + t * np.polyval(below[::-1], t))


MODELS = {
    "Bennett5": lambda b, t: b[0] * (b[1] + t) ** (-1 / b[2]),
    "BoxBOD Misra1a": lambda b, t: b[0] * (1 - exp(-b[1] * t)),
    "Chwirut1 Chwirut2": lambda b, t: exp(-b[0] * t) / (b[1] + b[2] * t),
    "DanWood": lambda b, t: b[0] * t ** b[1],
    "ENSO": _cycles,
    "Eckerle4": lambda b, t: b[0] / b[1] * exp(-0.5 * ((t - b[2]) / b[1]) ** 2),
    "Gauss1 Gauss2 Gauss3": _peaks,
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda b, t: b[::2] @ exp(-np.outer(b[1::2], t)),
    "MGH09": lambda b, t: b[0] * (t**2 + t * b[1]) / (t**2 + t * b[2] + b[3]),
    "MGH10": lambda b, t: b[0] * exp(b[1] / (t + b[2])),
    "MGH17": lambda b, t: b[0] + b[1] * exp(-t * b[3]) + b[2] * exp(-t * b[4]),
    "Misra1b": lambda b, t: b[0] * (1 - (1 + b[1] * t / 2) ** -2),
    "Misra1c": lambda b, t: b[0] * (1 - (1 + 2 * b[1] * t) ** -0.5),
    "Misra1d": lambda b, t: b[0] * b[1] * t / (1 + b[1] * t),
    "Nelson": lambda b, t: b[0] - b[1] * t[0] * exp(-b[2] * t[1]),
    "Rat42": lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)),
    "Rat43": lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)) ** (1 / b[3]),
    "Roszman1": lambda b, t: b[0] - b[1] * t - arctan(b[2] / (t - b[3])) / pi,
}


class Dataset:
    def __init__(self, path: Path) -> None:
        text, self.name = path.read_text(), path.stem
        rows = np.array([row.split() for row in re.findall(r"^\s*b\d+\s*=(.*)", text, re.MULTILINE)], float)
        self.starts, self.certified, self.stderr = rows.T[:2], rows[:, 2], rows[:, 3]
        measured, *inputs = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:], unpack=True)
        self.data = np.log(measured) if self.name == "Nelson" else measured
        self._inputs = np.squeeze(inputs)
        self._model = next(model for names, model in MODELS.items() if self.name in names.split())

    def model(self, b: np.ndarray) -> np.ndarray:
        return self._model(b, self._inputs)

    def excess(self, b: np.ndarray) -> float:
        """Of the sum of squares, in variances of one residual."""
        reached, lowest = (((self.model(at) - self.data) ** 2).sum() for at in (b, self.certified))
        return (reached / lowest - 1) * (self.data.size - b.size)


def fit(dataset: Dataset, x0: np.ndarray, options: argparse.Namespace) -> gradfan.FitResult:
    rng = np.random.default_rng(options.seed)
    return gradfan.fit(
        lambda b: spoil_all(dataset.model(b), b, options.noise, rng),
        x0,
        dataset.data,
        workers=map,
        slots=options.slots,
        seed=options.seed,
        progress=False,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--noise", default="print6")
    parser.add_argument("--slots", type=int, default=32)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # Some trial points overflow.
    print("| problem | start | status | solved | worst error of `stderr` | evaluations | rounds | warnings |")
    print("|---" * 8 + "|")
    errors = []
    for dataset in map(Dataset, sorted(options.folder.glob("*.dat"))):
        for start, x0 in enumerate(dataset.starts, 1):
            result = fit(dataset, x0, options)
            # Sorted, because terms of the same form may swap places.
            error = abs(np.sort(result.stderr) / np.sort(dataset.stderr) - 1).max()
            solved = dataset.excess(result.x) <= 1
            errors += [error] if solved else []
            codes = " ".join(warning.code for warning in result.warnings)
            cells = (
                dataset.name,
                start,
                result.status,
                solved,
                f"{error:.1%}",
                result.nfev,
                result.rounds,
                codes,
            )
            print("|", " | ".join(map(str, cells)), "|", flush=True)
    within = sum(error <= 0.05 for error in errors)
    print(
        f"\n{len(errors)} solved, {within} of them within 5%; the median error is {np.nanmedian(errors):.2%}"
    )


if __name__ == "__main__":
    main()
