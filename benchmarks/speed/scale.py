"""How the coordinator bears large jobs, many clients and a long life."""

import asyncio
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import httpx

from benchmarks.speed.peers import SPAWN, timed
from benchmarks.speed.service import serving

REQUEST = {"objective": "returns", "x": [0.0, 1.0], "sigma": 0.01}


def sample_during(action: Callable[[], object], read: Callable[[], float]) -> list[float]:
    samples, ended = [], threading.Event()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(action)
        running.add_done_callback(lambda _: ended.set())
        while not ended.wait(0.02):
            samples.append(read())
        running.result()
    return samples


def size() -> Iterator[str]:
    """n = 1,000 and n = 10,000 at m = 4, with runs that do nothing, on 2 slots."""
    with serving(2) as service:
        service.warm("returns", 2)
        resting = service.megabytes
        peak = max(sample_during(partial(service.gradient, "returns", 80_000), lambda: service.megabytes))
        stored = sum(path.stat().st_size for path in service.data_dir.iterdir()) / 1e6
        small, large = (
            statistics.median(timed(partial(service.gradient, "returns", 8 * n)) for _ in range(3))
            for n in (1000, 10_000)
        )
    yield f"{small:.2f} s and {large:.2f} s: {large / small:.1f}× as long"
    yield f"n = 10,000 adds {peak - resting:.0f} MB to the coordinator and {stored:.0f} MB to the store"


def crowd() -> Iterator[str]:
    """100 clients, each submitting one gradient after another for a minute."""
    with serving(2) as service, ProcessPoolExecutor(1, SPAWN) as load, httpx.Client() as http:
        service.warm("returns", 2)
        clients = load.submit(_clients, service.url)
        health = sample_during(clients.result, lambda: timed(partial(http.get, f"{service.url}/healthz")))
        statuses, ids = clients.result()
        states = Counter(service.client.job(id).status().state for id in ids)
    yield f"HTTP statuses {dict(statuses)}; job states {dict(states)}"
    median, slowest = 1000 * statistics.median(health), 1000 * max(health)
    yield f"/healthz: median {median:.0f} ms, slowest {slowest:.0f} ms"


def _clients(url: str) -> tuple[Counter[int], list[str]]:
    statuses: Counter[int] = Counter()
    ids = []

    async def client(http: httpx.AsyncClient, end: float) -> None:
        async with http:
            while time.monotonic() < end:
                response = await http.post(f"{url}/v1/gradients?wait=60", json=REQUEST)
                statuses[response.status_code] += 1
                ids.append(response.json()["id"])

    async def all_at_once() -> None:
        connections = [httpx.AsyncClient(timeout=90) for _ in range(100)]
        await asyncio.gather(*(client(http, time.monotonic() + 60) for http in connections))

    asyncio.run(all_at_once())
    return statuses, ids


def memory() -> Iterator[str]:
    """The coordinator's memory over 10,000 jobs."""
    with serving(2) as service, ThreadPoolExecutor(8) as clients:
        readings = []
        for _ in range(10):
            list(clients.map(partial(service.gradient, "returns"), [16] * 1000))
            readings.append(f"{service.megabytes:.1f}")
    yield f"MB after each 1,000: {', '.join(readings)}"
