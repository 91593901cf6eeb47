"""Classic problems that take any number of variables, in NumPy because S2MPJ is slow at these sizes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.problems import Function

SIZES = (32, 60, 100)


def rosenbrock(x: np.ndarray) -> float:
    return np.sum(100 * (x[1::2] - x[::2] ** 2) ** 2 + (1 - x[::2]) ** 2)


def powell(x: np.ndarray) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    return np.sum((a + 10 * b) ** 2 + 5 * (c - d) ** 2 + (b - 2 * c) ** 4 + 10 * (a - d) ** 4)


def wood(x: np.ndarray) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return np.sum(valleys + 10 * (b + d - 2) ** 2 + (b - d) ** 2 / 10)


def broyden(x: np.ndarray) -> float:
    padded = np.concatenate([[0], x, [0]])
    return np.sum(((3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1) ** 2)


def arrowhead(x: np.ndarray) -> float:
    return np.sum((x[:-1] ** 2 + x[-1] ** 2) ** 2 - 4 * x[:-1] + 3)


def engvall(x: np.ndarray) -> float:
    return np.sum((x[:-1] ** 2 + x[1:] ** 2) ** 2 - 4 * x[:-1] + 3)


def tridiagonal(x: np.ndarray) -> float:
    return (x[0] - 1) ** 2 + np.arange(2, x.size + 1) @ (2 * x[1:] - x[:-1]) ** 2


def dixon_price(x: np.ndarray) -> float:
    return (x[0] - 1) ** 2 + np.arange(2, x.size + 1) @ (2 * x[1:] ** 2 - x[:-1]) ** 2


def quartic(x: np.ndarray) -> float:
    return np.sum((x - np.arange(1, x.size + 1)) ** 4)


def cosine(x: np.ndarray) -> float:
    return np.sum(np.cos(x[:-1] ** 2 - x[1:] / 2))


def freudenstein_roth(x: np.ndarray) -> float:
    a, b = x[:-1], x[1:]
    return np.sum((a - 13 + ((5 - b) * b - 2) * b) ** 2 + (a - 29 + ((1 + b) * b - 14) * b) ** 2)


def raydan(x: np.ndarray) -> float:
    return np.arange(1, x.size + 1) @ (np.exp(x) - x) / 10


STARTS: dict[Function, list[float]] = {
    rosenbrock: [-1.2, 1],
    powell: [3, -1, 0, 1],
    wood: [-3, -1],
    broyden: [-1],
    arrowhead: [1],
    engvall: [2],
    tridiagonal: [1],
    dixon_price: [1],
    quartic: [2],
    cosine: [1],
    freudenstein_roth: [0.5, -2],
    raydan: [1],
}
"""Each pattern is repeated to the length of x."""


def complex_step(f: Function, x: np.ndarray) -> np.ndarray:
    return np.array([f(x + 1e-30j * axis).imag / 1e-30 for axis in np.eye(x.size)])


def large_problems() -> Iterator[tuple[str, Function, Callable[[np.ndarray], np.ndarray], np.ndarray]]:
    for f, pattern in STARTS.items():
        for n in SIZES:
            yield f"{f.__name__}_{n}", f, partial(complex_step, f), np.resize(np.array(pattern, float), n)
