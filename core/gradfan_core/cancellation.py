"""Lets whoever drives a plan stop a long analysis between two rounds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_is_cancelled: ContextVar[Callable[[], bool]] = ContextVar("is_cancelled", default=lambda: False)


class Cancelled(Exception):
    """Raised inside a plan whose job was cancelled. The plan cannot be advanced again."""


@contextmanager
def watching(is_cancelled: Callable[[], bool]) -> Iterator[None]:
    """Within this block, and in this thread, `checkpoint` asks `is_cancelled`."""
    token = _is_cancelled.set(is_cancelled)
    try:
        yield
    finally:
        _is_cancelled.reset(token)


def checkpoint() -> None:
    if _is_cancelled.get()():
        raise Cancelled
