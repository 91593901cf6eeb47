"""Embedded Ray stays on its machine, off its user's terminal, and does not outlive its user's process."""

import ipaddress
import re
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.end_to_end.cluster.network import require_namespaces
from tests.servers import PATIENCE, is_alive, wait_until
from tests.workers.cluster.harness import ancestor, sleeping

ROOT = Path(__file__).parents[3]
PROGRAM = """
import pathlib, sys
from gradfan_workers.calls import Needs
from gradfan_workers.definition import from_callable
from tests.workers.cluster.harness import RunningPool, sleeper

pool = RunningPool(slots=1)
(slot,) = pool.open(Needs(), 1)
call = pool.run(slot, from_callable(sleeper(pathlib.Path(sys.argv[1]))), [[float(sys.argv[2])]])
print(pool.answers(call), "ray" in sys.modules)
pool.close()
"""


def test_a_killed_coordinator_leaves_no_process_and_no_folder(tmp_path):
    with subprocess.Popen([sys.executable, "-c", PROGRAM, tmp_path, "1000"], cwd=ROOT) as coordinator:
        try:
            simulator = sleeping(tmp_path, 1000)
            folder = Path(ancestor(simulator, "cluster.cleanup").cwd())
            processes = psutil.Process(coordinator.pid).children(recursive=True)
        finally:
            coordinator.kill()
    wait_until(lambda: not any(map(is_alive, processes)), seconds=30)
    assert not folder.exists()


def test_embedded_ray_is_silent_and_uses_no_address_but_loopback(tmp_path):
    require_namespaces()
    if not shutil.which("strace"):
        pytest.skip("strace is not installed")
    trace = tmp_path / "trace"
    isolated = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    calls = "trace=bind,connect,sendto,sendmsg,sendmmsg"
    traced = ["strace", "--follow-forks", "--seccomp-bpf", "-e", calls, "-s", "0", "-o", trace]
    ran = subprocess.run(
        [*isolated, *traced, sys.executable, "-c", PROGRAM, tmp_path, "0"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (ran.stdout, ran.stderr) == ("[0.0] False\n", "")
    found = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', trace.read_text()))
    assert found
    assert all(ipaddress.ip_address(text.removeprefix("::ffff:")).is_loopback for text in found), found
    # A name server on loopback would pass a question on.
    assert "htons(53)" not in trace.read_text()
