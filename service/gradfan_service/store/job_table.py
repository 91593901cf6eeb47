"""Reads and writes jobs and their requests."""

import json
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Any, NamedTuple

from gradfan_core.errors import Conflict, NotFound
from gradfan_core.jobs import JobError, JobPage, JobStatus, Progress, State
from gradfan_service.store import result_arrays

PAGE_BYTES = 8 * 2**20
LARGEST = 2**63 - 1
_OUTCOME = "iif(kind IN ('minimization', 'fit'), json_extract(result, '$.status'), NULL)"
_STATUS = f"number, id, kind, objective, state, created, started, ended, progress, error, {_OUTCOME}"
_SUBMITTED = f"SELECT request, digest, fingerprint, callable, {_STATUS}, result FROM jobs JOIN requests"


@dataclass(frozen=True)
class StoredRequest:
    """What is kept of a request. `digest` is taken before the seed is drawn."""

    request: str
    digest: str
    fingerprint: str
    callable: bytes | None


class StoredJob(NamedTuple):
    number: int
    status: JobStatus
    submission: StoredRequest


def insert(
    database: Connection, status: JobStatus, submission: StoredRequest, key: str | None
) -> tuple[int, str]:
    """The number and id of the new job, or of the one that an earlier request with this key made."""
    if key is not None and (earlier := with_key(database, key, submission.digest)):
        return number_and_fingerprint(database, earlier)[0], earlier
    columns = {"progress": status.progress.model_dump_json(), "key": key}
    number = database.execute(
        "INSERT INTO jobs"
        " (id, kind, objective, fingerprint, digest, idempotency_key, state, created, progress)"
        " VALUES (:id, :kind, :objective, :fingerprint, :digest, :key, :state, :created, :progress)",
        vars(status) | vars(submission) | columns,
    ).lastrowid
    assert number is not None
    database.execute(
        "INSERT INTO requests VALUES (?, ?, ?, NULL)", (number, submission.request, submission.callable)
    )
    return number, status.id


def with_key(database: Connection, key: str, digest: str) -> str | None:
    row = database.execute("SELECT id, digest FROM jobs WHERE idempotency_key = ?", (key,)).fetchone()
    if row is not None and row[1] != digest:
        message = f"this Idempotency-Key was used for another request, job {row[0]}: use a new key"
        raise Conflict(message, code="idempotency_key_reused")
    return None if row is None else str(row[0])


def update(database: Connection, status: JobStatus, fingerprint: str) -> None:
    number, _ = number_and_fingerprint(database, status.id)
    result = status.result and result_arrays.write(database, number, status.result)
    database.execute(
        "UPDATE jobs SET state = ?, started = ?, ended = ?, progress = ?, error = ?, result = ?,"
        " fingerprint = ? WHERE id = ?",
        (
            *(status.state, status.started, status.ended, status.progress.model_dump_json()),
            status.error and status.error.model_dump_json(),
            result and json.dumps(result, allow_nan=False, separators=(",", ":")),
            *(fingerprint, status.id),
        ),
    )


def keep_callable(database: Connection, number: int, frozen: bytes | None) -> None:
    database.execute("UPDATE requests SET callable = ? WHERE job = ?", (frozen, number))


def status(database: Connection, id: str) -> JobStatus:
    return _status(database, _row(database, f"{_STATUS}, result", id))[0]


def objective(database: Connection, id: str) -> str:
    return str(_row(database, "objective", id)[0])


def state(database: Connection, id: str) -> State:
    stored: State = _row(database, "state", id)[0]
    return stored


def number_and_fingerprint(database: Connection, id: str) -> tuple[int, str]:
    number, fingerprint = _row(database, "number, fingerprint", id)
    return number, fingerprint


def request(database: Connection, id: str) -> dict[str, Any]:
    (text,) = _row(database, "(SELECT request FROM requests WHERE job = number)", id)
    return dict(json.loads(text))


def request_to_replay(database: Connection, id: str) -> dict[str, Any]:
    """A minimisation that an earlier algorithm began goes on from its best point."""
    (restart,) = _row(database, "(SELECT restart FROM requests WHERE job = number)", id)
    return request(database, id) | ({} if restart is None else {"x": json.loads(restart)})


