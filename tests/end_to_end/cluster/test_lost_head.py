import contextlib
import sys

import psutil
import pytest

from tests.end_to_end.cluster.nodes import (
    EVALUATIONS,
    HEAD,
    RAY_TOKEN,
    REQUEST,
    on_one_machine,
    poll,
    runs,
    start_pod,
)
from tests.servers import wait_until

pytestmark = pytest.mark.cluster
RUN_HEAD = "import signal, gradfan_workers.node as node\nwith node.head(): signal.pause()"


def start_head(network):
    host = network.add(HEAD)
    host.start([sys.executable, "-c", RUN_HEAD], RAY_TOKEN)
    return host


def ray_start(host):
    for process in host.processes():
        with contextlib.suppress(psutil.Error):
            if process.cmdline()[2:4] == ["ray.scripts.scripts", "start"]:
                return process
    return None


def test_a_lost_head_costs_only_the_running_evaluation_and_readyz_says_so(network):
    head, worker = start_head(network), network.add("worker-1")
    worker.start(["gradfan", "worker", HEAD, "--cpus=1"], RAY_TOKEN)
    worker.path("/srv/gate").touch()
    api = start_pod(network)
    api.wait_for_workers(worker)
    job = api.submit("gradients", objective="spring", **REQUEST)
    poll(lambda: len(runs(worker)) == 3 and len(api.evaluations(job)) == 2)

    head.kill()
    poll(lambda: not api.is_ready())
    assert f"{HEAD}:6379" in api.call("GET", "/readyz").text
    assert api.call("GET", "/healthz").is_success
    assert HEAD in api.get(f"/v1/jobs/{job}")["waiting"]

    head = start_head(network)
    # Its first start fails, as on a machine so busy that Ray gives up.
    wait_until(lambda: ray_start(head)).kill()
    poll(lambda: len(runs(worker)) == 4)
    worker.path("/srv/gate").unlink()
    assert api.ended(job)["result"]["gradient"] == pytest.approx(on_one_machine(), rel=1e-12)
    assert (len(runs(worker)), len(set(runs(worker)))) == (EVALUATIONS + 1, EVALUATIONS)
    assert api.is_ready()
