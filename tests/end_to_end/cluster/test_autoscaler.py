"""Ray's own autoscaler, with the provider that starts nodes as local processes."""

import json

import pytest

from tests.end_to_end.cluster.nodes import HEAD, RAY_TOKEN, REQUEST, on_one_machine, poll, start_pod

pytestmark = pytest.mark.cluster

HEAD_ID = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"
"""The one that the provider expects."""
STORE_BYTES = 100_000_000
CONFIG = {
    "cluster_name": "test",
    "provider": {
        # By its class, because the type "fake_multinode" reads a file that Ray's wheel leaves out.
        "type": "external",
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "head_node_id": HEAD_ID,
        "launch_multiple": True,
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            "resources": {"CPU": 1, "object_store_memory": STORE_BYTES},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 2,
        },
    },
    "max_workers": 2,
    "upscaling_speed": 10,
    "idle_timeout_minutes": 0.03,
    "auth": {},
    "file_mounts": {},
    "cluster_synced_files": [],
    **{
        f"{step}_commands": []
        for step in ("setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray")
    },
}
ENVIRONMENT = {
    **RAY_TOKEN,
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_FAKE_CLUSTER": "1",
    "RAY_enable_autoscaler_v2": "1",
    "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
}


def start_head(network):
    host = network.add(HEAD)
    # Under this name in HOME, the file also stops Ray from asking the clouds' metadata addresses.
    config = "/srv/ray_bootstrap_config.yaml"
    host.path(config).write_text(json.dumps(CONFIG))
    options = ["--num-cpus=0", "--include-dashboard=false", f"--object-store-memory={STORE_BYTES}"]
    host.start(["ray", "start", "--head", "--block", f"--autoscaling-config={config}", *options], ENVIRONMENT)
    return host


def test_the_queue_brings_nodes_up_from_none_and_they_go_when_it_is_empty(network):
    head = start_head(network)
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
