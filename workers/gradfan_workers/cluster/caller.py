"""What embedded Ray takes over from the process that starts it."""

import contextlib
import math
import os
import sys
from pathlib import Path

from gradfan_workers.cluster.environment import for_simulators
from gradfan_workers.cluster.messages import Caller


def describe_caller() -> Caller:
    try:
        folder = str(Path.cwd())
    except FileNotFoundError:
        folder = None
    path = [str(Path(folder or "/", entry)) for entry in sys.path]
    return Caller(for_simulators(os.environ), path, folder)


def usable_cpus() -> int:
    """The cores that this process may run on, within its container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    return cores
