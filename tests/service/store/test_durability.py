"""What the store promises of a full disk and of a power cut."""

import asyncio
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from gradfan_core.errors import StoreError
from gradfan_service.store import writer
from gradfan_service.store.deletion import delete_job
from gradfan_service.store.folder import FILE, open_store
from tests.servers import with_small_disk
from tests.service.store.test_store import add_job, use


async def fill_and_delete(folder):
    """Over and over, since each deletion on a full disk uses some of the reserve."""
    answers = [np.arange(50.0)] * 100
    async with open_store(folder, lambda _: None) as store:

        async def add(id):
            await store.write(partial(add_job, id=id, ended=1, answers=answers, cache=False), insist=False)

        await store.write(
            partial(add_job, id="large", ended=1, answers=answers * 20, cache=False), insist=False
        )
        ids = ["large"]
        for cycle in range(6):
            with pytest.raises(StoreError, match="Free some space"):  # noqa: PT012
                for number in range(1000):
                    await add(f"{cycle}-{number}")
                    ids.append(f"{cycle}-{number}")
            assert number > 0, "the deletion made no room"
            subprocess.run(f"cat /dev/zero >> {folder}/other", shell=True, stderr=subprocess.DEVNULL)
            for _ in range(3):
                await delete_job(store, ids.pop(0))
    print("deleted")


def test_jobs_can_be_deleted_from_a_full_disk_and_that_makes_room(tmp_path):
    if not (mount := with_small_disk(tmp_path, 4)):
        pytest.skip("this needs a mount namespace of its own")

    command = [*mount, sys.executable, "-m", "tests.service.store.test_durability", tmp_path]
    ended = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)

    assert ended.stdout == "deleted\n", ended.stderr


def test_a_commit_is_synced_while_a_reader_holds_up_checkpoints(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (fsync(file), synced.append(os.fstat(file).st_ino)))
    monkeypatch.setattr(writer, "PULSE_SECONDS", 0.05)

    async def until(condition):
        async with asyncio.timeout(60):
            while not condition():
                await asyncio.sleep(0.01)

    def is_in_the_file():
        return b"a job to look for" in subprocess.check_output(["cat", tmp_path / FILE])

    async def action(store):
        with closing(sqlite3.connect(tmp_path / FILE, isolation_level=None)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM jobs").fetchone()
            await store.write(partial(add_job, id="a job to look for"), insist=False)
            await until(lambda: (tmp_path / f"{FILE}-wal").stat().st_ino in synced)
            assert not is_in_the_file()
        await until(is_in_the_file)

    use(tmp_path, action)


if __name__ == "__main__":
    asyncio.run(fill_and_delete(Path(sys.argv[1])))
