"""Test problems whose exact gradients are known, and the kinds of noise that spoil them.

The CUTEst problems are the S2MPJ translation (Gratton and Toint), from optiprofiler.
"""

import hashlib
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

Function = Callable[[np.ndarray], float]

_CUTEST = """BEALE BRKMCC BROYDN3DLS CLUSTERLS DANIWOODLS DENSCHNA DENSCHNC DENSCHNE EIGENALS
ELATVIDU FREUROTH GENHUMPS HAIRY HATFLDFL HELIX HIMMELBCLS HIMMELBG HUMPS KOWOSB LSC1LS MARATOSB
MEYER3 MGH10LS MISRA1DLS NONCVXU2 POWELLBSLS POWER RAT42LS RECIPELS ROSENBRTU SINEVAL SISSER SSI
STRTCHDV WAYSEA1 ZANGWIL2"""
PROBLEMS = _CUTEST.split()
_OTHERS = """ARWHEAD BIGGS6 BROWNBS CHNROSNB COSINE DENSCHND DIXON3DQ EIGENBLS ERRINROS FLETCHCR GROWTHLS
HEART6LS HIMMELBB INDEF LANCZOS1LS LOGHAIRY MISRA1ALS MOREBV NONCVXUN OSCIPATH PALMER5C
PENALTY1 POWERSUM ROSENBR SCHMVETT SINQUAD2 SPARSINE TQUARTIC VARDIM"""
"""Further problems of up to 12 variables, as a check that no method is fitted to the first."""
BUCKETS = (1.0, 1e-2)
# name: (right-hand side, initial state, end time, parameters)
ODES = {
    "lotka": (
        lambda y, p: [y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])],
        [1, 1],
        10,
        [1.5, 1, 1, 3],
    ),
    "sir": (lambda y, p: [-p[0] * y[0] * y[1], y[1] * (p[0] * y[0] - p[1])], [0.99, 0.01], 60, [0.4, 0.1]),
    "spring": (lambda y, p: [y[1], -p[0] * y[0] - p[1] * y[1]], [0, 1], 10, [4, 0.1]),
}
MORE_ODES = {
    "van_der_pol": (lambda y, p: [y[1], p[0] * (1 - y[0] ** 2) * y[1] - p[1] * y[0]], [2, 0], 8, [1.5, 1.0]),
    "pendulum": (lambda y, p: [y[1], -p[0] * np.sin(y[0]) - p[1] * y[1] + p[2]], [1, 0], 6, [9.8, 0.3, 0.5]),
    "brusselator": (
        lambda y, p: [p[0] + y[0] ** 2 * y[1] - (p[1] + 1) * y[0], p[1] * y[0] - y[0] ** 2 * y[1]],
        [1.5, 3],
        12,
        [1, 3],
    ),
    "dose": (
        lambda y, p: [p[2] * y[1] - p[0] * y[0] / (p[1] + y[0]), -p[2] * y[1]],
        [0, 10],
        12,
        [0.8, 2, 1.2],
    ),
    "neuron": (
        lambda y, p: [p[2] * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - p[0] + p[1] * y[1]) / p[2]],
        [-1, 1],
        15,
        [0.2, 0.2, 3],
    ),
}
SOLVED = {"ode": ODES, "ode2": MORE_ODES}


@dataclass(frozen=True)
class Case:
    name: str
    f: Function
    x: np.ndarray
    gradient: np.ndarray


def members(name: str) -> list[str]:
    """The problems of the suite "small" or "other", or else the one of that name."""
    return {"small": PROBLEMS, "other": _OTHERS.split()}.get(name, [name])


def cases(names: Sequence[str], seed: int, buckets: Sequence[float] = BUCKETS) -> Iterator[Case]:
    """The first BFGS iterates whose gradient norm fell to each bucket's share of the start's."""
    from optiprofiler.problem_libs.s2mpj import s2mpj_load
    from scipy.optimize import minimize

    for name in names:
        problem = s2mpj_load(name)
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        start = problem.x0 + 0.05 * np.where(problem.x0 == 0, 1, abs(problem.x0)) * rng.normal(size=problem.n)
        path = [start]
        minimize(problem.fun, start, jac=problem.grad, callback=path.append, options={"maxiter": 40})
        gradients = [problem.grad(x) for x in path]
        for bucket in buckets:
            for x, gradient in zip(path, gradients, strict=True):
                if 0 < np.linalg.norm(gradient) <= bucket * np.linalg.norm(gradients[0]):
                    yield Case(f"{name}@{bucket:g}", problem.fun, x, gradient)
                    break


def ode_cases(models: dict, seed: int) -> Iterator[Case]:
    """Adaptive solvers at loose tolerances: their error is smooth in patches, with jumps between.

    The exact gradient is a complex-step derivative of a tight solve. A solve that diverges gives NaN.
    """
    from scipy.integrate import solve_ivp

    def solve(model: tuple, method: str, rtol: float, p: np.ndarray) -> float:
        rhs, start, end, _ = model
        steps = itertools.count()

        def slope(_: float, y: np.ndarray) -> list:
            if next(steps) > 10_000:
                raise TimeoutError
            return rhs(y, p)

        try:
            run = solve_ivp(
                slope, (0, end), np.array(start, dtype=p.dtype), method, rtol=rtol, atol=rtol / 100
            )
        except TimeoutError:
            return np.nan
        return run.y[0, -1] if run.success else np.nan

    rng = np.random.default_rng(seed)
    for name, model in models.items():
        for method, rtol in (
            ("RK45", 1e-3),
            ("RK45", 1e-6),
            ("RK23", 1e-3),
            ("LSODA", 1e-4),
            ("LSODA", 1e-7),
        ):
            x = np.array(model[3]) * rng.uniform(0.9, 1.1, len(model[3]))
            exact = [solve(model, "DOP853", 1e-12, x + 1e-30j * e).imag / 1e-30 for e in np.eye(x.size)]
            yield Case(f"{name}/{method}/{rtol:g}", partial(solve, model, method, rtol), x, np.array(exact))


def remembered(suite: Iterable[Case]) -> list[Case]:
    """The same cases, with each point computed once however many estimators and noises ask for it."""

    def remembering(f: Function) -> Function:
        stored = cache(lambda key: f(np.frombuffer(key).copy()))
        return lambda x: stored(np.asarray(x, dtype=float).tobytes())

    return [replace(case, f=remembering(case.f)) for case in suite]


def spoil(value: float, x: np.ndarray, noise: str, rng: np.random.Generator) -> float:
    """Only `gauss` differs between repeats: the others are the same at the same point."""
    kind = noise.rstrip("0123456789e-")
    if noise == "float32":
        return float(np.float32(value))
    if kind == "gauss":
        return value + float(noise[len(kind) :]) * rng.normal()
    if kind == "hash":
        unit = int.from_bytes(hashlib.blake2b(x.tobytes(), digest_size=8).digest(), "big") / 2**63 - 1
        return value * (1 + float(noise[len(kind) :]) * unit)
    if kind == "print":
        return float(f"{value:.{int(noise[len(kind) :])}g}")
    return value
