"""Simulators that print six digits and crash at one point in fifty. The last coordinate only labels the job.

Where SOAK_LOG names a file, each run is written to it as it begins, and takes long enough to be interrupted.
"""

import json
import os
import time
import zlib
from pathlib import Path

import numpy as np

RUN_SECONDS = 0.03
"""Above the 20 ms under which runs travel in batches."""


def valley(x):
    height = 1 + (x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + np.cosh(x[2] - 1)
    return _printed(x, [height], is_retried=True)[0]


def decay(x):
    return _printed(x, x[0] * np.exp(-x[1] * np.arange(8) / 2) + x[2])


def beam(x):
    width, depth, length = x[:3]
    mass, stress = _printed(x, [width * depth + (length - 1) ** 2, 6 * length / (width * depth**2)])
    return {"mass": mass, "stress": stress}


def crashes_at(x):
    return zlib.crc32(np.array(x).tobytes()) % 50 == 0


def _printed(x, values, is_retried=False):
    if log := os.environ.get("SOAK_LOG"):
        run = {"x": x.tolist(), "began": time.time(), "pid": os.getpid(), "is_retried": is_retried}
        with Path(log).open("a") as runs:
            runs.write(json.dumps(run) + "\n")
        time.sleep(RUN_SECONDS)
    if crashes_at(x):
        raise ArithmeticError("the solver diverged")
    return [float(f"{value:.6g}") for value in values]
