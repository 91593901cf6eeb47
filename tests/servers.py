"""A real `gradfan serve` process, for tests to call, kill and restart."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from signal import SIGINT, SIGKILL

import httpx
import psutil

OBJECTIVES = Path(__file__).parent / "objectives" / "gradfan.toml"
PATIENCE = 120


def wait_until(condition, seconds=PATIENCE):
    """The first true value of `condition()`."""
    deadline, pause = time.monotonic() + seconds, 0.02
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
        pause = min(1.2 * pause, 0.15)
    return value


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def with_small_disk(folder, megabytes):
    """The start of a command that alone sees a disk of that size at `folder`. None if that is not allowed."""
    mount = f'mount -t tmpfs -o size={megabytes}m small "$0" && exec "$@"'
    launcher = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, folder]
    is_allowed = shutil.which("unshare") and subprocess.run([*launcher, "true"]).returncode == 0
    return launcher if is_allowed else None


class Server:
    """`http` is a client for `url` that carries the token. A restart keeps the port and the data folder."""

    def __init__(
        self, folder, config=OBJECTIVES, *, slots=2, token=None, arguments=(), environment=None, launcher=()
    ):
        """`launcher` is a command that ends by replacing itself with the command that follows it."""
        self._launcher = launcher
        self.folder, self.config, self.token = Path(folder), Path(config), token
        self.data_dir = self.folder / "data"
        self.port = 0
        self.process = self.http = None
        self._log = self.folder / "server.log"
        self._descendants = set()
        self._arguments = [*(["--slots", str(slots)] if slots else []), *map(str, arguments)]
        self._environment = {
            **{name: value for name, value in os.environ.items() if not name.startswith("GRADFAN_")},
            **({"GRADFAN_TOKEN": token} if token else {}),
            "GRADFAN_WORK_DIR": str(self.folder / "work"),
            "TEST_TRACES": str(self.folder),
            **(environment or {}),
        }

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def log(self):
        """All that it has written to stdout and stderr, over every restart."""
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def start(self, *, ready=True):
        """Returns once it listens and, if `ready`, once Ray is up too."""
        earlier = len(self.log)
        command = [sys.executable, "-m", "gradfan", "serve", str(self.config), "--port", str(self.port)]
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self._launcher, *command, "--data-dir", str(self.data_dir), *self._arguments],
                env=self._environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        listening = self._wait(lambda: re.search(r"listening on http://\S+:(\d+)", self.log[earlier:]))
        self.port = int(listening[1])
        if self.http is None:
            headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
            self.http = httpx.Client(base_url=self.url, headers=headers, timeout=PATIENCE, trust_env=False)
        if ready:
            self._wait(lambda: self.http.get("/readyz").is_success)
        return self

    def signal(self, number):
        """SIGINT goes to the whole process group, as Ctrl-C does."""
        if self.process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                self._descendants.update(psutil.Process(self.process.pid).children(recursive=True))
            (os.killpg if number == SIGINT else os.kill)(self.process.pid, number)

    def stop(self, number=SIGINT):
        """Returns the exit code."""
        self.signal(number)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.stop(SIGKILL)

    def restart(self, *, ready=True):
        """Kills it first if it still runs."""
        self.kill()
        return self.start(ready=ready)

    def survivors(self):
        """The processes that it had when it was signalled, and that still run."""
        return [process for process in self._descendants if is_alive(process)]

    def close(self):
        if self.http is not None:
            self.http.close()
        if self.process is None:
            return
        try:
            self.stop()
        finally:
            self.kill()
            for process in self.survivors():
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()

    def run(self, route, **request):
        """The ended job of a request to "gradients", "evaluations", "minimizations" or "fits"."""
        response = self.http.post(f"/v1/{route}", params={"wait": PATIENCE - 10}, json=request)
        assert response.status_code == 200, response.text
        return response.json()

    def submit(self, route, **request):
        """The new job's id."""
        response = self.http.post(f"/v1/{route}", json=request)
        assert response.is_success, response.text
        return response.json()["id"]

    def job(self, job_id, wait=0):
        return self.http.get(f"/v1/jobs/{job_id}", params={"wait": wait}).raise_for_status().json()

    def calls(self, objective):
        """{"x", "pid"} for each run that "logged", "slow" or "gated" has begun."""
        path = self.folder / f"{objective}.jsonl"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return [json.loads(line) for line in lines]

    def wait_at_gate(self, gate):
        """The process of a run of "gated" near x = [gate], once there is one."""
        calls = self._wait(lambda: [call for call in self.calls("gated") if round(call["x"][0]) == gate])
        return psutil.Process(calls[-1]["pid"])

    def open_gate(self, gate):
        (self.folder / f"gate-{gate}").touch()

    def _wait(self, condition):
        def while_running():
            assert self.process.poll() is None, f"the server exited:\n{self.log}"
            return condition()

        return wait_until(while_running)
