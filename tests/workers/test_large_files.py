import contextlib
import hashlib
import math
import os
import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from gradfan_core.points import Points
from gradfan_workers.runner import Runner
from gradfan_workers.snapshots.copies import sweep
from gradfan_workers.snapshots.files import IN_MEMORY_BYTES
from tests.servers import is_alive, wait_until
from tests.workers.test_descendants import ACTOR

SIZE = 3 * IN_MEMORY_BYTES
FIRST_BYTE = "head -c 1 mesh"


@pytest.fixture(autouse=True)
def mesh(bench, monkeypatch):
    """The coordinator's work folder is apart from the node's, as on two machines."""
    monkeypatch.setenv("GRADFAN_WORK_DIR", str(bench.root / "coordinator"))
    return bench.write("mesh", b"1" * SIZE)


@pytest.fixture
def neighbour(bench):
    """Runs points in another slot of the same node."""
    with contextlib.closing(Runner(node="node-7", environment=bench.environment, output_bytes=100)) as runner:
        yield (
            lambda definition, x=0: (
                runner.run(definition, Points.whole([[x]]), math.inf, bench.stop)[0].answer
            )
        )


def copies(folder):
    return len({path.stat().st_ino for path in folder.rglob("*") if path.stat().st_size >= SIZE})


def test_a_large_file_is_never_in_memory_and_counts_by_its_content(bench, mesh):
    tracemalloc.start()
    definition = bench.shell(FIRST_BYTE, files=["mesh"])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    assert peak < SIZE / 2
    assert len(pickle.dumps(definition)) < 10_000
    assert definition.snapshot.digests["mesh"] == hashlib.sha256(mesh.read_bytes()).hexdigest()


def test_slots_and_objectives_share_one_copy(bench, neighbour):
    first, second = (bench.shell(FIRST_BYTE + end, files=["mesh"]) for end in ("", "; echo 0"))

    assert [bench.answer(first), neighbour(first), bench.answer(second)] == [1, 1, 10]
    assert (copies(bench.work), copies(bench.root / "coordinator")) == (1, 1)


def test_a_job_keeps_the_file_it_began_with_and_a_superseded_one_is_dropped(bench):
    old = bench.shell(FIRST_BYTE, files=["mesh"])
    bench.write("mesh", b"2" * SIZE)
    new = old.reload()

    assert [bench.answer(old), bench.answer(new)] == [1, 2]
    assert (copies(bench.work), copies(bench.root / "coordinator")) == (2, 2)
    bench.runner.forget(old.key)
    del old
    assert (copies(bench.work), copies(bench.root / "coordinator")) == (1, 1)
    bench.runner.close()
    assert copies(bench.work) == 0


def test_a_function_reads_the_file_that_it_began_with(bench):
    definition = bench.python("def f(x): return int(open('mesh').read(1))", files=["mesh"])
    assert (bench.answer(definition), copies(bench.work)) == (1, 0)

    bench.write("mesh", b"2" * SIZE)
    assert (bench.answer(definition), copies(bench.work)) == (1, 1)


def test_a_run_that_writes_to_a_shared_file_spoils_no_other_and_the_file_is_not_shared_again(
    bench, neighbour
):
    script = f"""
        echo $$ >> $PIDS
        if test {{{{ x }}}} = 0.0; then until test -e {bench.root}/written; do sleep 0.02; done; fi
        {FIRST_BYTE}
        if test {{{{ x }}}} = 1.0; then printf 9 1<> mesh; touch {bench.root}/written; fi
    """
    definition = bench.shell(script, files=["mesh"], parameters=["x"])
    with ThreadPoolExecutor(1) as thread:
        reader = thread.submit(neighbour, definition, 0)
        wait_until(bench.pids)

        assert [bench.answer(definition, 1), reader.result()] == [1, 1]
    repeated = len(bench.pids())
    assert [bench.answer(definition, 1), neighbour(definition, 1), bench.answer(definition, 0)] == [1, 1, 1]
    assert len(bench.pids()) == repeated + 3


def test_a_copy_that_arrives_damaged_is_not_used(bench):
    definition = bench.shell(FIRST_BYTE, files=["mesh"])
    (file,) = definition.snapshot.large_files.values()
    file.source.write_bytes(b"3" * SIZE)

    assert bench.answer(definition).cause == "setup"
    assert copies(bench.work) == 0


def test_what_a_killed_node_left_is_swept_and_what_is_in_use_is_not(bench):
    command = [sys.executable, "-c", ACTOR]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=bench.environment) as actor:
        definition = bench.shell("echo $$ >> $PIDS; exec sleep 600", files=["mesh"])
        pickle.dump(definition, actor.stdin)
        actor.stdin.flush()
        wait_until(bench.pids)
        sweep(bench.work)
        assert len(list(bench.work.glob("running-*/run-*/mesh"))) == 1
        family = [psutil.Process(actor.pid), *psutil.Process(actor.pid).children(recursive=True)]
        for signal in ("suspend", "kill"):
            for process in family:
                getattr(process, signal)()
    wait_until(lambda: not any(map(is_alive, family)))
    assert copies(bench.work) == 1

    assert bench.answer(bench.shell("echo 1")) == 1
    assert (copies(bench.work), len(list(bench.work.glob("running-*")))) == (0, 1)


def test_the_first_releases_folders_are_swept_and_other_peoples_are_not(bench):
    for path in ("running-k3_x81qa/files/mesh", "running-analysis/notes", "shared/2026-01-01"):
        (bench.work / path).parent.mkdir(parents=True)
        (bench.work / path).touch()
    for folder in bench.work.iterdir():
        os.utime(folder, (0, 0))

    sweep(bench.work)
    assert sorted(path.name for path in bench.work.glob("*/*")) == ["2026-01-01", "notes"]
