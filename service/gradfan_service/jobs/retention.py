"""Deletes ended jobs and cached values once they are older than `retention_days`."""

import asyncio
import logging
import time
from functools import partial

from gradfan_core.errors import StoreError
from gradfan_service.store import evaluation_table, job_table
from gradfan_service.store.folder import Store

JOBS_PER_COMMIT = 20
log = logging.getLogger("gradfan")


async def enforce_retention(store: Store, days: float) -> None:
    seconds = days * 86_400
    while True:
        moment = time.time() - seconds
        some_jobs = partial(job_table.delete_ended_before, moment=moment, most=JOBS_PER_COMMIT)
        try:
            while await store.write(some_jobs, insist=False):
                pass
            await store.write(partial(evaluation_table.forget_cached_before, moment=moment), insist=False)
        except StoreError as error:
            log.warning("old jobs could not be deleted: %s", error)
        await asyncio.sleep(min(max(seconds / 10, 0.5), 3600))
