"""Runs a gradient's plan as the SDK does, and keeps what the simulator was asked."""

import numpy as np

from gradfan_core.gradient.plan import plan_gradient
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.mapped import run_mapped
from gradfan_core.problem import Problem
from gradfan_core.requests import plain


def gradient(f, x, *, parameters=None, seeded=False, seed=0, **options):
    request = GradientRequest.parse(plain({"objective": "f", "x": x, "seed": seed, **options}))
    return run_mapped(plan_gradient(request, Problem(parameters, seeded=seeded)), f, seeded=seeded)


class Logged:
    def __init__(self, f):
        self.f, self.points, self.seeds = f, [], []

    def __call__(self, x, *seed):
        self.points.append(x.copy())
        self.seeds.extend(seed)
        return self.f(x, *seed)


def noisy(f, deviation, seed=0):
    """With an array of deviations, each output is f under a noise of its own."""
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + deviation * rng.normal(size=np.shape(deviation))


def printed(f, digits):
    return lambda x: float(f"{f(x):.{digits}g}")


def sines(x):
    return np.sin(x).sum()


def codes(result):
    return {warning.code for warning in result.warnings}


def covers(result, exact, slack=2):
    """A 95% bar may miss by chance, so a single case is allowed twice its width."""
    return bool((np.abs(result.gradient - exact) <= slack * result.error).all())
