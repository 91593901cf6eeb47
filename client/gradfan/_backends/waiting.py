"""The two ways to wait, which are all that differs between `Client` and `AsyncClient`.

Every operation is written once, as a coroutine that waits only through a `Waiter`. With `Awaiting` it runs
on the caller's event loop. With `Blocking` it never suspends, so `finish` runs it with no loop at all: it
works inside a notebook's running loop, and Ctrl-C is raised at the very line that waits.
"""

import asyncio
import functools
import inspect
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar

T = TypeVar("T")
P = ParamSpec("P")


class Waiter(Protocol):
    async def sleep(self, seconds: float) -> None: ...

    async def result(self, future: Future[T]) -> T:
        """Cancels the future if the wait is interrupted."""

    async def undisturbed(self, work: Coroutine[Any, Any, T]) -> T:
        """For clearing up after a cancellation, which may be delivered again."""


class Blocking:
    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def result(self, future: Future[T]) -> T:
        try:
            return future.result()
        finally:
            future.cancel()

    async def undisturbed(self, work: Coroutine[Any, Any, T]) -> T:
        return await work


class Awaiting:
    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def result(self, future: Future[T]) -> T:
        return await asyncio.wrap_future(future)

    async def undisturbed(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.shield(work)


def finish(work: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine that waits only through `Blocking`."""
    try:
        work.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise RuntimeError("a blocking call tried to use an event loop")


def blocking(
    method: Callable[Concatenate[Any, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[Any, P], T]:
    """An async method, with its signature and docstring, for a class that keeps its owner in `_inner`."""

    @functools.wraps(method)
    def call(self: Any, /, *arguments: P.args, **options: P.kwargs) -> T:
        return finish(method(self._inner, *arguments, **options))

    call.__doc__ = method.__doc__ and method.__doc__.replace("await ", "")
    call.__qualname__ = method.__qualname__.removeprefix("Async")
    # Whatever followed `__wrapped__` would take this for a coroutine function.
    call.__signature__ = inspect.signature(method)  # type: ignore[attr-defined]
    del call.__wrapped__
    return call
