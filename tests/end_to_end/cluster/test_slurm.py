"""The batch script on one host, with a stand-in for `srun` that runs its command there."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from tests.deploy.files import SBATCH, SECRETS
from tests.end_to_end.cluster.nodes import REQUEST, Api, install_project, on_one_machine, poll
from tests.servers import PATIENCE

pytestmark = pytest.mark.cluster
SRUN = '#!/bin/sh\nwhile [ "$1" != gradfan ]; do shift; done\nexec "$@"\n'


def test_the_script_offers_its_allocation_and_drains_before_the_time_limit(network):
    host = network.add("coordinator")
    install_project(host)
    host.path("/srv/bin/srun").write_text(SRUN)
    host.path("/srv/bin/srun").chmod(0o755)
    allocation = {"SLURMD_NODENAME": host.name, "SLURM_CPUS_PER_TASK": "1", "SLURM_MEM_PER_CPU": "500"}
    path = os.pathsep.join(["/srv/bin", str(Path(sys.executable).parent), os.defpath])
    script = host.start(
        [SBATCH, "/srv/gradfan/project/gradfan.toml"],
        {**allocation, "PATH": path, "GRADFAN_TOKEN": SECRETS["GRADFAN_TOKEN"]},
    )
    api = Api(host, port=poll(lambda: re.search(r"listening on http://\S+:(\d+)", host.log))[1])

    job = api.ended(api.submit("gradients", objective="spring", **REQUEST))
    assert job["result"]["gradient"] == pytest.approx(on_one_machine(), rel=1e-12)
    assert {"CPU": 1, "memory": 500 * 2**20} in [
        node["resources"] for node in api.get("/v1/cluster")["nodes"]
    ]

    host.signal(script, signal.SIGUSR1)
    assert script.wait(PATIENCE) == 0
    assert "draining" in host.log
