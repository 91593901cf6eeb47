"""How well slots are kept busy, beside the peers."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial

from benchmarks.speed import simulators
from benchmarks.speed.peers import PEERS, timed
from benchmarks.speed.service import serving


def race(objective: str, evaluations: int, seconds: float, slots: int, repeats: int) -> dict[str, float]:
    """Each contender's median seconds. They take turns, so that all meet the same machine."""
    simulator = getattr(simulators, objective)
    with serving(slots) as service, ExitStack() as peers:
        service.warm(objective, slots)
        contenders: dict[str, Callable[[], float]] = {
            "gradfan": partial(timed, partial(service.gradient, objective, evaluations, seconds))
        }
        for name, start in PEERS.items():
            peer = peers.enter_context(start(slots))
            for _ in range(3):
                peer(simulators.sleeps, [[0.5]] * 4 * slots)
            contenders[name] = partial(peer, simulator, [[seconds] * (evaluations // 8)] * evaluations)
        laps = [{name: run() for name, run in contenders.items()} for _ in range(1 + repeats)][1:]
    return {name: statistics.median(lap[name] for lap in laps) for name in contenders}


def efficiency() -> Iterator[str]:
    """640 runs of 100 ms on 16 slots."""
    for name, seconds in race("sleeps", 640, 0.1, slots=16, repeats=3).items():
        yield f"{name}: {640 * 0.1 / 16 / seconds:.1%} of the ideal speed"


def throughput() -> Iterator[str]:
    """4,000 runs of 1 ms on 2 slots, computing and then sleeping."""
    for objective in ("spins", "sleeps"):
        times = race(objective, 4000, 0.001, slots=2, repeats=5)
        for name, seconds in times.items():
            ratio = seconds / times["gradfan"]
            yield f"{objective}, {name}: {4000 / seconds:.0f} a second; gradfan is {ratio:.2f}× that"


def latency() -> Iterator[str]:
    """16 runs that do nothing, on 2 slots."""
    times = race("returns", 16, 0, slots=2, repeats=200)
    for name, seconds in times.items():
        yield f"{name}: {1000 * seconds:.1f} ms; gradfan takes {times['gradfan'] / seconds:.2f}× that"


def stragglers() -> Iterator[str]:
    """Runs of 100 ms on 16 slots, each with one chance in 50 of taking 30 times that."""
    with serving(16) as service:
        for evaluations, jobs in ((64, 25), (128, 15), (640, 3)):
            times = []
            for objective in ("stalls_undisturbed", "stalls"):
                service.warm(objective, 16)
                job = partial(service.gradient, objective, evaluations, 0.1)
                times.append([timed(job) for _ in range(jobs)])
            for average in (statistics.median, statistics.mean):
                without, duplicated = map(average, times)
                yield (
                    f"{evaluations} runs, {average.__name__} of {jobs} jobs: "
                    f"{duplicated:.2f} s against {without:.2f} s, {without / duplicated:.1f}× sooner"
                )


def saturation() -> Iterator[str]:
    """The coordinator's CPU time for each evaluation, when each is a call of its own, as long ones are."""
    with serving(16) as service:
        service.warm("sleeps", 16)
        driver = next(p for p in service.process.children(recursive=True) if _is_driver(p.cmdline()))
        processes = {"coordinator": service.process, "its Ray driver": driver}
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        service.gradient("sleeps", 8000, 0.025)
        for name, process in processes.items():
            cost = (sum(process.cpu_times()[:2]) - before[name]) / 8000
            yield f"{name}: {1000 * cost:.2f} ms an evaluation, so one core at {1 / cost:.0f} a second"


def _is_driver(command: list[str]) -> bool:
    return command[1:3] == ["-m", "gradfan_workers.cluster.driver"]
