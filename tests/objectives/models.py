"""Simulators for tests. Those that leave traces do so in the folder that `Server` names in TEST_TRACES."""

import ctypes
import json
import os
import resource
import time
from pathlib import Path

import numpy as np


def rosenbrock(x):
    return float(np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2))


def sphere(x):
    return float(x @ x)


def pair(x):
    return [x @ x, np.sum(np.sin(x))]


def beam(x):
    length, depth = x
    return {"deflection": 1e-4 * length**3 / depth**3, "mass": 80 * length * depth}


def decay(x):
    """At the times 0 to 4."""
    return {"level": x[0] * np.exp(-x[1] * np.arange(5))}


def series(x):
    """A thousand outputs, of which the first is missing. Output i has the gradient (i, 1)."""
    return {"y": np.where(np.arange(1000) > 0, np.arange(1000) * x[0] + x[1], np.nan)}


def stalled_wing(x):
    return {"lift": x[0] ** 2, "transition": np.nan}


def noisy(x, seed):
    """The sphere, with noise of deviation 0.001 that depends on the point and the seed."""
    return sphere(x) + 1e-3 * np.random.default_rng([seed, *x.view(np.uint32)]).normal()


def logged(x):
    _log("logged", x)
    return float(np.sum(np.sin(x)) + np.prod(x))


def slow(x):
    _log("slow", x)
    time.sleep(0.1)
    return sphere(x)


def gated(x):
    """Runs until the test calls `server.open_gate(round(x[0]))`."""
    _log("gated", x)
    gate = Path(os.environ["TEST_TRACES"], f"gate-{round(x[0])}")
    while not gate.exists():
        time.sleep(0.02)
    return sphere(x)


def ridge(x):
    """Has no derivative across the ridge, as it fails on both sides."""
    if x[1] != 0:
        raise ValueError("fell off the ridge")
    return sphere(x)


def broken(x):
    raise RuntimeError("the mesh is inverted <b>here</b>")


def spreadsheet(x):
    """Its failure's message begins like a formula."""
    raise type("=1+1", (Exception,), {})("cells")


def faulty(x):
    """x[0] from 1 to 6 chooses a fault."""
    match round(x[0]):
        case 1:
            raise ArithmeticError("the solver diverged")
        case 2:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            ctypes.string_at(0)
        case 3:
            os._exit(7)
        case 4:
            return float("nan")
        case 5:
            return [1.0, 2.0]
        case 6:
            time.sleep(600)
    return sphere(x)


def _log(objective, x):
    with Path(os.environ["TEST_TRACES"], f"{objective}.jsonl").open("a") as calls:
        calls.write(json.dumps({"x": x.tolist(), "pid": os.getpid()}) + "\n")
