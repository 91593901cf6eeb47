"""How a worker that is about to stop tells its slots, and learns that they have gone.

They meet in the node's private folder: the worker makes one file there, and each slot locks another.
"""

import fcntl
from contextlib import suppress
from pathlib import Path
from typing import IO


class Drain:
    def __init__(self, folder: Path) -> None:
        self._request = folder / "draining"
        self._slots = folder / "slots.lock"
        self._held: IO[bytes] | None = None

    def request(self) -> None:
        with suppress(OSError):  # The slots then go on until the worker's time is up.
            self._request.touch()

    @property
    def is_requested(self) -> bool:
        return self._request.exists()

    def hold(self) -> None:
        """Keeps the drain from being over for as long as this process lives."""
        with suppress(OSError):
            self._held = self._slots.open("a+b")
            fcntl.flock(self._held, fcntl.LOCK_SH)

    @property
    def is_over(self) -> bool:
        try:
            with self._slots.open("a+b") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        return True
