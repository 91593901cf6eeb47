"""Disk space that is set aside, because even a deletion needs some."""

import contextlib
import os
import shutil
from pathlib import Path
from sqlite3 import Connection

MOST_BYTES = 8 * 2**20
"""Twice what SQLite lets its log grow to by default."""
_NO_LIMIT = 2**32 - 2


class Reserve:
    """A file beside the store, twice as large as the log.

    The log has to be folded into the store before its space can be used again, and the store may grow by as
    much. While the reserve is not whole the store may not grow at all, so folding never needs more than it.
    """

    def __init__(self, database: Connection, path: Path) -> None:
        self._database, self._file = database, _beside(path)
        self._size = min(MOST_BYTES, shutil.disk_usage(path.parent).free // 4)
        self._is_whole = False
        (page,) = database.execute("PRAGMA page_size").fetchone()
        database.execute(f"PRAGMA wal_autocheckpoint = {max(1, self._size // 2 // page)}")
        database.execute(f"PRAGMA journal_size_limit = {self._size // 2}")
        self.restore()

    def release(self) -> None:
        self._is_whole = False
        with contextlib.suppress(OSError):
            self._file.unlink()
        self._database.execute("PRAGMA max_page_count = 1")  # SQLite takes this to mean its present size.

    def restore(self) -> None:
        """Takes what it can get."""
        if self._is_whole:
            return
        try:
            with self._file.open("ab", buffering=0) as file:
                while (short := self._size - file.tell()) > 0:
                    file.write(os.urandom(2**16) * -(-short // 2**16))  # Zeros might be stored as a hole.
        except OSError:
            return
        self._is_whole = True
        self._database.execute(f"PRAGMA max_page_count = {_NO_LIMIT}")


def remove_reserve(path: Path) -> None:
    """That of the store at `path`. One that a crash left behind is room for the store to be opened in."""
    with contextlib.suppress(OSError):
        _beside(path).unlink()


def _beside(path: Path) -> Path:
    return path.with_name("reserve")
