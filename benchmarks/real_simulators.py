"""Scores estimators on Cantera and PyBaMM, each case with a truth from a far more exact run.

Entries are compared as elasticities, in units of the largest.

error     the worst entry's error
bar       the widest error bar
coverage  the share of entries within their error bar
wrong     entries off by over 1% and over three error bars
farthest  the longest step taken, over the parameter's value
"""

import argparse
import functools
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.estimators import ESTIMATORS, Estimator

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
Case = tuple[Callable, np.ndarray, np.ndarray]
"""The simulator, the point and the true gradient."""


def _richardson(f: Callable, x: np.ndarray, rel: np.ndarray) -> np.ndarray:
    """Fourth-order central differences, for a model that is far more exact than the one under test."""
    x = np.asarray(x, float)
    columns = []
    for e in np.diag(rel * np.where(x == 0, 1, abs(x))):
        near, far = (np.asarray(f(x + k * e)) - np.asarray(f(x - k * e)) for k in (1, 2))
        columns.append((8 * near - far) / (12 * e.sum()))
    return np.stack(columns, axis=-1)


# Cantera: stoichiometric H2/air at 1 atm. x = multipliers of four reactions, then the initial temperature.

_REACTIONS = [10, 8, 2, 15]


@functools.cache
def _gas() -> Any:
    import cantera as ct

    return ct.Solution("h2o2.yaml")


def _reactor(x: np.ndarray, rtol: float | None = None) -> tuple[Any, Any]:
    import cantera as ct

    gas = _gas()
    gas.set_multiplier(1.0)
    for i, k in zip(_REACTIONS, x[:4], strict=True):
        gas.set_multiplier(k, i)
    gas.TPX = x[4], ct.one_atm, "H2:2,O2:1,N2:3.76"
    reactor = ct.IdealGasConstPressureReactor(gas, clone=False)
    net = ct.ReactorNet([reactor])
    net.max_steps = 200_000
    if rtol:
        net.rtol, net.atol = rtol, rtol * 1e-9
    return reactor, net


def _delay(x: np.ndarray, how: str, rtol: float | None = None) -> float:
    reactor, net = _reactor(x, rtol)
    goal, t, temperature = x[4] + 400, 0.0, x[4]
    while temperature < goal:
        if t > 0.02:
            raise RuntimeError("no ignition within 20 ms")
        t0, before = t, temperature
        t = net.advance(t + 1e-6) if how == "grid" else net.step()
        temperature = reactor.T
    return t0 + (t - t0) * (goal - before) / (temperature - before) if how == "interpolated" else t


def _exact_delay(x: np.ndarray) -> float:
    t = _delay(x, "interpolated", 1e-12)
    reactor, net = _reactor(x, 1e-12)
    net.advance(t)
    gas = reactor.phase
    return t - (reactor.T - x[4] - 400) * gas.density * gas.cp_mass / gas.heat_release_rate


def cantera_delay(how: str = "step", rtol: float | None = None, initial: float = 1000.0) -> Case:
    """Ignition delay. how: "step" (the first solver step 400 K up), "grid" or "interpolated"."""
    x = np.array([1, 1, 1, 1, initial])
    return (lambda x: _delay(x, how, rtol)), x, _richardson(_exact_delay, x, np.array([3e-3] * 4 + [3e-4]))


def cantera_temperature(t: float = 1e-3, rtol: float | None = None) -> Case:
    """Temperature at time t. Ignition is at 0.31 ms, so t = 3.1e-4 is on the front."""

    def f(x: np.ndarray, rtol: float | None = rtol) -> float:
        reactor, net = _reactor(x, rtol)
        net.advance(t)
        return reactor.T

    x = np.array([1, 1, 1, 1, 1000.0])
    steps = np.array([1e-4] * 4 + [3e-6]) * (1 if t < 3.5e-4 else 30)
    return f, x, _richardson(lambda x: f(x, 1e-13), x, steps)


