"""Deletes ended jobs and cached values once they are older than `retention_days`."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial

from gradfan_core.errors import Conflict, NotFound, StoreError
from gradfan_service.store import evaluation_table, job_table
from gradfan_service.store.deletion import delete_job
from gradfan_service.store.folder import Store

JOBS_AT_A_TIME = 20
log = logging.getLogger("gradfan")


async def enforce_retention(store: Store, days: float) -> None:
    seconds = days * 86_400
    while True:
        moment = time.time() - seconds
        some_jobs = partial(job_table.ended_before, moment=moment, most=JOBS_AT_A_TIME)
        try:
            while old := await store.read(some_jobs):
                for id in old:
                    with suppress(NotFound, Conflict):  # It was deleted or resumed meanwhile.
                        await delete_job(store, id)
            await store.write(partial(evaluation_table.forget_cached_before, moment=moment), insist=False)
        except StoreError as error:
            log.warning("old jobs could not be deleted: %s", error)
        await asyncio.sleep(min(max(seconds / 10, 0.5), 3600))
