"""An M/M/1 queue in SimPy: customers come at random to one counter."""

from collections.abc import Generator

import numpy as np
import simpy
from numpy.typing import NDArray

CUSTOMERS = 2000


def time_in_system(x: NDArray[np.float64], seed: int | None = None) -> float:
    """The mean time from arriving to leaving. In a long run it is 1 / (service rate − arrival rate)."""
    arrival_rate, service_rate = x
    # Each customer has the same two draws whatever the rates, so runs that share a seed share their luck.
    gaps, services = np.random.default_rng(seed).exponential(size=(2, CUSTOMERS))
    world = simpy.Environment()
    counter = simpy.Resource(world, capacity=1)
    times: list[float] = []

    def customer(service: float) -> Generator[simpy.Event, None, None]:
        arrived = world.now
        with counter.request() as turn:
            yield turn
            yield world.timeout(service)
        times.append(world.now - arrived)

    def arrivals() -> Generator[simpy.Event, None, None]:
        for gap, service in zip(gaps / arrival_rate, services / service_rate, strict=True):
            yield world.timeout(gap)
            world.process(customer(service))

    world.process(arrivals())
    world.run()
    return float(np.mean(times))
