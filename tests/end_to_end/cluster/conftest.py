import contextlib
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from tests.deploy.files import ROOT, dockerfile
from tests.end_to_end.cluster.network import Network, require_namespaces
from tests.end_to_end.cluster.nodes import HEAD
from tests.end_to_end.cluster.slurm import NODES
from tests.end_to_end.test_install import ENVIRONMENT, PROJECT, link_packages

HOSTS = ["coordinator", HEAD, "worker-1", "worker-2", "worker-3", "stranger", "mac", "outdated", *NODES]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The logs of its hosts are in its folder."""
    require_namespaces()
    with contextlib.closing(Network(tmp_path_factory.mktemp("network"), HOSTS)) as made:
        yield made


@pytest.fixture(scope="session")
def image(tmp_path_factory):
    """The `bin` of a new venv in which the Dockerfile's COPY and pip steps were run.

    It has the declared dependencies, linked from the tests' own so that nothing is downloaded, and no others.
    """
    require_namespaces()
    home, build, tools = map(tmp_path_factory.mktemp, ("image", "build", "tools"))
    venv.create(home, symlinks=True)
    link_packages(
        PROJECT["project"]["dependencies"], Path(sysconfig.get_path("purelib", "venv", {"base": home}))
    )
    link_packages(PROJECT["build-system"]["requires"], tools)
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python"]
    for instruction, *words in dockerfile():
        if instruction == "COPY":
            for source in words[:-1]:
                (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(
                    ROOT / source, build / words[-1]
                )
        elif instruction == "RUN" and words[0] == "pip":
            offline = [*pip, *words[1:], "--no-index", "--no-build-isolation"]
            subprocess.run(offline, cwd=build, env=ENVIRONMENT | {"PYTHONPATH": str(tools)}, check=True)
    return home / "bin"
