"""The commands of docker-compose.yml, on hosts that share no disk.

Workers run the Dockerfile's installation, and the coordinator the tests' own, which lives at another path.
"""

import json
import signal
import sys
import zlib
from pathlib import Path

import pytest

from tests.deploy.files import SECRETS, compose_services
from tests.end_to_end.cluster.nodes import (
    EVALUATIONS,
    MESH,
    REQUEST,
    Api,
    install_project,
    on_one_machine,
    poll,
    runs,
    start_service,
)
from tests.servers import PATIENCE

pytestmark = pytest.mark.cluster
SERVICES = compose_services()


def is_healthy(host, service):
    return host.start(SERVICES[service]["healthcheck"]["test"][1:], {}).wait(PATIENCE) == 0


class Deployment:
    def __init__(self, network, image):
        self.network, self.image, self.processes = network, image, {}
        self.workers = [self.add_worker("worker-1"), self.add_worker("worker-2")]
        poll(lambda: all("waiting for the Ray head" in host.log for host in self.workers))
        self.healthy_alone = is_healthy(self.workers[0], "worker")
        self.head = network.add("coordinator")
        install_project(self.head)
        scripts = Path(sys.executable).parent
        self.processes[self.head] = start_service(self.head, SERVICES["coordinator"], scripts)
        self.api = Api(self.head)
        self.api.wait_for_workers(*self.workers)

    def add_worker(self, name, *options, **environment):
        host = self.network.add(name)
        service = {**SERVICES["worker"], "command": [*SERVICES["worker"]["command"], *options]}
        self.processes[host] = start_service(host, service, self.image, **environment)
        return host


@pytest.fixture(scope="module")
def cluster(network, image):
    """The tests share it, and each leaves it with at least one worker."""
    return Deployment(network, image)


def test_workers_wait_for_the_head_and_are_healthy_once_they_have_joined(cluster):
    assert not cluster.healthy_alone
    assert is_healthy(cluster.workers[0], "worker")
    assert is_healthy(cluster.head, "coordinator")


def test_a_command_and_its_template_reach_a_worker(cluster):
    job = cluster.api.submit("evaluations", objective="deck", points=[[1.5]])
    cluster.api.ended(job)
    (run,) = cluster.api.evaluations(job)
    assert run["value"] == 2.25
    assert run["node"].startswith("worker-")


def test_a_large_file_is_streamed_to_a_worker(cluster):
    job = cluster.api.submit("evaluations", objective="checksum", points=[[0]])
    cluster.api.ended(job)
    assert [run["value"] for run in cluster.api.evaluations(job)] == [zlib.crc32(MESH)]


@pytest.mark.parametrize(
    ("objective", "missing"), [("needs_program", "only-on-the-coordinator"), ("needs_package", "simpy")]
)
def test_a_node_that_lacks_something_is_named_with_what_it_lacks(cluster, objective, missing):
    job = cluster.api.ended(cluster.api.submit("gradients", objective=objective, x=[1], sigma=0.1))
    assert job["state"] == "failed"
    assert missing in job["error"]["message"]
    assert "worker-" in job["error"]["message"]


def test_a_gradient_survives_one_node_killed_one_cut_off_and_one_joining(cluster):
    api, (killed, cut_off) = cluster.api, cluster.workers
    for host in cluster.workers:
        host.path("/srv/gate").touch()
        assert not host.path("/srv/gradfan").exists()
    job = api.submit("gradients", objective="spring", **REQUEST)
    poll(lambda: len(runs(killed)) == len(runs(cut_off)) == 3 and len(api.evaluations(job)) == 4)

    killed.kill()
    cut_off.unplug()
    joined = cluster.add_worker("worker-3", "--drain-seconds=1")

    assert api.ended(job)["result"]["gradient"] == pytest.approx(on_one_machine(), rel=1e-12)
    nodes = sorted(run["node"] for run in api.evaluations(job))
    assert nodes == ["worker-1"] * 2 + ["worker-2"] * 2 + ["worker-3"] * (EVALUATIONS - 4)
    assert len(runs(joined)) == EVALUATIONS - 4
    api.wait_for_workers(joined)

    cut_off.plug_in()
    cluster.workers = [cut_off, joined]
    api.wait_for_workers(*cluster.workers)


