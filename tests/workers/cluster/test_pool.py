import contextlib
import os
import socket
import time
from pathlib import Path

import psutil
import pytest

from gradfan_core.errors import ConfigError
from gradfan_workers.calls import CallEnded, CallLost, Needs
from gradfan_workers.cluster.watchdog import FROZEN_SECONDS
from gradfan_workers.definition import from_callable
from gradfan_workers.pool import Pool
from tests.servers import is_alive, wait_until
from tests.workers.cluster.harness import RunningPool, ancestor, sleeper, sleeping

ONE, TWO = Needs(cpus=1), Needs(cpus=2)
FOR_EVER = 1000


def starting_driver(earlier):
    for cleanup in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if "cluster.cleanup" in " ".join(cleanup.cmdline()) and cleanup not in earlier:
                return next(iter(cleanup.children()), None)
    return None


@pytest.fixture(scope="module")
def pool():
    """Its first start of Ray fails."""
    earlier = psutil.Process().children()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRADFAN_TOKEN", "not-for-ray")
        patch.setenv("RAY_USE_TLS", "1")  # For some cluster of the user's. With no keys, Ray would not start.
        patch.setenv("LICENCE_SERVER", "27000@localhost")
        with contextlib.closing(RunningPool(slots=2, idle_seconds=1)) as running:
            # As Ray's own time limit would end it on a busy machine.
            wait_until(lambda: starting_driver(earlier)).kill()
            wait_until(lambda: running.cluster().nodes)
            yield running


@pytest.fixture
def sleep(tmp_path):
    return from_callable(sleeper(tmp_path))


def test_a_failed_start_of_ray_is_tried_again(pool):
    failed, started = pool.events[:2]
    assert (failed.transient, failed.problem[:19]) == (True, "embedded Ray failed")
    assert started.problem is None


def test_embedded_ray_is_one_node_with_a_cpu_for_each_slot(pool):
    cluster = pool.cluster()
    assert cluster.problem is None
    assert [(node.name, node.resources["CPU"]) for node in cluster.nodes] == [(socket.gethostname(), 2)]


def test_calls_on_a_slot_run_in_order(pool):
    (slot,) = pool.open(ONE, 1)
    square = from_callable(lambda x: x[0] ** 2)
    calls = [pool.run(slot, square, [[i], [-i - 1]]) for i in range(30)]
    assert [pool.answers(call) for call in calls] == [[i**2, (i + 1) ** 2] for i in range(30)]
    starts = [pool.end(call).outcomes[0].started for call in calls]
    assert starts == sorted(starts)


def test_a_definition_larger_than_rays_store_reaches_the_slot(pool):
    (slot,) = pool.open(ONE, 1)
    mesh = bytes(110_000_000)
    assert pool.answers(pool.run(slot, from_callable(lambda x: len(mesh)), [[0]])) == [110_000_000]


def test_a_call_to_an_unknown_slot_ends_with_nothing_run(pool, sleep):
    call = pool.run(10**6, sleep, [[0]])
    assert pool.end(call) == CallEnded(call, [])


def test_abort_drops_a_queued_call_at_once_and_stops_a_running_one(pool, sleep, tmp_path):
    (slot,) = pool.open(ONE, 1)
    running = pool.run(slot, sleep, [[0], [FOR_EVER]])
    queued = pool.run(slot, sleep, [[7]])
    simulator = sleeping(tmp_path, FOR_EVER)
    pool.abort(queued)
    assert pool.answers(queued) == []
    assert is_alive(simulator)
    pool.abort(running)
    assert pool.answers(running) == [0]
    assert not is_alive(simulator)
    assert pool.answers(pool.run(slot, sleep, [[0]])) == [0]
    assert not list(tmp_path.glob("7.*"))
    assert len(pool.ends(queued)) == 1


def test_objectives_that_differ_only_in_timeout_each_keep_their_own(pool, sleep, tmp_path):
    (slot,) = pool.open(ONE, 1)
    hurried = from_callable(sleeper(tmp_path), {"timeout": 0.05})
    assert hurried.fingerprint == sleep.fingerprint
    assert pool.answers(pool.run(slot, sleep, [[0.3]])) == [0.3]
    assert pool.answers(pool.run(slot, hurried, [[FOR_EVER]]))[0].cause == "timeout"


def test_simulators_get_the_callers_environment_and_ray_gets_no_api_token(pool, tmp_path):
    def simulate(x):
        (tmp_path / "environment").write_bytes(Path("/proc/self/environ").read_bytes())
        return os.getpid()

    (slot,) = pool.open(ONE, 1)
    (pid,) = pool.answers(pool.run(slot, from_callable(simulate), [[0]]))
    seen = dict(line.split("=", 1) for line in (tmp_path / "environment").read_text().split("\0") if line)
    assert (seen["HOME"], seen["LICENCE_SERVER"]) == (os.environ["HOME"], "27000@localhost")
    assert not [name for name in seen if name.startswith("RAY_") or name == "GRADFAN_TOKEN"]
    raylet = ancestor(psutil.Process(int(pid)), "raylet/raylet").environ()
    assert "not-for-ray" not in "".join(raylet.values())
    assert raylet["HOME"] != os.environ["HOME"]


