"""Reads and writes evaluations, their base points and the cache."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Iterator, Sequence
from sqlite3 import Connection
from typing import Any, NamedTuple

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.jobs import Evaluation, EvaluationPage
from gradfan_core.outputs import Failure, Output, output_to_json
from gradfan_service.store import job_table

ROWS_PER_STATEMENT = 64
"""Python gives up its lock around every statement, and a busy event loop is slow to hand it back."""

_RETRIED = "retried"
"""Replaces the fingerprint of a failed run that was given another try, so that no replay sees it."""


class EvaluationRow(NamedTuple):
    """The columns of `evaluations`, in their order, with the value and the failure as one answer."""

    job: int
    position: int
    round: int
    fingerprint: str
    key: bytes
    base: bytes
    axis: int | None
    coordinate: float | None
    seed: int
    started: float
    seconds: float
    node: str
    attempts: int
    answer: Output | Failure


def base_digest(x: Floats) -> bytes:
    return hashlib.blake2b(_pack(x), digest_size=12).digest()


def insert_bases(database: Connection, job: int, digests: Sequence[bytes], bases: Floats) -> None:
    rows = [(job, digest, _pack(x)) for digest, x in zip(digests, bases, strict=True)]
    _insert(database, "INSERT OR IGNORE INTO bases", rows)


def insert(database: Connection, rows: Sequence[EvaluationRow], *, cache: bool) -> None:
    _insert(database, "INSERT INTO evaluations", [(*row[:-1], *_encode(row.answer)) for row in rows])
    if cache:
        fresh = [row for row in rows if row.attempts and not isinstance(row.answer, Failure)]
        values = [(row.fingerprint, row.key, row.started, _encode(row.answer)[0]) for row in fresh]
        _insert(database, "INSERT OR IGNORE INTO cache", values)


def reject(database: Connection, job: int, fingerprint: str, failures: dict[bytes, Failure]) -> None:
    """Marks as failed the values that proved to have the wrong shape, keeping them but not in the cache."""
    rows = database.execute(
        "SELECT position, key FROM evaluations WHERE job = ? AND fingerprint = ?", (job, fingerprint)
    ).fetchall()
    for position, key in rows:
        if key in failures:
            update = "UPDATE evaluations SET failure = ? WHERE job = ? AND position = ?"
            database.execute(update, (_encode(failures[key])[1], job, position))
            database.execute("DELETE FROM cache WHERE fingerprint = ? AND key = ?", (fingerprint, key))


def retry_failures(database: Connection, job: int, fingerprint: str, *, of_simulator: bool) -> None:
    """Sets aside the failures that the cluster or a node caused, and with `of_simulator` the others too.

    Only those since the last round with a value: a new value in an earlier round would send the plan along
    another path, past the values that follow it.
    """
    database.execute(
        "UPDATE evaluations SET fingerprint = :retried WHERE job = :job AND fingerprint = :fingerprint"
        " AND failure IS NOT NULL AND (:all OR json_extract(failure, '$.cause') IN ('setup', 'cluster'))"
        " AND round >= (SELECT ifnull(max(round), 0) FROM evaluations"
        "  WHERE job = :job AND fingerprint = :fingerprint AND failure IS NULL)",
        {"retried": _RETRIED, "job": job, "fingerprint": fingerprint, "all": of_simulator},
    )


def answers(
    database: Connection, job: int, fingerprint: str
) -> Iterator[tuple[bytes, int, Output | Failure]]:
    """A rejected value comes back as a value, so that a replay sees what the first run saw."""
    query = "SELECT key, position, value, failure FROM evaluations WHERE job = ? AND fingerprint = ?"
    for key, position, value, failure in database.execute(query, (job, fingerprint)):
        yield key, position, Failure(**json.loads(failure)) if value is None else _decode(value)


def value_at(database: Connection, job: int, position: int) -> Output:
    query = "SELECT value FROM evaluations WHERE job = ? AND position = ?"
    return _decode(database.execute(query, (job, position)).fetchone()[0])


def count(database: Connection, job: int) -> int:
    return int(database.execute("SELECT count(*) FROM evaluations WHERE job = ?", (job,)).fetchone()[0])


def count_outdated(database: Connection, job: int, fingerprint: str) -> int:
    """The runs that were made with another version of the objective."""
    query = "SELECT count(*) FROM evaluations WHERE job = ? AND fingerprint NOT IN (?, ?)"
    return int(database.execute(query, (job, fingerprint, _RETRIED)).fetchone()[0])


def run_seconds(database: Connection, id: str) -> float:
    job, _ = job_table.number_and_fingerprint(database, id)
    return float(
        database.execute("SELECT total(seconds) FROM evaluations WHERE job = ?", (job,)).fetchone()[0]
    )


def cached(database: Connection, fingerprint: str, keys: Sequence[bytes]) -> dict[bytes, Output]:
    found = {}
    for start in range(0, len(keys), 500):
        some = keys[start : start + 500]
        query = f"SELECT key, value FROM cache WHERE fingerprint = ? AND key IN {_marks(some)}"
        found.update({key: _decode(value) for key, value in database.execute(query, (fingerprint, *some))})
    return found


def forget_cached_before(database: Connection, moment: float) -> None:
    database.execute("DELETE FROM cache WHERE started < ?", (moment,))


def page(
    database: Connection,
    id: str,
    *,
    limit: int,
    cursor: int,
    axis: int | None,
    failed: bool | None,
    points: bool,
    values: bool = True,
    output: int | None = None,
) -> EvaluationPage:
    """A page ends early once it is about `PAGE_BYTES` long."""
    job, fingerprint = job_table.number_and_fingerprint(database, id)

    @functools.lru_cache(maxsize=64)
    def base(digest: bytes) -> Floats:
        (x,) = database.execute("SELECT x FROM bases WHERE job = ? AND digest = ?", (job, digest)).fetchone()
        return np.frombuffer(x, "<f8")

    rows = database.execute(
        "SELECT * FROM evaluations WHERE job = :job AND position >= :cursor"
        " AND (:axis IS NULL OR axis = :axis) AND (:failed IS NULL OR (failure IS NOT NULL) = :failed)"
        " ORDER BY position",
        {
            "job": job,
            "cursor": job_table.clamp(cursor),
            "axis": axis and job_table.clamp(axis),
            "failed": failed,
        },
    )
    found: list[Evaluation] = []
    size = 0
    for *columns, value, failure in rows:
        row = EvaluationRow._make([*columns, math.nan if failure is None else Failure(**json.loads(failure))])
        if len(found) >= limit or size > job_table.PAGE_BYTES:
            rows.close()
            return EvaluationPage(evaluations=found, next=row.position)
        if values and failure is None:
            row = row._replace(answer=_decode(value) if output is None else _entry(_decode(value), output))
            size += len(value) if output is None and isinstance(value, bytes | str) else 0
        x = base(row.base)
        found.append(_view(row, x, points=points, superseded=row.fingerprint != fingerprint))
        size += points * x.nbytes + len(failure or "")
    return EvaluationPage(evaluations=found, next=None)


def _entry(output: Output, position: int) -> float:
    numbers = list(output.values()) if isinstance(output, dict) else np.atleast_1d(output)
    return float(numbers[position]) if position < len(numbers) else math.nan


def _view(row: EvaluationRow, base: Floats, *, points: bool, superseded: bool) -> Evaluation:
    x = base.tolist() if points else None
    offset = None
    if row.axis is not None and row.coordinate is not None:
        offset = row.coordinate - float(base[row.axis])
        if x is not None:
            x[row.axis] = row.coordinate
    if isinstance(row.answer, Failure):
        answer = dataclasses.asdict(row.answer)
        answer |= {"value": None, "error": answer.pop("message")}
    else:
        is_left_out = isinstance(row.answer, float) and math.isnan(row.answer)
        answer = {"value": None if is_left_out else output_to_json(row.answer)}
    derived = {"index": row.position, "x": x, "offset": offset, "cached": not row.attempts}
    return Evaluation.model_validate(row._asdict() | answer | derived | {"superseded": superseded})


def _insert(database: Connection, statement: str, rows: Sequence[tuple[Any, ...]]) -> None:
    for start in range(0, len(rows), ROWS_PER_STATEMENT):
        some = rows[start : start + ROWS_PER_STATEMENT]
        marks = ", ".join([_marks(some[0])] * len(some))
        database.execute(f"{statement} VALUES {marks}", [column for row in some for column in row])


def _marks(items: Sequence[object]) -> str:
    return "(" + ", ".join("?" * len(items)) + ")"


def _pack(numbers: Floats) -> bytes:
    return numbers.astype("<f8").tobytes()


def _encode(answer: Output | Failure) -> tuple[float | bytes | str | None, str | None]:
    if isinstance(answer, float):
        return answer, None
    if isinstance(answer, Failure):
        # A file name that is not UTF-8 reaches Python as lone surrogates, which no JSON reader takes.
        text = json.dumps(dataclasses.asdict(answer), ensure_ascii=False)
        return None, text.encode(errors="replace").decode()
    return json.dumps(answer) if isinstance(answer, dict) else _pack(answer), None


def _decode(value: float | bytes | str) -> Output:
    if isinstance(value, bytes):
        return np.frombuffer(value, "<f8")
    return dict(json.loads(value)) if isinstance(value, str) else value
