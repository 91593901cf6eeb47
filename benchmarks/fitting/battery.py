"""Fit four parameters of PyBaMM's Chen2020 cell to the voltage of a 1C discharge, measured to 1 mV.

Needs `pip install pybamm`. The model is SPMe with the default solver. The data come from a far tighter
tolerance. The reference is SciPy's fit of that exact model, started at the truth.
"""

import argparse
import os
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import least_squares

import gradfan

TRUTH = {
    "Positive particle diffusivity [m2.s-1]": 4e-15,
    "Negative particle diffusivity [m2.s-1]": 3.3e-14,
    "Positive electrode conductivity [S.m-1]": 0.18,
    "Initial concentration in negative electrode [mol.m-3]": 29866.0,
}
START = np.array([2, 0.6, 1.5, 1.02])
TIMES = np.linspace(30, 3300, 100)
DEVIATION = 1e-3


@cache
def cell(tolerance: float | None) -> Any:
    os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update(dict.fromkeys(TRUTH, "[input]"))
    solver = pybamm.IDAKLUSolver(rtol=tolerance, atol=tolerance) if tolerance else None
    return pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values, solver=solver)


def voltage(x: np.ndarray, tolerance: float | None = None) -> np.ndarray:
    """NaN after the cut-off."""
    inputs = dict(zip(TRUTH, x.tolist(), strict=True))
    return cell(tolerance).solve([0, TIMES[-1]], inputs=inputs)["Voltage [V]"](TIMES)


def row(seed: int, slots: int) -> tuple[object, ...]:
    truth = np.array(list(TRUTH.values()))
    data = voltage(truth, 1e-9) + np.random.default_rng(seed).normal(0, DEVIATION, TIMES.size)
    options = {"uncertainty": DEVIATION, "slots": slots, "seed": seed}
    result = gradfan.fit(voltage, START * truth, data, workers=map, progress=False, **options)
    exact = least_squares(
        lambda ratios: (voltage(ratios * truth, 1e-9) - data) / DEVIATION, np.ones(4), diff_step=1e-4
    )
    stderr = truth * np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))
    miss, error = abs(result.x - exact.x * truth) / stderr, abs(result.stderr / stderr - 1)
    codes = " ".join(warning.code for warning in result.warnings)
    return seed, result.status, result.nfev, result.rounds, f"{miss.max():.2f}", f"{error.max():.1%}", codes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=2)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(5))
    options = parser.parse_args()
    print("| seed | status | evaluations | rounds | miss in standard errors | error of `stderr` | warnings |")
    print("|---" * 7 + "|")
    for seed in options.seeds:
        print("|", " | ".join(map(str, row(seed, options.slots))), "|", flush=True)


if __name__ == "__main__":
    main()
