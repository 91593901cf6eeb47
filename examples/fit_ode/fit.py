"""Fits the two rates of the reaction A → B → C to the concentration of B, with SciPy's `least_squares`.

The data are synthetic: the exact solution for rates of 0.9 and 0.3, plus noise of deviation 0.005.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.optimize import OptimizeResult, least_squares

import gradfan

TIMES, MEASURED = np.loadtxt(Path(__file__).with_name("data.csv"), delimiter=",", skiprows=1, unpack=True)


def residuals(rates: NDArray[np.float64]) -> NDArray[np.float64]:
    """The solver's steps move with the rates, so these are rough at the level of its tolerance."""

    def reaction(time: float, amounts: NDArray[np.float64]) -> list[float]:
        forming, decaying = rates * amounts
        return [-forming, forming - decaying]

    solution = solve_ivp(reaction, (0, TIMES[-1]), [1.0, 0.0], t_eval=TIMES, rtol=1e-5)
    return solution.y[1] - MEASURED


def fit(client: gradfan.Client) -> OptimizeResult:
    model = client.objective(residuals, bounds=[(0, None), (0, None)])
    return least_squares(model.fun, [0.5, 0.5], jac=model.jac, bounds=(0, np.inf), ftol=1e-6)


if __name__ == "__main__":
    with gradfan.Client.local() as local:
        result = fit(local)
    print(f"rates {result.x.round(4)} after {result.njev} Jacobians")
