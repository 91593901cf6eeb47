"""Plays the pool's part against the scheduler, on a clock of its own, checking invariants at every step."""

import itertools
from collections import Counter, defaultdict, deque

import numpy as np

from gradfan_core.outputs import Failure
from gradfan_core.points import Points
from gradfan_service.scheduling.pace import BATCH_SECONDS, Pace
from gradfan_service.scheduling.scheduler import Scheduler
from gradfan_service.scheduling.state import AbortCall, NodeAvoided, Settled, StartCall, Work
from gradfan_workers.calls import (
    CallEnded,
    CallLost,
    ClusterChanged,
    Needs,
    Node,
    Outcome,
    SlotClosed,
    SlotOpened,
)
from gradfan_workers.definition import from_callable


def objective(function=np.sum, **fields):
    return from_callable(function, fields)


class ClusterModel:
    """`run(work, index, attempt, node)` is a run's seconds (0 if it never began), or also its answer."""

    def __init__(self, slots, run, *, nodes=("a",), cluster_retries=2):
        self.scheduler, self.now = Scheduler(cluster_retries), 0.0
        self.runs = Counter()
        self.answers = defaultdict(dict)
        self.ended, self.avoided, self.most_busy = {}, [], 0
        self._run, self._numbers, self._due, self._works = run, itertools.count(), {}, []
        self.tell(ClusterChanged(tuple(Node(name, {"CPU": slots}) for name in nodes), None))
        for node in itertools.islice(itertools.cycle(nodes), slots):
            self.open_slot(node)

    def open_slot(self, node="a"):
        self.tell(SlotOpened(next(self._numbers), Needs(), node))

    def lose_slot(self, number):
        calls = list(self.scheduler.slots.open[number].calls)
        self.tell(SlotClosed(number))
        for call in calls:
            self._due.pop(call, None)
            if call.number in self.scheduler.slots.calls:
                self.tell(CallLost(call.number, "the actor was killed"))

    def add(self, count, definition):
        work = Work(definition, Points.whole(np.arange(count)[:, None]), Pace(), deque(range(count)))
        self._works.append(work)
        self.scheduler.add(work)
        self._obey()
        return work

    def cancel(self, work):
        self._works.remove(work)
        self.scheduler.withdraw(work)
        self._obey()

    def tell(self, event):
        self.scheduler.handle(event, self.now)
        self._obey()

    def advance(self, seconds=np.inf):
        """Until that time has passed or nothing is left to run."""
        end = self.now + seconds
        while (self._due or self._is_paused()) and self.now < end:
            call = min(self._due, key=lambda call: self._due[call][0], default=None)
            if call and self._due[call][0] <= self.now + 0.025:
                moment, outcomes = self._due.pop(call)
                self.now = max(self.now, moment)
                self.tell(CallEnded(call.number, outcomes))
            else:
                self.now += 0.025
            self.scheduler.rescue_stragglers(self.now)
            self._obey()

    def _is_paused(self):
        return any(self.scheduler.trouble(work, self.now) for work in self._works)

    def _obey(self):
        for instruction in self.scheduler.step(self.now):
            match instruction:
                case StartCall(call):
                    assert call.slot.number in self.scheduler.slots.open
                case AbortCall(call):
                    self._due[call] = (self.now, [])
                case NodeAvoided(_, failure):
                    self.avoided.append(failure)
                case Settled(work, _, answers):
                    for answer in answers:
                        assert answer.point not in self.answers[work]
                        self.answers[work][answer.point] = answer
        for call in self.scheduler.slots.calls.values():
            if (
                call is call.slot.calls[0]
                and call not in self._due
                and call.slot.number in self.scheduler.slots.open
            ):
                self._begin(call)
        self._check()
        if finished := next((work for work in self._works if not work.open), None):
            self.ended[finished] = self.now
            self.cancel(finished)

    def _begin(self, call):
        elapsed, outcomes = 0.0, []
        for index in call.indices:
            result = self._run(call.work, index, self.runs[call.work, index], call.slot.node)
            seconds, answer = result if isinstance(result, tuple) else (result, float(index))
            self.runs[call.work, index] += 1
            outcomes.append(Outcome(answer, self.now + elapsed if seconds else np.nan, seconds))
            if (elapsed := elapsed + seconds) >= BATCH_SECONDS:
                break
        self._due[call] = (self.now + elapsed, outcomes)

    def _check(self):
        self.most_busy = max(self.most_busy, len({call.slot for call in self.scheduler.slots.calls.values()}))
        assert all(len(slot.calls) <= 2 for slot in self.scheduler.slots.open.values())
        for work in self._works:
            placed = {index for call in work.calls for index in call.indices}
            assert len(set(work.queue)) == len(work.queue)
            assert work.open <= placed | set(work.queue), "a point was dropped"
            assert set(work.queue) <= work.open - placed, "a point would run twice"


def failing(cause="exception", seconds=0.1):
    return seconds, Failure(cause, "it failed")
