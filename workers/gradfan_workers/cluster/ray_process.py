"""Starts one of Ray's programs with a private folder, a log of its own and a `cleanup` process above it."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from gradfan_workers.cluster import environment
from gradfan_workers.machine.work_folder import LockedFolder, remove_stale

OBJECT_STORE_BYTES = 100_000_000
"""Only definitions and unusually large calls pass through Ray's store, and it overflows to disk."""

START_TRIES = 3
"""Ray gives its own processes 30 s to come up, which a busy machine can miss."""

_LONGEST_TEMP = 17
"""Ray's sockets lie deep in its folder, and the path of a socket may have 103 bytes."""

_REFUSED = re.compile("AuthenticationError|InvalidAuthToken|no authentication token")
_ONE_MACHINE_ONLY = "Multi-node Ray clusters are not supported"


class RayProcess:
    """`arguments` gives Python's arguments, given the private folder."""

    def __init__(
        self,
        arguments: Callable[[Path], Sequence[str]],
        settings: Mapping[str, str],
        pass_fds: Sequence[int] = (),
    ) -> None:
        temp = tempfile.gettempdir()
        short = temp if len(os.fsencode(temp)) <= _LONGEST_TEMP else "/tmp"
        remove_stale(Path(short), "gradfan")
        self._locked = LockedFolder(Path(short), "gradfan")
        # While the program may be running, the folder is for `cleanup` to remove, even after our own exit.
        self._locked.remove.atexit = False
        self.folder = self._locked.path
        cleanup = ["-m", "gradfan_workers.cluster.cleanup", str(os.getpid()), str(self.folder)]
        try:
            self._log = tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115 - closed by stop
            # A session of its own, so that Ctrl-C reaches only the parent, which decides what is to stop.
            self._cleanup = subprocess.Popen(
                [sys.executable, *cleanup, sys.executable, *arguments(self.folder)],
                env=environment.for_ray(self.folder, settings),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                pass_fds=pass_fds,
                start_new_session=True,
            )
        except OSError:
            self._locked.remove()
            raise

    @property
    def running(self) -> bool:
        return self._cleanup.poll() is None

    def output(self, most: int = 16_384) -> str:
        """The end of what the program has printed."""
        size = os.fstat(self._log.fileno()).st_size
        return os.pread(self._log.fileno(), most, max(0, size - most)).decode(errors="replace")

    def stop(self, *, gently: bool = False) -> str:
        """Blocks until every process and the folder are gone, and returns the last `output`.

        `gently` gives the program a few seconds to take its leave of the cluster.
        """
        self._cleanup.send_signal(signal.SIGTERM if gently else signal.SIGHUP)
        if self._cleanup.wait() < 0:
            # It was killed before it could do its work.
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._cleanup.pid, signal.SIGKILL)
        self._locked.remove()
        with self._log:
            return self.output()


def ray_start(folder: Path, *options: str) -> list[str]:
    """Python's arguments for a node that can share its machine with other nodes and other people's."""
    return [
        *("-m", "ray.scripts.scripts", "start", "--block", "--disable-usage-stats", "--log-color=false"),
        *("--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0"),
        "--include-log-monitor=false",
        f"--object-store-memory={OBJECT_STORE_BYTES}",
        f"--temp-dir={folder}",
        *options,
    ]


def has_started(output: str) -> bool:
    return "Ray runtime started" in output


def is_misconfigured(output: str) -> bool:
    """Whether trying again is sure to fail in the same way."""
    return bool(_REFUSED.search(output)) or "Version mismatch" in output or _ONE_MACHINE_ONLY in output


def explain(output: str) -> str:
    """Why Ray gave up, in a line or so, from its traceback or its log."""
    if _REFUSED.search(output):
        return "Ray refused the token: set RAY_AUTH_TOKEN to the same value on every node"
    if _ONE_MACHINE_ONLY in output:
        return (
            "Ray supports clusters only on Linux: run workers there, or use `gradfan serve` without --head "
            "on this machine alone (RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1 on every node tries it regardless)"
        )
    if died := re.search(r"END (\w+)\.\w+ tail \(exit code\(s\)=(.*)\) -----", output):
        fatal = re.findall(r"Check failed: .*", output)
        return " ".join([f"Ray's {died[1]} ended with exit code {died[2]}", *fatal[-1:]])[:600]
    text = re.sub(r"\x1b\[[0-9;]*m", "", output)
    errors = list(re.finditer(r"^[\w.]*(Error|Exception): |Check failed: ", text, re.MULTILINE))
    last = text[errors[-1].start() :].splitlines()[:8] if errors else text.strip().splitlines()[-3:]
    return " ".join(" ".join(last).split())[:600] or "it ended without a message"
