"""What the tests of the minimiser share: a way to run it, and ways to spoil a function."""

import math
import zlib

import numpy as np

from gradfan_core.mapped import run_mapped
from gradfan_core.optimization.minimize.plan import plan_minimization
from gradfan_core.optimization.minimize.request import MinimizationRequest
from gradfan_core.problem import Problem
from gradfan_core.requests import plain

UNDECLARED = Problem()
CENTRE = np.array([1.0, 2.0, 3.0])


class Cluster:
    """A map that keeps every batch."""

    def __init__(self):
        self.batches = []

    def __call__(self, f, points):
        self.batches.append(list(points))
        return map(f, self.batches[-1])

    @property
    def runs(self):
        return [point for batch in self.batches for point in batch]

    def rounds(self, slots):
        return sum(math.ceil(len(batch) / slots) for batch in self.batches)


def plan(x0, problem=UNDECLARED, **options):
    request = MinimizationRequest.parse(plain({"objective": "f", "x0": x0, "seed": 1, **options}))
    return plan_minimization(request, problem)


def minimise(f, x0, workers=map, problem=UNDECLARED, **options):
    return run_mapped(plan(x0, problem, **options), f, workers, seeded=problem.seeded)


def bowl(x):
    return np.sum((x - CENTRE) ** 2)


def noisy(f, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + deviation * rng.normal()


def printed(f):
    return lambda x: float(f"{f(x):.6g}")


def all_printed(f):
    return lambda x: {name: float(f"{value:.6g}") for name, value in f(x).items()}


def sometimes(f, share, instead, seed=0):
    """f, but `instead(value)` at that share of the points."""

    def spoiled(x):
        luck = np.random.default_rng([seed, zlib.crc32(x.tobytes())]).random()
        return instead(f(x)) if luck < share else f(x)

    return spoiled
