"""Deletes a job, also when the disk is full."""

from functools import partial
from sqlite3 import Connection

from gradfan_core.errors import StoreError
from gradfan_service.store import job_table
from gradfan_service.store.folder import Store

_ROWS_A_COMMIT = 1024


async def delete_job(store: Store, id: str) -> None:
    """A commit needs room in the log for all that it changes, so a full disk takes it in smaller steps."""
    try:
        return await store.write(partial(job_table.delete, id=id), insist=False, makes_room=True)
    except StoreError:
        rows = _ROWS_A_COMMIT
    while True:
        try:
            if await store.write(partial(_delete_some, id=id, rows=rows), insist=False, makes_room=True):
                return None
        except StoreError:
            if not (rows := rows // 4):
                raise


def _delete_some(database: Connection, id: str, rows: int) -> bool:
    """Whether the job has gone. Its last runs go first, so that what is left is always a job's beginning."""
    number = job_table.number_of_ended(database, id)
    for table, order in (("evaluations", "position"), ("bases", "digest")):
        last = f"SELECT rowid FROM {table} WHERE job = ? ORDER BY {order} DESC LIMIT ?"
        if database.execute(f"DELETE FROM {table} WHERE rowid IN ({last})", (number, rows)).rowcount:
            return False
    job_table.delete(database, id)
    return True
