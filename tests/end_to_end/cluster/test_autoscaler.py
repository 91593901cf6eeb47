"""Ray's own autoscaler, with its provider that starts nodes as local processes.

That provider runs `ray stop`, which ends processes by name, so it must never run outside a `Host`.
"""

import sys

import pytest

from tests.end_to_end.cluster.nodes import HEAD, RAY_TOKEN, REQUEST, on_one_machine, poll, start_pod

pytestmark = pytest.mark.cluster
RUN_CLUSTER = """
import signal
from ray.cluster_utils import AutoscalingCluster

small = {"object_store_memory": 100_000_000}
worker = {"resources": {"CPU": 1, **small}, "node_config": {}, "min_workers": 0, "max_workers": 2}
cluster = AutoscalingCluster(
    {"CPU": 0, **small}, {"worker": worker}, autoscaler_v2=True, idle_timeout_minutes=0.03, upscaling_speed=10
)
cluster.start()
signal.pause()
"""


def test_the_queue_brings_nodes_up_from_none_and_they_go_when_it_is_empty(network):
    head = network.add(HEAD)
    head.path("/srv/ray_bootstrap_config.yaml").write_text("{}")
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "disabled"}
    head.start([sys.executable, "-c", RUN_CLUSTER], RAY_TOKEN | quiet)
    head.path("/srv/gate").touch()
    api = start_pod(network, "autoscaling = true")
    poll(api.is_ready)
    assert not api.workers()

    job = api.submit("gradients", objective="spring", **REQUEST)
    poll(lambda: api.get("/v1/cluster")["busy"] == 2)
    head.path("/srv/gate").unlink()
    assert api.ended(job)["result"]["gradient"] == pytest.approx(on_one_machine(), rel=1e-12)
    assert len({run["node"] for run in api.evaluations(job)}) == 2
    poll(lambda: not api.workers())
    assert api.is_ready()
