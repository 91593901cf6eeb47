"""Keeps the runs of a call with a map-like `workers`, so that the same call can pick them up.

A journal is a folder of JSON lines. The calling process writes `calling.jsonl`. A pool's workers each write
a file too, since a map may hold back finished runs until the round ends, and Ctrl-C would lose those.
"""

import contextlib
import hashlib
import json
import logging
import os
import secrets
import shutil
import socket
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gradfan._backends.keeping import (
    WORTH_KEEPING_SECONDS,
    how_to_go_on,
    how_to_keep,
    new_folder,
    remind_of_kept,
    say_picked_up,
)
from gradfan._inputs.keywords import Location
from gradfan_core.errors import InvalidRequest, StoreError
from gradfan_core.mapped import MapLike
from gradfan_core.outputs import Failure, Output, as_output

Key = tuple[int, str, int]
"""The round, the digest of the point and its seed, and how often the round had it before."""

_OWN_FILE = "calling.jsonl"
_QUICK_SECONDS = 0.05  # With no data folder, a worker does not spend a write on a run as short as this.

_log = logging.getLogger("gradfan")


class Journal:
    """`call` is a digest of the request and the function. With no `data_dir`, runs wait in memory."""

    def __init__(self, call: str, data_dir: Location | None, seed: int) -> None:
        self.seed = seed
        self._call, self._data_dir = call, data_dir
        self._answers: dict[Key, Output | Failure] = {}
        # A key costs as much as the point is long, so runs in memory get theirs only if they are kept.
        self._unkeyed: list[tuple[Sequence[Any], list[Output | Failure]]] = []
        self._round = 0
        self._begun = time.monotonic()
        self._warned = False
        if data_dir is None:
            self._folder = Path(tempfile.gettempdir(), f"gradfan-map-{secrets.token_hex(8)}")
            remind_of_kept(f"maps/{call}")
            return
        self._folder = _folder_of(call, data_dir)
        try:
            self._load()
            self._save(self._folder)
        except OSError as error:
            raise StoreError(f"the data folder {data_dir} cannot be used: {error.strerror}") from None
        say_picked_up(len(self._answers), data_dir)

    def around(self, workers: MapLike) -> MapLike:
        """A map that answers from the journal where it can, and records the rest."""

        def journalled(function: Callable[[Any], Any], arguments: Any) -> list[Any]:
            self._round += 1
            least = _QUICK_SECONDS if self._data_dir is None else 0
            recording = _Recording(function, self._folder, self._round, least, socket.gethostname())
            if self._data_dir is None:
                answers: list[Output | Failure] = []
                self._unkeyed.append((arguments, answers))
                answers.extend(_answers(workers, recording, _Subset(arguments, range(len(arguments)))))
                return answers
            keys = list(_keys(self._round, arguments))
            missing = [index for index, key in enumerate(keys) if key not in self._answers]
            for count, answer in enumerate(_answers(workers, recording, _Subset(arguments, missing))):
                self._record(keys[missing[count]], answer)
            return [self._answers[key] for key in keys]

        return journalled

    def keep(self) -> str | None:
        """After an interruption: how to go on, or that the runs were too few to be worth keeping."""
        seconds = max(self._load(), time.monotonic() - self._begun)
        if self._data_dir is not None:
            return how_to_go_on(len(self._answers), self._data_dir) if self._answers else None
        self.discard()
        if seconds <= WORTH_KEEPING_SECONDS:
            # The workers' own records may repeat these, or be of runs that the map was holding back.
            last_round = sum(key[0] == self._round for key in self._answers)
            counts = [len(answers) for _, answers in self._unkeyed]
            runs = sum(counts[:-1]) + max([last_round, *counts[-1:]])
            return how_to_keep(runs) if runs else None
        for number, (arguments, answers) in enumerate(self._unkeyed, 1):
            self._answers.update(zip(_keys(number, arguments), answers, strict=False))
        if not self._answers:
            return None
        try:
            data_dir = new_folder()
            self._save(_folder_of(self._call, data_dir))
        except OSError as error:
            return f"The finished runs could not be kept: {error}"
        advice = how_to_go_on(len(self._answers), data_dir)
        _log.warning("%s", advice)
        return advice

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _record(self, key: Key, answer: Output | Failure) -> None:
        self._answers[key] = answer
        try:
            _append(self._folder / _OWN_FILE, _line(key, answer))
        except OSError as error:
            if not self._warned:
                _log.warning("runs are not being kept in %s: %s", self._data_dir, error.strerror)
            self._warned = True

    def _load(self) -> float:
        """Reads the folder, and returns the seconds that the workers' runs took."""
        seconds = 0.0
        # A worker cannot tell the repeats of a point apart, so the caller's own record comes first.
        for file in sorted(self._folder.glob("*.jsonl"), key=lambda file: file.name != _OWN_FILE):
            for line in file.read_bytes().splitlines():
                with contextlib.suppress(ValueError, TypeError, KeyError):  # A kill may cut a line short.
                    fields = json.loads(line)
                    if "seed" in fields:
                        self.seed = fields["seed"]
                        continue
                    answer = (
                        Failure(**fields["failure"]) if "failure" in fields else as_output(fields["value"])
                    )
                    self._answers.setdefault(tuple(fields["key"]), answer)
                    seconds += fields["seconds"]
        return seconds

    def _save(self, folder: Path) -> None:
        """Gathers everything into one file."""
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        others = [file for file in folder.glob("*.jsonl") if file.name != _OWN_FILE]
        lines = [json.dumps({"seed": self.seed}), *(_line(*run) for run in self._answers.items())]
        draft = folder / f"{os.getpid()}.draft"
        draft.write_text("".join(f"{line}\n" for line in lines))
        draft.replace(folder / _OWN_FILE)
        for file in others:
            file.unlink(missing_ok=True)