def page(
    database: Connection,
    *,
    limit: int,
    cursor: int | None,
    state: State | None,
    running: list[str],
    results: bool,
) -> JobPage:
    """`running` has the ids of the unfinished jobs that have started. A page ends early at `PAGE_BYTES`."""
    actual = "iif(ended, state, iif(id IN (SELECT value FROM json_each(:running)), 'running', 'queued'))"
    rows = database.execute(
        f"SELECT {_STATUS}, {'result' if results else 'NULL'} FROM jobs"
        f" WHERE number <= :cursor AND (:state IS NULL OR {actual} = :state) ORDER BY number DESC",
        {
            "cursor": clamp(LARGEST if cursor is None else cursor),
            "state": state,
            "running": json.dumps(running),
        },
    )
    jobs: list[JobStatus] = []
    size = 0
    for row in rows:
        if len(jobs) >= limit or size > PAGE_BYTES:
            rows.close()
            return JobPage(jobs=jobs, next=row[0])
        job, its_size = _status(database, row)
        jobs.append(job)
        size += its_size
    return JobPage(jobs=jobs, next=None)


def unfinished(database: Connection) -> list[StoredJob]:
    rows = database.execute(f"{_SUBMITTED} ON job = number WHERE ended IS NULL ORDER BY number")
    return [_stored_job(database, row) for row in rows]


def stored_job(database: Connection, id: str) -> StoredJob:
    number = _row(database, "number", id)
    return _stored_job(
        database, database.execute(f"{_SUBMITTED} ON job = number WHERE number = ?", number).fetchone()
    )


def last_cancelled(database: Connection, submission: StoredRequest, key: str | None) -> str | None:
    """The id of the newest cancelled job with the same request and objective, unless `key` has its job."""
    if key is not None and with_key(database, key, submission.digest):
        return None
    row = database.execute(
        "SELECT id FROM jobs WHERE digest = ? AND fingerprint = ? AND state = 'cancelled'"
        " ORDER BY number DESC LIMIT 1",
        (submission.digest, submission.fingerprint),
    ).fetchone()
    return None if row is None else str(row[0])


def number_of_ended(database: Connection, id: str) -> int:
    number, ended = _row(database, "number, ended", id)
    if ended is None:
        raise Conflict(f"job {id} has not ended: cancel it first", code="job_not_ended")
    return int(number)


def delete(database: Connection, id: str) -> None:
    database.execute("DELETE FROM jobs WHERE number = ?", (number_of_ended(database, id),))


def ended_before(database: Connection, moment: float, most: int) -> list[str]:
    return [id for (id,) in database.execute("SELECT id FROM jobs WHERE ended < ? LIMIT ?", (moment, most))]


def clamp(number: int) -> int:
    """A caller's number as one that SQLite can hold."""
    return min(max(number, -1), LARGEST)


def _row(database: Connection, columns: str, id: str) -> Any:
    row = (
        database.execute(f"SELECT {columns} FROM jobs WHERE id = ?", (id,)).fetchone()
        if id.isascii()
        else None
    )
    if row is None:
        raise NotFound(f"there is no job {id[:100]!r}", code="unknown_job")
    return row


def _stored_job(database: Connection, row: Any) -> StoredJob:
    return StoredJob(row[4], _status(database, row[4:])[0], StoredRequest(*row[:4]))


def _status(database: Connection, row: Any) -> tuple[JobStatus, int]:
    """With the size of its result, in bytes."""
    number, id, kind, objective, state, created, started, ended, progress, error, outcome, text = row
    result = text and json.loads(text)
    size = len(text) + result_arrays.read_into(database, number, result) if text else 0
    status = JobStatus(
        id=id,
        kind=kind,
        objective=objective,
        state=state,
        progress=Progress.model_validate_json(progress),
        result=result,
        outcome=outcome,
        error=error and JobError.model_validate_json(error),
        created=created,
        started=started,
        ended=ended,
    )
    return status, size
