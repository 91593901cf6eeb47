import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from gradfan_workers.runner import Runner
from tests.servers import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process adopt orphans")

# A child, one in a session of its own whose parent is gone, and one that ignores SIGTERM.
FAMILY = """
    sleep 600 & echo $! >> $PIDS
    (setsid sleep 600 & echo $! >> $PIDS)
    (trap '' TERM; exec sleep 600) & echo $! >> $PIDS
"""
WITHOUT_PRCTL = "import ctypes; ctypes.CDLL.prctl = lambda *_: -1"
ACTOR = """
import os, pickle, sys, threading
from gradfan_core.points import Points
from gradfan_workers.runner import Runner

runner = Runner(node="actor", environment=os.environ, output_bytes=100)
runner.run(pickle.load(sys.stdin.buffer), Points.whole([[0.0]]), 0, threading.Event())
"""


def parent_of_family(bench, then, **keys):
    return bench.python(f"import os, time\ndef f(x):\n os.system({FAMILY!r})\n {then}", **keys)


def test_a_command_that_times_out_leaves_nothing_running(bench):
    (outcome,) = bench.run(bench.shell(f"{FAMILY} echo waiting; sleep 30 & wait", timeout=1))

    assert (outcome.answer.cause, outcome.answer.output) == ("timeout", "waiting\n")
    assert outcome.answer.folder is not None
    assert (len(bench.pids()), bench.survivors()) == (3, [])


def test_a_command_that_succeeds_leaves_nothing_running(bench):
    assert bench.answer(bench.shell(f"{FAMILY} echo 1")) == 1
    assert (len(bench.pids()), bench.survivors()) == (3, [])


def test_a_command_hears_sigterm_before_it_is_killed(bench):
    failure = bench.answer(bench.shell("trap 'echo licence returned; exit' TERM; sleep 30 & wait", timeout=1))

    assert "licence returned" in failure.output


def test_a_cancelled_command_is_ended_where_orphans_cannot_be_adopted_as_on_macos(bench):
    bench.write("sitecustomize.py", WITHOUT_PRCTL)
    environment = bench.environment | {"PYTHONPATH": str(bench.folder)}
    bench.runner = Runner(node="mac", environment=environment, output_bytes=100)
    script = "echo $$ >> $PIDS; (trap '' TERM; exec sleep 600) & echo $! >> $PIDS; wait"
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(bench.run, bench.shell(script))
        wait_until(lambda: len(bench.pids()) == 2)
        bench.stop.set()

    assert running.result() == []
    wait_until(lambda: not bench.survivors(), seconds=10)


def test_a_script_that_kills_its_own_process_group_harms_nobody_else(bench):
    assert bench.answers(bench.shell("trap '' TERM; kill 0; echo 1"), 1, 2) == [1, 1]


@pytest.mark.parametrize(("then", "cause"), [("os.abort()", "crash"), ("time.sleep(600)", "timeout")])
def test_a_function_that_fails_leaves_nothing_and_spares_the_actors_other_children(bench, then, cause):
    with subprocess.Popen([shutil.which("cat")], stdin=subprocess.PIPE) as bystander:
        failure = bench.answer(parent_of_family(bench, then, timeout=1 if cause == "timeout" else None))

        assert (failure.cause, len(bench.pids()), bench.survivors()) == (cause, 3, [])
        assert bystander.poll() is None


def test_a_function_keeps_its_helper_processes_between_runs_until_the_slot_closes(bench):
    bench.answer(parent_of_family(bench, "return 1"))
    assert len(bench.survivors()) == 3

    bench.runner.close()
    assert bench.survivors() == []
    assert list(bench.work.iterdir()) == []


@pytest.mark.parametrize("kind", ["python", "command"])
def test_nothing_outlives_an_actor_that_is_killed_with_its_direct_children_as_ray_does(bench, kind):
    definition = (
        parent_of_family(bench, "time.sleep(600)") if kind == "python" else bench.shell(FAMILY + "wait")
    )
    with subprocess.Popen(
        [sys.executable, "-c", ACTOR], stdin=subprocess.PIPE, env=bench.environment
    ) as actor:
        pickle.dump(definition, actor.stdin)
        actor.stdin.flush()
        wait_until(lambda: len(bench.pids()) == 3)
        for process in [*psutil.Process(actor.pid).children(), actor]:
            process.kill()

    wait_until(lambda: not bench.survivors() and not list(bench.work.iterdir()))