def test_a_worker_with_the_wrong_token_says_so_and_exits(cluster):
    host = cluster.add_worker("stranger", RAY_AUTH_TOKEN="wrong")
    assert cluster.processes.pop(host).wait(PATIENCE) != 0
    assert "RAY_AUTH_TOKEN" in host.log
    assert "Traceback" not in host.log


def test_a_worker_that_ray_keeps_to_one_machine_as_on_macos_says_so_and_exits(cluster):
    host = cluster.add_worker("mac", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")
    assert cluster.processes.pop(host).wait(PATIENCE) != 0
    assert "clusters only on Linux" in host.log


def test_a_node_with_another_release_is_set_aside_and_named(cluster):
    host = cluster.network.add("outdated")
    release = host.path("/srv/old/gradfan-0.0.1.dist-info")
    release.mkdir(parents=True)
    (release / "METADATA").write_text("Name: gradfan\nVersion: 0.0.1\n")
    command = {**SERVICES["worker"], "command": [*SERVICES["worker"]["command"], "--resource=old=1"]}
    start_service(host, command, cluster.image, PYTHONPATH="/srv/old")
    cluster.api.wait_for_workers(*cluster.workers, host)
    job = cluster.api.submit("evaluations", objective="needs_old_node", points=[[1]])
    poll(lambda: "node outdated cannot run evaluations" in cluster.head.log)
    assert "it has gradfan 0.0.1" in cluster.head.log
    cluster.api.wait_for_workers(*cluster.workers)
    cluster.api.call("POST", f"/v1/jobs/{job}/cancel")
    host.kill()


def test_a_worker_lets_its_run_end_after_sigterm_and_starts_no_other(cluster):
    api, (leaving, staying) = cluster.api, cluster.workers
    for host in cluster.workers:
        host.path("/srv/runs").write_text("earlier\n" * 2)
        host.path("/srv/gate").touch()
    job = api.submit("evaluations", objective="spring", points=[[x, 0, 0] for x in range(4)])
    poll(lambda: len(runs(leaving)) == len(runs(staying)) == 3)

    leaving.signal(cluster.processes[leaving], signal.SIGTERM)
    api.wait_for_workers(staying)
    leaving.path("/srv/gate").unlink()
    assert cluster.processes.pop(cluster.workers.pop(0)).wait(PATIENCE) == 0
    staying.path("/srv/gate").unlink()

    api.ended(job)
    ended = sorted((run["node"], run["attempts"]) for run in api.evaluations(job))
    assert ended == [(leaving.name, 1)] + [(staying.name, 1)] * 3
    assert "still running" not in leaving.log


def test_a_head_that_crashes_is_restarted_and_its_workers_come_back(cluster):
    next(process for process in cluster.head.processes() if process.name() == "gcs_server").kill()
    poll(lambda: not cluster.api.is_ready())
    job = cluster.api.submit("evaluations", objective="deck", points=[[3]])
    assert cluster.api.ended(job)["state"] == "succeeded"
    cluster.api.wait_for_workers(*cluster.workers)


def test_sigterm_leaves_nothing_and_the_logs_are_json_without_secrets(cluster):
    """The worker has a run that never ends, and gives it up when its drain is over."""
    worker = cluster.workers[-1]
    worker.path("/srv/gate").touch()
    begun = len(runs(worker))
    cluster.api.submit("evaluations", objective="spring", points=[[9, 9, 9]])
    poll(lambda: len(runs(worker)) > begun)
    for host in [worker, cluster.head]:
        host.signal(cluster.processes[host], signal.SIGTERM)
        assert cluster.processes[host].wait(PATIENCE) == 0
        assert host.processes() == []
        assert [path.name for path in host.path("/srv/tmp").iterdir() if "work" not in path.name] == []
        assert all(json.loads(line)["message"] for line in host.log.splitlines())
        assert not any(secret in host.log for secret in SECRETS.values())
    assert "still running" in worker.log
