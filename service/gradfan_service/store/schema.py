"""The store's format, and the checks made before anything is written to it."""

import sqlite3
from contextlib import closing
from pathlib import Path

from gradfan_core.errors import StoreError

APPLICATION_ID = int.from_bytes(b"GFAN")

# Script i takes a store from version i to i + 1. A released script never changes: append another.
MIGRATIONS = (
    """
    CREATE TABLE jobs (
        number          INTEGER PRIMARY KEY AUTOINCREMENT,
        id              TEXT NOT NULL UNIQUE,
        kind            TEXT NOT NULL,
        objective       TEXT NOT NULL,
        fingerprint     TEXT NOT NULL,  -- of the objective's definition
        digest          TEXT NOT NULL,  -- of the request as it was sent
        idempotency_key TEXT UNIQUE,
        state           TEXT NOT NULL,
        created         REAL NOT NULL,
        started         REAL,
        ended           REAL,
        progress        TEXT NOT NULL,  -- JSON, as are error and result
        error           TEXT,
        result          TEXT
    );
    CREATE INDEX jobs_by_end ON jobs (ended);

    -- Apart from jobs, so that a change of state does not rewrite a long x.
    CREATE TABLE requests (
        job      INTEGER PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
        request  TEXT NOT NULL,  -- JSON, with the seed filled in
        callable BLOB            -- a local client's own function
    );

    CREATE TABLE bases (
        job    INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        digest BLOB NOT NULL,
        x      BLOB NOT NULL,  -- little-endian doubles
        PRIMARY KEY (job, digest)
    );

    CREATE TABLE evaluations (
        job         INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        position    INTEGER NOT NULL,
        round       INTEGER NOT NULL,
        fingerprint TEXT NOT NULL,
        key         BLOB NOT NULL,  -- of the point and the seed
        base        BLOB NOT NULL,  -- a digest in bases
        axis        INTEGER,
        coordinate,                 -- without a type, which keeps the sign of a zero
        seed        INTEGER NOT NULL,
        started     REAL NOT NULL,
        seconds     REAL NOT NULL,
        node        TEXT NOT NULL,
        attempts    INTEGER NOT NULL,  -- 0 if the value came from the cache
        value,                         -- a number, little-endian doubles, or a JSON object
        failure     TEXT,              -- JSON
        PRIMARY KEY (job, position)
    );

    CREATE TABLE cache (
        fingerprint TEXT NOT NULL,
        key         BLOB NOT NULL,
        started     REAL NOT NULL,
        value       NOT NULL,
        PRIMARY KEY (fingerprint, key)
    );
    """,
    """
    CREATE INDEX jobs_by_request ON jobs (digest);

    -- The arrays of a result that are too large for its JSON, where each is a null.
    CREATE TABLE result_arrays (
        job   INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE,
        keys  TEXT NOT NULL,  -- JSON, as is shape: the keys that lead to that null
        shape TEXT NOT NULL,
        data  BLOB NOT NULL,  -- little-endian doubles, row by row
        PRIMARY KEY (job, keys)
    );

    -- JSON: the best point of a minimisation whose runs another algorithm chose, so that no replay finds it.
    ALTER TABLE requests ADD COLUMN restart TEXT;
    UPDATE requests SET restart = (
        SELECT json_extract(result, '$.x') FROM jobs
        WHERE number = job AND kind = 'minimization' AND state != 'succeeded'
    );
    """,
)
VERSION = len(MIGRATIONS)
PARTS_OF_A_JOB = ("requests", "bases", "evaluations", "result_arrays")
"""The tables whose rows belong to a job."""


def connect(path: Path, *, read_only: bool = False) -> sqlite3.Connection:
    address = path.resolve().as_uri() + ("?mode=ro" if read_only else "")
    return sqlite3.connect(address, uri=True, isolation_level=None, check_same_thread=False)


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Creates or migrates the store. One that cannot be used is left as it was found."""
    try:
        version = _checked_version(path)
        database = connect(path)
        try:
            database.execute("PRAGMA journal_mode = WAL")
            # A commit then survives a killed process at once, and a power cut once the log is synced.
            database.execute("PRAGMA synchronous = NORMAL")
            database.execute("PRAGMA foreign_keys = ON")
            # Some builds overwrite all that is deleted, which needs as much room again in the log.
            database.execute("PRAGMA secure_delete = FAST")
            for step in range(version, VERSION):
                stamps = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {step + 1};"
                database.executescript(f"BEGIN; {MIGRATIONS[step]} {stamps} COMMIT;")
        except sqlite3.Error:
            database.close()
            raise
    except sqlite3.Error as error:
        raise explain(path, error) from None
    return database


def explain(path: Path, error: sqlite3.Error) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return _damaged(path, str(error))
    remedy = "Free some space on its disk" + (
        ""
        if code == sqlite3.SQLITE_FULL
        else " if it is full, or check the disk and the folder's permissions"
    )
    return StoreError(f"the store {path} cannot be used: {error}. {remedy}. What it holds is intact.")


def _damaged(path: Path, finding: str) -> StoreError:
    return StoreError(
        f"the store {path} is damaged: {finding}. Nothing was deleted. Restore a backup, salvage it with "
        "sqlite3's .recover command, or choose another data folder."
    )


def _checked_version(path: Path) -> int:
    if not path.exists() or path.stat().st_size == 0:
        # SQLite would discard the log, which may be all that is left.
        log = path.with_name(path.name + "-wal")
        if log.exists() and log.stat().st_size:
            raise _damaged(path, f"it is empty or missing, but {log.name} is not")
        return 0
    with closing(connect(path, read_only=True)) as database:
        (owner,) = database.execute("PRAGMA application_id").fetchone()
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        if owner != APPLICATION_ID and database.execute("SELECT 1 FROM sqlite_schema").fetchone():
            raise StoreError(f"{path} is another program's database. Choose another data folder.")
        if version > VERSION:
            raise StoreError(
                f"the store {path} has format {version}, and this gradfan reads up to {VERSION}. "
                "Upgrade gradfan, or choose another data folder."
            )
        (finding,) = database.execute("PRAGMA quick_check(1)").fetchone()
    if finding != "ok":
        raise _damaged(path, finding.splitlines()[-1])
    return version
