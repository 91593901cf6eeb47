"""What the tests of fits share: a way to run one, a model with a known Jacobian, and ways to spoil it."""

import numpy as np

from gradfan_core.mapped import run_mapped
from gradfan_core.optimization.fit.plan import plan_fit
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.problem import Problem
from gradfan_core.requests import plain

UNDECLARED = Problem()
TIMES = np.linspace(0, 5, 30)
TRUTH, START = np.array([2.0, 0.7, 0.3]), [1.5, 1.0, 0.5]
DEVIATION = 0.01


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


def decay_jacobian(x):
    falling = np.exp(-x[1] * TIMES)
    return np.column_stack([falling, -x[0] * TIMES * falling, np.ones_like(TIMES)])


def measured(exact, seed=0):
    return exact + np.random.default_rng(seed).normal(0, DEVIATION, len(exact))


DATA = measured(decay(TRUTH))


def plan(x0, data=None, problem=UNDECLARED, **options):
    fields = {"objective": "f", "x0": x0, "data": data, "seed": 1, "slots": 8, **options}
    return plan_fit(FitRequest.parse(plain(fields)), problem)


def fit(model, x0, data=None, workers=map, problem=UNDECLARED, **options):
    return run_mapped(plan(x0, data, problem, **options), model, workers, seeded=problem.seeded)


def printed(model, digits=6):
    return lambda x: np.array([float(f"{value:.{digits}g}") for value in model(x)])


def noisy(model, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: rng.normal(model(x), deviation)


def codes(result):
    return [warning.code for warning in result.warnings]


class Cluster:
    """A map that keeps every batch."""

    def __init__(self):
        self.batches = []

    def __call__(self, model, points):
        self.batches.append(list(points))
        return map(model, self.batches[-1])

    @property
    def runs(self):
        return np.vstack(self.batches)
