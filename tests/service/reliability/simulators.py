"""Simulators that write each run they begin to runs.jsonl, in the folder named by TEST_TRACES."""

import json
import os
import time
from pathlib import Path

FACTOR = 1


def exact(x):
    return FACTOR * float((x[0] - 1) ** 2 + 10 * (x[1] - x[0] ** 2) ** 2 + sum(x[2:] ** 4))


def steady(x):
    _begin(x)
    time.sleep(0.03)
    return exact(x)


def held(x):
    """After the first four runs, each waits for the file "go"."""
    waits = _trace("runs.jsonl").exists() and _trace("runs.jsonl").read_text().count("\n") >= 4
    _begin(x, waits)
    time.sleep(0.03)
    while waits and not _trace("go").exists():
        time.sleep(0.02)
    return exact(x)


def stalls_once(x):
    _begin(x)
    if x[0] == 20 and not _trace("stalled").exists():
        _trace("stalled").touch()
        time.sleep(600)
    return steady(x * 0)


def fails_once(x):
    if not _trace("failed").exists():
        _trace("failed").touch()
        raise OSError("the licence server is busy")
    return exact(x)


def licensed(x):
    if _trace("no-licence").exists():
        raise OSError("the licence server is down")
    return steady(x)


def broken(x):
    steady(x)
    raise ValueError(f"element {int(1e6 * sum(x))} is inverted")


def wide(x):
    return [0.0] * 2000


def _begin(x, waits=False):
    with _trace("runs.jsonl").open("a") as runs:
        runs.write(json.dumps({"x": x.tolist(), "pid": os.getpid(), "waits": waits}) + "\n")


def _trace(name):
    return Path(os.environ["TEST_TRACES"], name)