# PyBaMM: a 1C discharge of the Chen2020 cell, with the default IDAKLU solver.

BATTERY = {
    "Positive particle diffusivity [m2.s-1]": 4e-15,
    "Negative particle diffusivity [m2.s-1]": 3.3e-14,
    "Positive electrode conductivity [S.m-1]": 0.18,
    "Initial concentration in negative electrode [mol.m-3]": 29866.0,
}
TIMES = np.linspace(30, 3300, 100)


@functools.cache
def _cell(rtol: float | None) -> Any:
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    values.update(dict.fromkeys(BATTERY, "[input]"))
    solver = pybamm.IDAKLUSolver(rtol=rtol, atol=rtol) if rtol else None
    return pybamm.Simulation(pybamm.lithium_ion.SPMe(), parameter_values=values, solver=solver)


def _discharge(x: np.ndarray, end: float, rtol: float | None = None, **options: Any) -> Any:
    return _cell(rtol).solve([0, end], inputs=dict(zip(BATTERY, map(float, x), strict=True)), **options)


def pybamm_voltage(rtol: float | None = None) -> Case:
    """Voltage at 100 times. NaN after the cut-off. The truth is IDAKLU's forward sensitivities."""
    x = np.array(list(BATTERY.values()))
    exact = _discharge(x, TIMES[-1], 1e-10, t_interp=TIMES, calculate_sensitivities=True)
    rows = exact["Voltage [V]"].sensitivities
    truth = np.stack([np.ravel(rows[name])[-len(TIMES) :] for name in BATTERY], axis=-1)
    return (lambda x: _discharge(x, TIMES[-1], rtol)["Voltage [V]"](TIMES)), x, truth


def pybamm_cutoff(rtol: float | None = None) -> Case:
    """Seconds until 2.5 V."""
    x = np.array(list(BATTERY.values()))

    def f(x: np.ndarray, rtol: float | None = rtol) -> float:
        return float(_discharge(x, 5000, rtol).t[-1])

    return f, x, _richardson(lambda x: f(x, 1e-11), x, np.array([1e-2, 1e-2, 1e-2, 1e-3]))


CASES = {
    "cantera delay": cantera_delay,
    "cantera delay, interpolated": functools.partial(cantera_delay, "interpolated"),
    "cantera delay, on a grid": functools.partial(cantera_delay, "grid"),
    "cantera temperature": cantera_temperature,
    "cantera temperature, on the front": functools.partial(cantera_temperature, 3.1e-4),
    "pybamm voltage": pybamm_voltage,
    "pybamm cut-off": pybamm_cutoff,
}


def score(estimate: Estimator, case: Case) -> dict[str, float]:
    simulator, x, truth = case
    runs = []

    def f(point: np.ndarray) -> np.ndarray:
        runs.append(np.array(point, dtype=float))
        return simulator(runs[-1].copy())

    gradient, half_width = estimate(f, x.copy())
    unit = abs(x) / abs(truth * x).max()
    miss = abs(gradient - truth) * unit
    bar = np.nan_to_num((np.nan if half_width is None else half_width) * unit, nan=np.inf, posinf=np.inf)
    return {
        "error": miss.max(),
        "bar": bar.max(),
        "coverage": (miss <= bar).mean(),
        "wrong": ((miss > 0.01) & (miss > 3 * bar)).sum(),
        "farthest": abs(runs / x - 1).max(),
        "runs": len(runs),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--estimators", nargs="+", choices=ESTIMATORS, default=["refined", "nmxfd", "rtol-0.01"]
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    cases = {title: case() for title, case in CASES.items()}
    for name in args.estimators:
        print(f"\n| {name} | error | bar | coverage | wrong | farthest | runs |\n|---|{'--:|' * 6}")
        for title, case in cases.items():
            row = score(ESTIMATORS[name], case)
            cells = "{error:.1e} | {bar:.1e} | {coverage:.0%} | {wrong} | {farthest:.2f} | {runs}".format(
                **row
            )
            print(f"| {title} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
