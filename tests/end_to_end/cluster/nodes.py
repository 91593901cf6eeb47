"""gradfan's own programs on the hosts of a test network."""

import os
import shutil
import time
from pathlib import Path

import httpx
import numpy as np

import gradfan
from tests.deploy.files import SECRETS, manifests
from tests.servers import PATIENCE, wait_until

HEAD = "gradfan-ray-head-svc"
RAY_TOKEN = {"RAY_AUTH_TOKEN": SECRETS["RAY_AUTH_TOKEN"]}
REQUEST = {"x": [0.1, 0.2, 0.3], "sigma": 0.1, "m": 2}
EVALUATIONS = 2 * 2 * 3
MESH = bytes(range(251)) * 40_000
"""Too large to travel inside a definition, and no whole number of pieces."""


def on_one_machine():
    """The gradient of the project's "spring"."""
    return gradfan.gradient(lambda x: np.array([1.0, 2, 3]) @ np.cosh(x), workers=map, **REQUEST).gradient


def install_project(host, server_settings=""):
    """Puts the simulators on this host alone, with a .gitignore that names the files they need."""
    folder = host.path("/srv/gradfan/project")
    shutil.copytree(Path(__file__).with_name("project"), folder, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / ".gitignore").write_text("*.txt\n*.in\ngate.py\n")
    (folder / "mesh").write_bytes(MESH)
    config = folder / "gradfan.toml"
    config.write_text(config.read_text().replace("[server]\n", f"[server]\n{server_settings}\n"))
    program = host.path("/srv/bin/only-on-the-coordinator")
    program.parent.mkdir()
    program.symlink_to(shutil.which("true"))


def start_service(host, service, scripts, **environment):
    """Runs a service of docker-compose.yml with the programs in `scripts`."""
    path = os.pathsep.join([str(scripts), "/srv/bin", os.defpath, "/usr/sbin"])
    return host.start(service["command"], {**service["environment"], "PATH": path, **environment})


def start_pod(network, server_settings=""):
    """Runs the command of the Kubernetes Deployment: a coordinator on a host of its own, away from `HEAD`."""
    host = network.add("coordinator")
    install_project(host, server_settings)
    (container,) = manifests()["Deployment"]["spec"]["template"]["spec"]["containers"]
    host.start(container["command"], SECRETS)
    return Api(host)


def runs(host):
    """The points at which "spring" has begun to run on the host."""
    path = host.path("/srv/runs")
    return path.read_text().splitlines() if path.exists() else []


class Api:
    """The coordinator that runs on a host."""

    def __init__(self, host, port=8000):
        self._host, self._url = host, f"http://127.0.0.1:{port}"

    def call(self, method, path, **options):
        headers = {"Authorization": f"Bearer {SECRETS['GRADFAN_TOKEN']}"}
        options |= {"headers": headers, "timeout": PATIENCE, "trust_env": False, "verify": False}
        return self._host.call(httpx.request, method, self._url + path, **options)

    def get(self, path, **params):
        return self.call("GET", path, params=params).raise_for_status().json()

    def is_ready(self):
        try:
            return self.call("GET", "/readyz").is_success
        except httpx.ConnectError:
            return False

    def workers(self):
        return {node["name"] for node in self.get("/v1/cluster")["nodes"] if node["resources"].get("CPU")}

    def wait_for_workers(self, *hosts):
        poll(lambda: self.is_ready() and self.workers() == {host.name for host in hosts})

    def submit(self, route, **request):
        return self.call("POST", f"/v1/{route}", json=request).raise_for_status().json()["id"]

    def ended(self, job):
        status = self.get(f"/v1/jobs/{job}", wait=PATIENCE - 10)
        assert status["ended"], status
        return status

    def evaluations(self, job):
        return self.get(f"/v1/jobs/{job}/evaluations")["evaluations"]


def poll(condition):
    """Slower than `wait_until`, to leave the cores to the nodes."""
    return wait_until(lambda: condition() or time.sleep(0.2))
