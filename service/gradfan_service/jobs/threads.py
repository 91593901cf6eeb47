"""Runs a plan's arithmetic away from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from gradfan_core.cancellation import watching

T = TypeVar("T")


class Threads:
    """Daemon threads, because an executor's would hold up the exit until a long step had ended."""

    def __init__(self, most: int = 8) -> None:
        self._room = asyncio.Semaphore(most)

    async def run(self, function: Callable[[], T]) -> T:
        """If the caller is cancelled, the function is stopped at its next `checkpoint`."""
        future: Future[T] = Future()
        future.set_running_or_notify_cancel()
        abandoned = threading.Event()

        def work() -> None:
            try:
                with watching(abandoned.is_set):
                    future.set_result(function())
            except Exception as error:
                future.set_exception(error)

        async with self._room:
            threading.Thread(target=work, name="gradfan-plan", daemon=True).start()
            try:
                return await asyncio.wrap_future(future)
            finally:
                abandoned.set()
