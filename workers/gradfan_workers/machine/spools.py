"""Nameless files that a host appends to and its supervisor reads.

Unlike a pipe, such a file never blocks its writer and does not wake its reader, which would cost a tenth of
a one-millisecond evaluation.
"""

import fcntl
import io
import os
import pickle
import tempfile
from contextlib import suppress
from typing import Any

_SLACK_BYTES = 8 * 2**20


def open_spool() -> int:
    """In memory where that is possible, so that a full disk loses no finished evaluation."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("gradfan")
    else:
        descriptor, path = tempfile.mkstemp()
        os.unlink(path)  # noqa: PTH108
    fcntl.fcntl(descriptor, fcntl.F_SETFL, os.O_APPEND)
    return descriptor


def size(spool: int) -> int:
    return os.lseek(spool, 0, os.SEEK_END)


class Printout:
    """What the current run has written to stdout and stderr."""

    def __init__(self, spool: int, most_bytes: int) -> None:
        self.spool = spool
        self.most_bytes = most_bytes

    def clear(self) -> None:
        if size(self.spool):
            os.ftruncate(self.spool, 0)

    def trim(self) -> None:
        """Keeps a simulator that prints without end from filling the memory."""
        if size(self.spool) > self.most_bytes + _SLACK_BYTES:
            end = self._end()
            self.clear()
            os.write(self.spool, end)

    def tail(self, ending: str = "") -> str:
        printed = self._end()
        if printed and ending and not printed.endswith(b"\n"):
            printed += b"\n"
        return tail_text(printed + ending.encode(errors="replace"), self.most_bytes)

    def _end(self) -> bytes:
        return os.pread(self.spool, self.most_bytes, max(0, size(self.spool) - self.most_bytes))


class OutcomeLog:
    """A record for each finished run, written as it ends, so that a later crash does not lose it."""

    def __init__(self, spool: int) -> None:
        self.spool = spool
        self._read = 0

    def append(self, record: object) -> None:
        os.write(self.spool, pickle.dumps(record))

    def new_records(self) -> list[Any]:
        data = os.pread(self.spool, size(self.spool) - self._read, self._read)
        stream, records, whole = io.BytesIO(data), [], 0
        with suppress(EOFError, pickle.UnpicklingError):  # The last record may be half written.
            while whole < len(data):
                records.append(pickle.load(stream))
                whole = stream.tell()
        self._read += whole
        return records

    def clear(self) -> None:
        """Only while the host is idle."""
        os.ftruncate(self.spool, 0)
        self._read = 0


def tail_text(printed: bytes, most_bytes: int) -> str:
    """The end of some output, which may begin in the middle of a character, or not be text at all."""
    text = printed[-most_bytes:].decode(errors="replace").replace("\0", "")
    return text.encode()[-most_bytes:].decode(errors="ignore")
