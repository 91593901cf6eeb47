import asyncio
import json
import math
import sqlite3
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_core.errors import NotFound, StoreError
from gradfan_core.jobs import JobStatus, Progress
from gradfan_core.outputs import Failure, output_to_json
from gradfan_service.api.streaming import respond
from gradfan_service.jobs.retention import enforce_retention
from gradfan_service.store import evaluation_table, job_table, schema
from gradfan_service.store.folder import FILE, open_store

X = np.array([1.0, 2.0])


def add_job(database, id, *, ended=None, answers=(1.0,), cache=True):
    progress = Progress(done=0, total=1, failed=0)
    status = JobStatus(id=id, kind="gradient", objective="f", state="queued", progress=progress, created=0)
    number, _ = job_table.insert(
        database, status, job_table.StoredRequest("{}", "digest", "print", None), None
    )
    evaluation_table.insert_bases(database, number, [b"base"], X[None])
    rows = [
        evaluation_table.EvaluationRow(
            number, i, 1, "print", f"{id}{i}".encode(), b"base", 0, -0.0, 0, ended or 0, 1, "a", 1, answer
        )
        for i, answer in enumerate(answers)
    ]
    evaluation_table.insert(database, rows, cache=cache)
    if ended:
        job_table.update(database, status.model_copy(update={"state": "succeeded", "ended": ended}), "print")


def use(folder, action=None):
    async def main():
        async with open_store(folder, lambda _: None) as store:
            return action and await action(store)

    return asyncio.run(main())


@pytest.fixture
def filled(tmp_path):
    use(tmp_path, lambda store: store.write(partial(add_job, id="a", answers=[1.0] * 3000), insist=False))
    return tmp_path / FILE


def set_pragma(path, pragma):
    with closing(sqlite3.connect(path)) as database:
        database.execute(f"PRAGMA {pragma}")


def overwrite(path, start):
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 8192)


@pytest.mark.parametrize(
    ("harm", "finding"),
    [
        (lambda path: overwrite(path, 0), "is damaged"),
        (lambda path: overwrite(path, 100 * 1024), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "is damaged"),
        (lambda path: path.rename(path.with_name(FILE + "-wal")), "is damaged"),
        (lambda path: set_pragma(path, "user_version = 99"), "Upgrade gradfan"),
        (lambda path: set_pragma(path, "application_id = 1"), "another program's database"),
    ],
)
def test_a_store_that_cannot_be_used_is_refused_and_left_as_it_was(filled, harm, finding):
    harm(filled)
    before = {path: path.read_bytes() for path in filled.parent.glob(FILE + "*")}
    with pytest.raises(StoreError, match=finding):
        use(filled.parent)
    assert {path: path.read_bytes() for path in before} == before


def test_a_data_folder_that_is_a_file_is_refused(filled):
    with pytest.raises(StoreError, match="cannot be used"):
        use(filled)


def test_changes_wait_out_a_full_disk_in_order(tmp_path):
    def allow(pages):
        return lambda database: database.execute(f"PRAGMA max_page_count = {pages}")

    async def main():
        problems = asyncio.Queue()
        async with open_store(tmp_path, problems.put_nowait) as store:
            await store.write(allow(30), insist=False)
            large = store.write(partial(add_job, id="large", answers=[1.0] * 3000), insist=True)
            small = store.write(partial(add_job, id="small"), insist=True)
            assert "Free some space" in str(await problems.get())
            assert not small.done()
            await store.write(allow(10**6), insist=False)
            assert await problems.get() is None
            await asyncio.gather(large, small)
            page = await store.read(
                partial(job_table.page, limit=9, cursor=None, state=None, running=[], results=True)
            )
            assert [job.id for job in page.jobs] == ["small", "large"]

    asyncio.run(main())


def test_retention_deletes_only_what_ended_long_ago(tmp_path):
    async def action(store):
        for id, ended in [("old", time.time() - 3 * 86_400), ("new", time.time()), ("unfinished", None)]:
            await store.write(partial(add_job, id=id, ended=ended), insist=False)
        retention = asyncio.create_task(enforce_retention(store, days=2))
        cached = partial(evaluation_table.cached, fingerprint="print", keys=[b"old0", b"new0"])
        while len(await store.read(cached)) == 2:
            await asyncio.sleep(0.01)
        retention.cancel()
        assert list(await store.read(cached)) == [b"new0"]
        with pytest.raises(NotFound):
            await store.read(partial(job_table.status, id="old"))
        return [await store.read(partial(evaluation_table.count, job=number)) for number in (1, 2, 3)]

    assert use(tmp_path, action) == [0, 1, 1]


def test_a_result_with_large_arrays_is_stored_and_streamed_as_its_json():
    table = np.arange(60_000.0).reshape(300, 200) / 7
    table[5, 6] = np.nan
    result = {"gradient": table, "parts": {"noise": table.T, "solver": [1.0]}, "value": table.ravel()}
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("".join(schema.MIGRATIONS))
        add_job(database, "a")
        job_table.update(database, job_table.status(database, "a").model_copy(update={"result": result}), "")
        stored = job_table.status(database, "a")

    async def received():
        return b"".join([piece async for piece in respond(stored).body_iterator])

    rows = table.tolist()
    rows[5][6] = None
    parts = {"noise": [list(column) for column in zip(*rows, strict=True)], "solver": [1.0]}
    expected = {"gradient": rows, "parts": parts, "value": [number for row in rows for number in row]}
    assert json.loads(asyncio.run(received()))["result"] == stored.with_plain_result().result == expected


numbers = st.floats(allow_nan=False, allow_infinity=False)
answers = st.one_of(
    numbers,
    st.lists(numbers, min_size=1).map(np.array),
    st.dictionaries(st.text(), numbers, min_size=1),
    st.builds(Failure, st.just("exit"), st.text(), st.text(), st.integers(-64, 255)),
)


@pytest.mark.slow
@settings(max_examples=50)
@given(st.lists(answers, min_size=1, max_size=5))
def test_answers_read_back_exactly(given_answers):
    def exactly(answer):
        return repr(answer if isinstance(answer, Failure) else output_to_json(answer))

    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript("".join(schema.MIGRATIONS))
        add_job(database, "a", answers=given_answers)
        read = [answer for *_, answer in evaluation_table.answers(database, 1, "print")]
        page = evaluation_table.page(database, "a", limit=1, cursor=0, axis=0, failed=None, points=True)
    assert list(map(exactly, read)) == list(map(exactly, given_answers))
    assert math.copysign(1, page.evaluations[0].x[0]) == -1
