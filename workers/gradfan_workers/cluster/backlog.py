"""Shows Ray's autoscaler the slots that are wanted and have no room, as tasks that wait and do nothing.

`request_resources` is meant for this, but the autoscaler ignores a request that it cannot meet in full, which
is any long queue. A request also replaces those of other users, and outlives its driver.
"""

from typing import Any

import ray

from gradfan_workers.calls import Needs

_MOST = 1000
_STEP = 100
"""Tasks added at a time, so that a job too short to wait for a node does not pay for a thousand."""


class Backlog:
    def __init__(self) -> None:
        self._nothing: Any = ray.remote(lambda: None)
        self._waiting: dict[Needs, list[Any]] = {}

    def show(self, unmet: dict[Needs, int]) -> None:
        for needs in unmet.keys() | self._waiting.keys():
            tasks = self._waiting.pop(needs, [])
            _, tasks = ray.wait(tasks, num_returns=len(tasks), timeout=0) if tasks else ([], [])
            count = min(unmet.get(needs, 0), len(tasks) + _STEP, _MOST)
            while len(tasks) > count:
                ray.cancel(tasks.pop())
            placeholder = self._nothing.options(max_retries=0, **reservation(needs))
            tasks += [placeholder.remote() for _ in range(count - len(tasks))]
            if tasks:
                self._waiting[needs] = tasks


def reservation(needs: Needs) -> dict[str, Any]:
    """The options of a Ray task or actor."""
    return {
        "num_cpus": needs.cpus,
        "num_gpus": needs.gpus,
        "memory": needs.memory or None,
        "resources": dict(needs.resources),
    }