@dataclass(frozen=True)
class _Recording:
    """The function that the map is given. It is a class so that process pools can pickle it."""

    function: Callable[[Any], Output | Failure]
    folder: Path
    round: int
    least_seconds: float
    host: str

    def __call__(self, argument: Any) -> Output | Failure:
        point, begun = _snapshot(argument), time.monotonic()  # The function may change x.
        answer = self.function(argument)
        seconds = time.monotonic() - begun
        # Ctrl-C reaches a worker's own child programs too, so a failure may be no fault of the point.
        if (
            seconds >= self.least_seconds
            and not isinstance(answer, Failure)
            and socket.gethostname() == self.host
        ):
            with contextlib.suppress(OSError):
                self.folder.mkdir(mode=0o700, exist_ok=True)
                key = (self.round, _digest(point), 0)
                _append(
                    self.folder / f"{os.getpid()}-{threading.get_ident()}.jsonl", _line(key, answer, seconds)
                )
        return answer


@dataclass(frozen=True)
class _Subset:
    """Has a length, as some maps require, yet builds each point only when it is asked for."""

    arguments: Sequence[Any]
    indices: Sequence[int]

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, index: int) -> Any:
        return self.arguments[self.indices[index]]

    def __iter__(self) -> Iterator[Any]:
        return map(self.arguments.__getitem__, self.indices)


def _folder_of(call: str, data_dir: Location) -> Path:
    return Path(data_dir, "maps", call).absolute()


def _answers(workers: MapLike, function: _Recording, arguments: _Subset) -> Iterator[Output | Failure]:
    count, expected = 0, len(arguments)
    for count, answer in enumerate(workers(function, arguments) if expected else (), 1):
        if count <= expected:
            yield answer if isinstance(answer, Failure) else as_output(answer)
    if count != expected:
        raise InvalidRequest(f"workers returned {count} values for {expected} points")


def _keys(number: int, arguments: Sequence[Any]) -> Iterator[Key]:
    seen: Counter[str] = Counter()
    for digest in map(_digest, map(_snapshot, arguments)):
        yield number, digest, seen[digest]
        seen[digest] += 1


def _snapshot(argument: Any) -> tuple[bytes, int]:
    x, seed = argument if isinstance(argument, tuple) else (argument, 0)
    return np.asarray(x).tobytes(), seed


def _digest(point: tuple[bytes, int]) -> str:
    return hashlib.blake2b(point[0] + str(point[1]).encode(), digest_size=16).hexdigest()


def _line(key: Key, answer: Output | Failure, seconds: float = 0) -> str:
    if isinstance(answer, Failure):
        return json.dumps({"key": key, "seconds": seconds, "failure": asdict(answer)})
    value = answer.tolist() if isinstance(answer, np.ndarray) else answer
    return json.dumps({"key": key, "seconds": seconds, "value": value})


def _append(file: Path, line: str) -> None:
    with file.open("a") as lines:
        lines.write(f"{line}\n")
