"""Random smooth models of four positive parameters, and the ways in which real simulators spoil them."""

import zlib
from collections.abc import Callable

import numpy as np

Model = Callable[[np.ndarray], np.ndarray]
Pair = tuple[Model, Model]
N = 4
TIMES = np.linspace(0.2, 4, 12)


def printed(values: np.ndarray, digits: int = 6) -> np.ndarray:
    return np.array([float(f"{value:.{digits}g}") for value in np.ravel(values)]).reshape(np.shape(values))


def fixed_draw(u: np.ndarray) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(u.tobytes()))


def random_model(rng: np.random.Generator) -> Model:
    """A positive time series of u, which is x over its value at the point asked for."""
    a, b, c, d = rng.uniform(0.5, 2, 4)
    powers = rng.uniform(-1.5, 1.5, N)
    return lambda u: (
        a * np.prod(u**powers) * np.exp(-0.4 * b * u[0] * TIMES)
        + c * u[1] / (u[2] + d * TIMES)
        + 0.2 * (1.5 + np.sin(d * u[3] * TIMES))
    )


# Each kind takes a model and returns two functions of u: the simulator, and the truth.


def minus_data(model: Model, rng: np.random.Generator) -> Pair:
    data = (model(np.ones(N)) + 1e-3 * rng.normal(size=TIMES.size)).round(4)
    return lambda u: printed(model(u)) - data, model


def other_units(model: Model, rng: np.random.Generator) -> Pair:
    factor = rng.uniform(2, 900)
    return lambda u: factor * printed(model(u)[3], 4), lambda u: factor * model(u)[3]


def sum_of_squares(model: Model, rng: np.random.Generator) -> Pair:
    data = model(rng.uniform(0.9, 1.1, N))
    return lambda u: ((printed(model(u), 5) - data) ** 2).sum(), lambda u: ((model(u) - data) ** 2).sum()


def ratio(model: Model, rng: np.random.Generator) -> Pair:
    return lambda u: np.divide(*printed(model(u)[[1, 8]], 4)), lambda u: np.divide(*model(u)[[1, 8]])


def short_inputs(model: Model, rng: np.random.Generator) -> Pair:
    unit = rng.uniform(1, 9, N)
    return lambda u: model(printed(u * unit, 4) / unit)[3], lambda u: model(u)[3]


def inner_solver(model: Model, rng: np.random.Generator) -> Pair:
    rate = rng.uniform(0.5, 0.9)

    def simulator(u: np.ndarray) -> float:
        goal, value = model(u)[3], 0.0
        while abs(goal - value) > 1e-4:
            value += (1 - rate) * (goal - value)
        return value

    return simulator, lambda u: model(u)[3]


def time_grid(model: Model, rng: np.random.Generator) -> Pair:
    step = 10 ** rng.uniform(-3.5, -2.5)
    return lambda u: step * np.ceil(model(u)[3] / step), lambda u: model(u)[3]


def remeshed(model: Model, rng: np.random.Generator) -> Pair:
    cells, phase = rng.uniform(20, 200, N), rng.random()
    return lambda u: model(u)[3] * (1 + 1e-4 * ((cells @ u + phase) % 1)), lambda u: model(u)[3]


def glitches(model: Model, rng: np.random.Generator) -> Pair:
    return lambda u: model(u) * (1 + 0.05 * (fixed_draw(u).random(TIMES.size) < 0.02)), model


def steep(model: Model, rng: np.random.Generator) -> Pair:
    """No noise but nine printed digits. One parameter acts as a temperature does in a reaction."""
    barrier = rng.uniform(20, 60)

    def smooth(u: np.ndarray) -> np.ndarray:
        return model(u)[3] * (1 + np.tanh(np.exp(barrier * (1 - 1 / u[0]))))

    return lambda u: printed(smooth(u), 9), smooth


def weak(model: Model, rng: np.random.Generator) -> Pair:
    """One parameter hardly matters."""

    def smooth(u: np.ndarray) -> np.ndarray:
        return model(np.append(u[:-1], 1))[3] + 1e-4 / u[-1]

    return lambda u: smooth(u) * (1 + 1e-5 * fixed_draw(u).normal()), smooth


def single_precision(model: Model, rng: np.random.Generator) -> Pair:
    """The inputs are read as floats, and the result is the difference of two larger numbers."""
    offset = np.float32(10 ** rng.uniform(0.5, 2))
    return lambda u: float(offset + np.float32(model(u.astype(np.float32))[3]) - offset), lambda u: model(u)[
        3
    ]


def logarithm(model: Model, rng: np.random.Generator) -> Pair:
    """Decibels, from amplitudes with four decimals."""
    return lambda u: 20 * np.log10(model(u)[::4].round(4)), lambda u: 20 * np.log10(model(u)[::4])


def table_lookup(model: Model, rng: np.random.Generator) -> Pair:
    """One parameter is interpolated linearly in a table."""
    grid = np.arange(rng.uniform(0, 0.002), 3, rng.uniform(0.002, 0.01))
    return _misread(model, lambda value: np.sqrt(np.interp(value, grid, grid**2)))


def bisection(model: Model, rng: np.random.Generator) -> Pair:
    """The result is a root, bisected from a bracket that moves with a parameter."""
    halvings = rng.integers(14, 22)

    def simulator(u: np.ndarray) -> float:
        width = (20 + u[1]) / 2**halvings
        return width * (np.floor(model(u)[3] / width) + 0.5)

    return simulator, lambda u: model(u)[3]


def monte_carlo(model: Model, rng: np.random.Generator) -> Pair:
    """Noise with heavy tails."""
    level = 10 ** rng.uniform(-5, -3.5)
    return lambda u: model(u)[3] + level * fixed_draw(u).standard_t(3), lambda u: model(u)[3]


def one_rough_axis(model: Model, rng: np.random.Generator) -> Pair:
    """One parameter is read to three decimals, and the rest is exact."""
    unit = rng.uniform(1, 3)
    return _misread(model, lambda value: np.round(value * unit, 3) / unit)


def _misread(model: Model, read: Callable[[float], float]) -> Pair:
    """The truth is taken where the simulator believes itself to be."""
    shift = np.append(np.zeros(N - 1), read(1.0) - 1)
    return lambda u: model(np.append(u[:-1], read(u[-1])))[3], lambda u: model(u + shift)[3]


def crashes(model: Model, rng: np.random.Generator) -> Pair:
    """Six digits, and one run in ten fails."""
    salt = rng.random()
    return (
        lambda u: np.nan if fixed_draw(u + salt).random() < 0.1 else printed(model(u)[3]),
        lambda u: model(u)[3],
    )


_KINDS = [minus_data, other_units, sum_of_squares, ratio, short_inputs, inner_solver, time_grid, remeshed]
_KINDS += [glitches, steep, weak]
_OTHERS = [single_precision, logarithm, table_lookup, bisection, monte_carlo, one_rough_axis, crashes]
SUITES = {
    "usual": {kind.__name__: kind for kind in _KINDS},
    "other": {kind.__name__: kind for kind in _OTHERS},
}
KINDS = SUITES["usual"] | SUITES["other"]
