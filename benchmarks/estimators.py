"""Gradient estimators in one form: each takes f and x, and returns the gradient and its 95% error bars.

None is told anything about the noise. One that gives no error bars returns None for them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import gradfan
from benchmarks.plain_fit import plain_fit
from benchmarks.problems import Function

Bars = np.ndarray | None
Estimator = Callable[[Function, np.ndarray], tuple[np.ndarray, Bars]]


def ours(f: Function, x: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    result = gradfan.gradient(f, x, workers=map, **options)
    return result.gradient, result.error


def central(f: Function, x: np.ndarray, share: float = 1e-3) -> tuple[np.ndarray, None]:
    """What a practised user does: one pair on each axis, at a fixed share of the coordinate."""
    steps = share * np.where(x == 0, 1, abs(x))
    return np.array([f(x + step) - f(x - step) for step in np.diag(steps)]).T / (2 * steps), None


def scipy_forward(f: Function, x: np.ndarray) -> tuple[np.ndarray, None]:
    from scipy.optimize import approx_fprime

    return approx_fprime(x, f), None


def scipy_differentiate(f: Function, x: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    from scipy.differentiate import jacobian

    result = jacobian(lambda points: np.apply_along_axis(f, 0, points), x, **options)
    return result.df, 1.96 * result.error


def numdifftools_gradient(f: Function, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import numdifftools

    result = numdifftools.Gradient(f, full_output=True)(x)
    error = result.error_estimate if hasattr(result, "error_estimate") else result[1].error_estimate
    return result[0], error  # already scaled by Student's t at 95%


def jacobi_gradient(f: Function, x: np.ndarray, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    from jacobi import jacobi

    gradient, error = jacobi(f, x, **options)
    return gradient, 1.96 * error


def optimagic_gradient(f: Function, x: np.ndarray) -> tuple[np.ndarray, None]:
    import optimagic

    return optimagic.first_derivative(f, x).derivative, None


ESTIMATORS: dict[str, Estimator] = {
    "refined": partial(ours, method="refined"),
    "nmxfd": ours,
    "rtol-0.01": partial(ours, rtol=0.01),
    "nmxfd-0.01": partial(ours, sigma=0.01),
    "plain_fit": plain_fit,
    "numdifftools": numdifftools_gradient,
    "jacobi": jacobi_gradient,
    "scipy.differentiate": scipy_differentiate,
    "optimagic": optimagic_gradient,
    "scipy.forward": scipy_forward,
    "central": central,
}
