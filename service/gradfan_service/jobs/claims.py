"""Lets jobs that want the same cached evaluation at the same time share one run."""

import asyncio
from collections.abc import Iterable


class Claims:
    """A job claims a point before it looks in the cache, and releases it once the value is there."""

    def __init__(self) -> None:
        self._owners: dict[tuple[str, bytes], int] = {}
        self._awaited: dict[tuple[str, bytes], asyncio.Event] = {}

    def claim(self, job: int, fingerprint: str, key: bytes) -> bool:
        return self._owners.setdefault((fingerprint, key), job) == job

    def release(self, job: int, fingerprint: str, keys: Iterable[bytes]) -> None:
        for key in keys:
            if self._owners.get((fingerprint, key)) == job:
                del self._owners[fingerprint, key]
                if event := self._awaited.pop((fingerprint, key), None):
                    event.set()

    async def released(self, fingerprint: str, keys: Iterable[bytes]) -> None:
        for key in keys:
            if (fingerprint, key) in self._owners:
                await self._awaited.setdefault((fingerprint, key), asyncio.Event()).wait()
