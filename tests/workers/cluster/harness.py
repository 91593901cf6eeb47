"""A real pool on a loop of its own, so that tests can be written as plain steps."""

import asyncio
import itertools
import os
import threading
import time

import psutil

from gradfan_core.points import Points
from gradfan_workers.calls import CallEnded, CallLost, ClusterChanged, SlotClosed, SlotOpened
from gradfan_workers.pool import Pool
from tests.servers import PATIENCE, wait_until


class RunningPool:
    def __init__(self, *, slots=2, address=None, idle_seconds=600):
        self.events = []
        self._calls = itertools.count()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._pool = Pool(
            self.events.append, slots=slots, address=address, idle_seconds=idle_seconds, output_bytes=4096
        )
        self._await(self._pool.start())

    def close(self):
        self._await(self._pool.close())
        self._await(self._loop.shutdown_default_executor())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def demand(self, wanted):
        self._loop.call_soon_threadsafe(self._pool.demand, wanted)

    def run(self, slot, definition, vectors, budget=PATIENCE):
        call = next(self._calls)
        self._loop.call_soon_threadsafe(self._pool.run, call, slot, definition, Points.whole(vectors), budget)
        return call

    def abort(self, call):
        self._loop.call_soon_threadsafe(self._pool.abort, call)

    def ends(self, call):
        return [event for event in self._all(CallEnded | CallLost) if event.call == call]

    def end(self, call):
        (event,) = wait_until(lambda: self.ends(call))
        return event

    def answers(self, call):
        return [outcome.answer for outcome in self.end(call).outcomes]

    def cluster(self):
        return wait_until(lambda: self._all(ClusterChanged))[-1]

    def slots(self, needs):
        closed = {event.slot for event in self._all(SlotClosed)}
        return [
            each.slot for each in self._all(SlotOpened) if each.needs == needs and each.slot not in closed
        ]

    def open(self, needs, count):
        self.demand({needs: count})
        return wait_until(lambda: len(slots := self.slots(needs)) >= count and slots)[:count]

    def _all(self, kind):
        return [event for event in list(self.events) if isinstance(event, kind)]

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)


def sleeper(folder):
    """A simulator that leaves its process id in `folder`, and then sleeps for x[0] seconds."""

    def simulate(x):
        (folder / f"{x[0]:g}.{os.getpid()}.pid").touch()
        time.sleep(x[0])
        return x[0]

    return simulate


def sleeping(folder, seconds):
    """The process of that simulator, once it has begun to sleep for so long."""
    (path,) = wait_until(lambda: list(folder.glob(f"{seconds:g}.*.pid")))
    return psutil.Process(int(path.suffixes[-2][1:]))


def ancestor(process, word):
    """The nearest one that these tests started with `word` in its command line."""
    ours = psutil.Process().children(recursive=True)
    return next(each for each in process.parents() if each in ours and word in " ".join(each.cmdline()))