def test_a_killed_actor_loses_its_running_call_and_is_replaced(pool, sleep, tmp_path):
    (slot,) = pool.open(ONE, 1)
    running, queued = pool.run(slot, sleep, [[FOR_EVER]]), pool.run(slot, sleep, [[0]])
    simulator = sleeping(tmp_path, FOR_EVER)
    ancestor(simulator, "ray::").kill()
    assert isinstance(pool.end(running), CallLost)
    assert socket.gethostname() in pool.end(running).reason
    assert pool.end(queued) == CallEnded(queued, [])
    wait_until(lambda: not is_alive(simulator))
    (replacement,) = pool.open(ONE, 1)
    assert replacement != slot
    assert pool.answers(pool.run(replacement, sleep, [[0]])) == [0]


def test_a_frozen_actor_is_given_up_soon_after_the_timeout_and_a_slow_load_is_not(pool, tmp_path):
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (FROZEN_SECONDS + 2,)

    slow = SlowToLoad()
    frozen, loading = pool.open(ONE, 2)
    patient = pool.run(loading, from_callable(lambda x: float(slow is None), {"timeout": 0.5}), [[0]])
    sleep = from_callable(sleeper(tmp_path), {"timeout": 2})
    pool.end(pool.run(frozen, sleep, [[0]]))
    simulator = sleeping(tmp_path, 0)
    actor = ancestor(simulator, "ray::")
    actor.suspend()

    assert "froze" in pool.end(pool.run(frozen, sleep, [[FOR_EVER]])).reason
    assert pool.answers(patient) == [1]
    wait_until(lambda: not (is_alive(actor) or is_alive(simulator)))
    assert frozen not in pool.open(ONE, 2)


def test_a_slot_that_dies_while_idle_is_closed(pool, sleep, tmp_path):
    (slot,) = pool.open(ONE, 1)
    pool.end(pool.run(slot, sleep, [[0]]))
    ancestor(sleeping(tmp_path, 0), "ray::").kill()
    wait_until(lambda: slot not in pool.slots(ONE))


def test_other_needs_get_the_room_once_the_running_call_has_ended(pool, sleep, tmp_path):
    busy, idle = pool.open(ONE, 2)
    call = pool.run(busy, sleep, [[FOR_EVER]])
    simulator = sleeping(tmp_path, FOR_EVER)
    pool.demand({TWO: 1})
    wait_until(lambda: idle not in pool.slots(ONE))
    assert is_alive(simulator)
    assert not pool.slots(TWO)
    pool.abort(call)
    wait_until(lambda: pool.slots(TWO))
    assert not pool.slots(ONE)


def test_an_unwanted_slot_is_given_back_with_its_processes(pool, sleep, tmp_path):
    (slot,) = pool.open(TWO, 1)
    pool.end(pool.run(slot, sleep, [[0]]))
    simulator = sleeping(tmp_path, 0)
    actor = ancestor(simulator, "ray::")
    pool.demand({})
    wait_until(lambda: not (pool.slots(TWO) or is_alive(actor) or is_alive(simulator)))


def test_a_killed_driver_is_cleared_up_and_ray_is_started_again(pool, sleep, tmp_path):
    (slot,) = pool.open(ONE, 1)
    call = pool.run(slot, sleep, [[FOR_EVER]])
    cleanup = ancestor(sleeping(tmp_path, FOR_EVER), "cluster.cleanup")
    processes, folder = cleanup.children(recursive=True), Path(cleanup.cwd())
    ancestor(sleeping(tmp_path, FOR_EVER), "cluster.driver").kill()
    assert isinstance(pool.end(call), CallLost)
    assert pool.cluster().problem.startswith("embedded Ray failed")
    (slot,) = pool.open(ONE, 1)
    assert not folder.exists()
    assert not any(map(is_alive, processes))
    assert pool.cluster().problem is None
    assert pool.answers(pool.run(slot, sleep, [[0]])) == [0]


def test_a_head_that_is_not_there_is_named():
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unanswered.getsockname()[1]}"
        with contextlib.closing(RunningPool(address=address)) as pool:
            assert pool.cluster().problem == f"cannot reach the Ray head at {address}: Connection refused"


@pytest.mark.parametrize(
    "address", ["", "auto", "ray://head:10001", "http://head", "head:port", "head:70000", "head:0", "a b:1"]
)
def test_an_address_that_is_not_host_and_port_is_refused(address):
    with pytest.raises(ConfigError, match="HOST:PORT"):
        Pool(print, slots=None, address=address, idle_seconds=1, output_bytes=1)
