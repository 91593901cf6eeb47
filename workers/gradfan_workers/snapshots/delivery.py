"""Writes out a slot's objectives, with links to the node's one copy of each large file."""

import os
import shutil
import threading
from dataclasses import dataclass, field
from pathlib import Path

from gradfan_workers.snapshots.copies import SHARED, Copies
from gradfan_workers.snapshots.files import Snapshot, below
from gradfan_workers.snapshots.store import LargeFile, Read, read_piece


class Stopped(Exception):
    """The call was aborted while its files were on their way."""


@dataclass
class _Held:
    copies: Copies
    linked: list[LargeFile] = field(default_factory=list)

    def changed(self) -> list[LargeFile]:
        return [file for file in self.linked if not file.is_intact_at(self.copies.path(file))]


class Delivery:
    """Files stay until `forget`, so that a simulator that crashes does not have them sent again."""

    def __init__(self, read_remote: Read | None) -> None:
        self._read_remote = read_remote
        self._held: dict[str, _Held] = {}

    def unpack(self, key: str, snapshot: Snapshot, work: Path, root: Path, stop: threading.Event) -> None:
        """Raises `OSError`, or `Stopped`."""

        def go_on() -> None:
            if stop.is_set():
                raise Stopped

        def read(source: Path, offset: int) -> bytes:
            go_on()
            if self._read_remote is None or os.access(source, os.R_OK):
                return read_piece(source, offset)
            return self._read_remote(source, offset)

        snapshot.unpack(root)
        if not (large := snapshot.large_files):
            return
        held = self._held[key] = self._held.get(key) or _Held(Copies(work, SHARED))
        store = held.copies.store
        for file in held.changed():
            if held.copies.path(file).exists():  # Otherwise somebody has emptied the work folder.
                store.forbid_sharing(file)
            else:
                held = self._held[key] = _Held(Copies(work, SHARED))
        held.linked.clear()
        for path, file in large.items():
            if store.may_share(file):
                _link(held.copies.fetch(file, read, go_on), below(root, path))
                held.linked.append(file)
            else:
                held.copies.path(file).unlink(missing_ok=True)
                file.write(below(root, path), read)
        store.drop_unused()

    def is_intact(self, key: str) -> bool:
        """Whether no run has written to a file that the objective shares with other slots."""
        return key not in self._held or not self._held[key].changed()

    def forget(self, key: str) -> None:
        if held := self._held.pop(key, None):
            held.copies.close()

    def close(self) -> None:
        for key in list(self._held):
            self.forget(key)


def _link(copy: Path, target: Path) -> None:
    try:
        target.hardlink_to(copy)
    except OSError:  # Not every file system has hard links.
        shutil.copy2(copy, target)
