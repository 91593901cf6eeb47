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

from gradfan_workers.host.descendants import end_descendants
from gradfan_workers.host.spools import tail_text

_TICK_SECONDS = 0.02


class Streams:
    """Saves stdout and stderr to files of those names in `folder`, and holds the end of the two together."""

    def __init__(self, folder: Path, most_bytes: int) -> None:
        self.folder = folder
        self._most_bytes = most_bytes
        self._end = b""

    def tail(self) -> str:
        return tail_text(self._end, self._most_bytes)

    def add(self, file: IO[bytes], chunk: bytes) -> None:
        file.write(chunk)
        self._end = (self._end + chunk)[-self._most_bytes :]


def execute(
    arguments: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    streams: Streams,
    timeout: float | None,
) -> int | None:
    """The exit code, or None after a timeout. Its input is the file `stdin` beside the streams."""
    with (
        (streams.folder / "stdin").open("rb") as stdin,
        (streams.folder / "stdout").open("wb") as stdout,
        (streams.folder / "stderr").open("wb") as stderr,
        selectors.DefaultSelector() as pipes,
        # Pipes, since `> /dev/stderr` would empty a file. A session, since scripts end with `kill 0`.
        subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        ) as process,
    ):
        assert process.stdout and process.stderr  # noqa: PT018
        pipes.register(process.stdout, selectors.EVENT_READ, stdout)
        pipes.register(process.stderr, selectors.EVENT_READ, stderr)
        try:
            code = _wait(process, pipes, streams, time.monotonic() + (timeout or math.inf))
        finally:
            end_descendants(process.pid)
        while _copy(pipes, streams, 0):
            pass
    return code


def _wait(
    process: subprocess.Popen[bytes], pipes: selectors.BaseSelector, streams: Streams, deadline: float
) -> int | None:
    # A child in the background may hold the pipes open long after the command itself has ended.
    while process.poll() is None and time.monotonic() < deadline:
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
