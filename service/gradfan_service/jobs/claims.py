"""Lets jobs that want the same cached evaluation at the same time share one run."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable

from gradfan_service.jobs.job import ActiveJob


class Claims:
    """A job claims a point before it looks in the cache, and releases it once the value is there."""

    def __init__(self) -> None:
        self._owners: dict[tuple[str, bytes], tuple[ActiveJob, int]] = {}
        self._awaited: dict[tuple[str, bytes], asyncio.Event] = {}

    def claim(self, job: ActiveJob, key: bytes, index: int) -> bool:
        """`index` is the point's place in the job's round."""
        return self._owners.setdefault((job.fingerprint, key), (job, index))[0] is job

    def release(self, job: ActiveJob, keys: Iterable[bytes]) -> None:
        for name in ((job.fingerprint, key) for key in keys):
            if name in self._owners and self._owners[name][0] is job:
                del self._owners[name]
                if event := self._awaited.pop(name, None):
                    event.set()

    async def released(self, job: ActiveJob, keys: Iterable[bytes]) -> None:
        """Their owners run these points first, so that a small job does not wait out a large one."""
        names = [name for key in keys if (name := (job.fingerprint, key)) in self._owners]
        wanted = defaultdict(set)
        for owner, index in map(self._owners.__getitem__, names):
            wanted[owner].add(index)
        for owner, indices in wanted.items():
            if owner.work is not None:
                owner.work.hurry(indices)
        for name in names:
            if name in self._owners:
                await self._awaited.setdefault(name, asyncio.Event()).wait()
