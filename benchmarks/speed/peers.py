"""The loops that users would write themselves. Each returns the seconds that a list of points took."""

import functools
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib

Simulator = Callable[[Sequence[float]], float]
Peer = Callable[[Simulator, list[list[float]]], float]
SPAWN = multiprocessing.get_context("spawn")


def timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


@contextmanager
def process_pool(slots: int) -> Iterator[Peer]:
    with ProcessPoolExecutor(slots, SPAWN) as pool:
        yield lambda simulator, points: timed(lambda: list(pool.map(simulator, points)))


@contextmanager
def joblib_pool(slots: int) -> Iterator[Peer]:
    with joblib.Parallel(slots) as parallel:
        yield lambda simulator, points: timed(lambda: parallel(map(joblib.delayed(simulator), points)))


@contextmanager
def ray_tasks(slots: int) -> Iterator[Peer]:
    """One task for each point. Ray has a process of its own, since it needs its own HOME."""
    with tempfile.TemporaryDirectory(dir="/tmp") as home, ProcessPoolExecutor(1, SPAWN) as driver:
        driver.submit(_start_ray, home, slots).result()
        try:
            yield lambda simulator, points: driver.submit(_run_tasks, simulator, points).result()
        finally:
            driver.submit(_stop_ray).result()


def _start_ray(home: str, slots: int) -> None:
    """Ray's defaults, except that it keeps to loopback and contacts nothing."""
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    os.environ.update(
        HOME=home,
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
        RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    )
    import ray

    ray.init("local", num_cpus=slots, include_dashboard=False, logging_level="ERROR", _temp_dir=home)


@functools.cache
def _remote(simulator: Simulator) -> Any:
    import ray

    return ray.remote(simulator)


def _run_tasks(simulator: Simulator, points: list[list[float]]) -> float:
    import ray

    task = _remote(simulator)
    return timed(lambda: ray.get([task.remote(x) for x in points]))


def _stop_ray() -> None:
    import ray

    ray.shutdown()


PEERS = {"Ray tasks": ray_tasks, "ProcessPoolExecutor": process_pool, "joblib": joblib_pool}
