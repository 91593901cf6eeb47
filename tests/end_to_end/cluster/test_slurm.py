"""The batch script under a real Slurm. The tests share one allocation, until the last uses up its time."""

import math
import os
import re
import shutil

import pytest

from tests.deploy.files import ROOT, SBATCH, SECRETS
from tests.end_to_end.cluster.nodes import (
    EVALUATIONS,
    REQUEST,
    Api,
    install_project,
    on_one_machine,
    poll,
    runs,
)
from tests.end_to_end.cluster.slurm import NODES, Slurm, require_slurm

pytestmark = pytest.mark.cluster
PROJECT = "/srv/gradfan/project"
ENVIRONMENT = {
    "GRADFAN_TOKEN": SECRETS["GRADFAN_TOKEN"],
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


class Allocation:
    def __init__(self, slurm, *options):
        self.slurm = slurm
        options = ["--parsable", "--chdir=/srv", "--cpus-per-task=2", *options]
        self.id = slurm.run("sbatch", *options, SBATCH, f"{PROJECT}/gradfan.toml", **ENVIRONMENT)
        self.api = Api(slurm.login, port=poll(self._port)[1])

    @property
    def output(self):
        path = self.slurm.login.path(f"/srv/slurm-{self.id}.out")
        return path.read_text() if path.exists() else ""

    def offered(self, count):
        """The resources of each worker, once there are so many."""
        poll(lambda: self.api.is_ready() and len(self.api.workers()) == count)
        nodes = [node for node in self.api.get("/v1/cluster")["nodes"] if node["resources"].get("CPU")]
        # The head has taken the plain name of the first node.
        return {node["name"].split()[0]: node["resources"] for node in nodes}

    def evaluate(self, objective, points):
        job = self.api.submit("evaluations", objective=objective, points=points)
        self.api.ended(job)
        return self.api.evaluations(job)

    def final_state(self):
        poll(lambda: self.slurm.state(self.id) not in ("RUNNING", "COMPLETING"))
        return self.slurm.state(self.id)

    def _port(self):
        assert self.slurm.state(self.id) in ("PENDING", "RUNNING"), self.output
        return re.search(r"listening on http://\S+:(\d+)", self.output)


@pytest.fixture(scope="module")
def slurm(network):
    require_slurm()
    started = Slurm(network)
    install_project(started.login)
    project, example = started.login.path(PROJECT), ROOT / "examples" / "mpi"
    shutil.copy(example / "rod.py", project)
    with (project / "gradfan.toml").open("a") as config:
        config.write((example / "gradfan.toml").read_text())
    return started


@pytest.fixture(scope="module")
def allocation(slurm):
    made = Allocation(slurm, "--nodes=2", "--gpus=3", "--mem=1G")
    made.offered(2)
    return made


def test_each_node_offers_what_it_was_allocated(allocation):
    offered = allocation.offered(2)
    assert [offered[node]["GPU"] for node in NODES] == [1, 2]
    assert [(offered[node]["CPU"], offered[node]["memory"]) for node in NODES] == [(2, 2**30)] * 2


def test_a_program_with_two_mpi_ranks_gives_its_gradient(allocation):
    api = allocation.api
    job = api.ended(api.submit("gradients", objective="rod", x=[2, 1], method="central", sigma=1e-4))

    assert job["result"]["gradient"] == pytest.approx([0.5 - math.log(2), math.log(2) - 1], rel=1e-6)
    assert {run["attempts"] for run in api.evaluations(job["id"])} == {1}


@pytest.mark.parametrize("launcher", [0, 1, 2], ids=["Open MPI", "MPICH", "srun"])
def test_a_launcher_starts_its_ranks_on_the_node_that_has_the_runs_folder(allocation, launcher):
    ran = allocation.evaluate("ranks", [[launcher], [launcher + 0.1]])

    assert [run["value"] for run in ran] == [2, 2], ran
    assert len({run["node"] for run in ran}) == 2


def test_mpi_runs_that_share_a_node_are_not_bound_to_its_first_core(allocation):
    """Left to itself, Open MPI binds each to one core, the same one. Four runs fill both nodes."""
    ran = allocation.evaluate("cores", [[1], [2], [3], [4]])

    assert [run["value"] for run in ran] == [len(os.sched_getaffinity(0))] * 4, ran


def test_a_job_that_meets_its_time_limit_is_resubmitted_with_nothing_lost(slurm, allocation):
    """The runs on one node end after Slurm's warning. Those on the other are still going at the limit."""
    api, (prompt, slow) = allocation.api, slurm.hosts
    for host in slurm.hosts:
        host.path("/srv/gate").touch()
    job = api.submit("gradients", objective="spring", **REQUEST)
    poll(lambda: all(len(runs(host)) > 2 for host in slurm.hosts))

    slurm.run("scontrol", "update", f"JobId={allocation.id}", "EndTime=now+120seconds")
    draining = poll(lambda: re.search(r"running evaluations have (\d+) s to end", allocation.output))
    assert int(draining[1]) >= 120
    prompt.path("/srv/gate").unlink()
    poll(
        lambda: sum(run["node"].startswith(prompt.name) for run in api.evaluations(job)) == len(runs(prompt))
    )
    stored = len(api.evaluations(job))
    slurm.run("scontrol", "update", f"JobId={allocation.id}", "EndTime=now+2seconds")
    assert allocation.final_state() == "TIMEOUT"
    before = len(runs(prompt))
    assert stored < before + len(runs(slow)) < EVALUATIONS

    again = Allocation(slurm, "--nodes=1", f"--nodelist={prompt.name}", "--mem-per-cpu=500")
    assert again.api.ended(job)["result"]["gradient"] == pytest.approx(on_one_machine(), rel=1e-12)
    assert len(runs(prompt)) - before == EVALUATIONS - stored
    assert again.offered(1) == {"n1": {"CPU": 2, "memory": 1000 * 2**20}}

    slurm.run("scancel", "--batch", "--signal=USR1", again.id)
    assert again.final_state() == "COMPLETED"
