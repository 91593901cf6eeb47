"""Notices when a program that does not travel with its objective is rebuilt in the middle of a job."""

import socket
from collections.abc import Iterable
from pathlib import Path

from gradfan_workers.programs.program import RunFailed
from gradfan_workers.snapshots.files import stamp


class Installed:
    """Made on the coordinator. Values from before and after a rebuild must not meet in one gradient."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._machine = socket.gethostname()
        self._builds = {path: _build(path) for path in paths}

    def arrive(self) -> None:
        """Another machine may have copies of its own, so only the files that it shares are watched there."""
        if socket.gethostname() != self._machine:
            self._builds = {path: build for path, build in self._builds.items() if _build(path) == build}

    def check(self, node: str) -> None:
        for path, build in self._builds.items():
            # One that is missing is reported when the command cannot start.
            if _build(path) not in (build, None):
                raise RunFailed("setup", f"{path} on node {node} was changed during the job: submit it again")


def _build(path: Path) -> tuple[int, int] | None:
    """Its size and modification time. The time of its last status change also moves when it is linked to."""
    known = stamp(path)
    return known and known[:2]
