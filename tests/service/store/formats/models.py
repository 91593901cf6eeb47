import os
import time


def bowl(x):
    """HOLD was set when the stores were saved, to leave a job unfinished."""
    time.sleep(600 if "HOLD" in os.environ and x[1] > 4.12 else 0.03)
    return x[0] ** 2 + x[1] ** 2


def pair(x):
    return [x[0] + x[1], x[0] * x[1] if x[0] > 0 else float("nan")]


def named(x):
    return {"sum": x[0] + x[1], "product": x[0] * x[1]}
