"""Runs one command to its end, or to its timeout, and leaves none of its processes behind."""

import math
import os
import selectors
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from gradfan_workers.machine import disk
from gradfan_workers.machine.descendants import end_descendants
from gradfan_workers.machine.spools import tail_text

_TICK_SECONDS = 0.02
_DISK_CHECK_SECONDS = 1
_KEPT_BYTES = 2**24
"""Of each stream, the folder of a failed run keeps this much of the end."""


class Streams:
    """The files `stdin`, `stdout` and `stderr` of one run in `folder`, and the end of all that it printed."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder = folder
        self.opened = False
        """Whether the command was started."""
        self.saw_full_disk = False
        self._files = [folder / name for name in ("stdin", "stdout", "stderr")]
        self._most_bytes = most_bytes
        self._end = b""

    def tail(self) -> str:
        return tail_text(self._end, self._most_bytes)

    def add(self, file: IO[bytes], chunk: bytes) -> None:
        self._end = (self._end + chunk)[-self._most_bytes :]
        file.write(chunk)

    def ran_out_of_room(self) -> bool:
        return self.saw_full_disk or disk.says_no_room(self.tail())

    def size(self) -> int:
        return sum(path.stat().st_size for path in self._files if path.exists())

    def move_to(self, folder: Path) -> None:
        for path in self._files:
            with suppress(OSError):
                with path.open("r+b") as file:
                    if file.seek(0, os.SEEK_END) > _KEPT_BYTES:
                        file.seek(-_KEPT_BYTES, os.SEEK_END)
                        end = file.read()
                        file.seek(0)
                        file.truncate(file.write(end))
                path.rename(folder / f"gradfan.{path.name}")

    def remove(self) -> None:
        for path in self._files:
            path.unlink(missing_ok=True)


def execute(
    arguments: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    streams: Streams,
    timeout: float | None,
    stdin: Path | None = None,
) -> int | None:
    """The exit code, or None after a timeout. `stdin` is by default the file of that name in the streams."""
    with (
        (stdin or streams.folder / "stdin").open("rb") as typed,
        (streams.folder / "stdout").open("wb") as stdout,
        (streams.folder / "stderr").open("wb") as stderr,
        selectors.DefaultSelector() as pipes,
        # Pipes, since `> /dev/stderr` would empty a file. A session, since scripts end with `kill 0`.
        subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=typed,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        ) as process,
    ):
        streams.opened = True
        assert process.stdout and process.stderr  # noqa: PT018
        pipes.register(process.stdout, selectors.EVENT_READ, stdout)
        pipes.register(process.stderr, selectors.EVENT_READ, stderr)
        try:
            code = _wait(process, pipes, streams, time.monotonic() + (timeout or math.inf))
        finally:
            end_descendants([process.pid])
        while _copy(pipes, streams, 0):
            pass
    return code


def _wait(
    process: subprocess.Popen[bytes], pipes: selectors.BaseSelector, streams: Streams, deadline: float
) -> int | None:
    checked = time.monotonic()
    # A child in the background may hold the pipes open long after the command itself has ended.
    while process.poll() is None and (now := time.monotonic()) < deadline:
        if now - checked > _DISK_CHECK_SECONDS:
            checked = now
            streams.saw_full_disk |= not disk.has_room(streams.folder)
        if pipes.get_map():
            _copy(pipes, streams, _TICK_SECONDS)
        else:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_TICK_SECONDS)
    return process.returncode


def _copy(pipes: selectors.BaseSelector, streams: Streams, seconds: float) -> bool:
    ready = pipes.select(seconds)
    for pipe, _ in ready:
        if chunk := os.read(pipe.fd, 2**16):
            streams.add(pipe.data, chunk)
        else:
            pipes.unregister(pipe.fd)
    return bool(ready)
