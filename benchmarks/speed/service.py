"""A real `gradfan serve` process to measure."""

import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

import gradfan

CONFIG = Path(__file__).with_name("gradfan.toml")


@dataclass(frozen=True)
class Service:
    url: str
    client: gradfan.Client
    process: psutil.Process
    data_dir: Path

    def gradient(self, objective: str, evaluations: int, seconds: float = 0.0) -> None:
        """One gradient of that many evaluations. The step is too small to change a run's length."""
        self.client.gradient(objective, [seconds] * (evaluations // 8), sigma=1e-9, progress=False)

    def warm(self, objective: str, slots: int) -> None:
        """Until every slot is open and has loaded the objective."""
        while sum(node.slots for node in self.client.cluster().nodes) < slots:
            self.gradient(objective, 8 * slots, 0.02)
        for _ in range(2):
            self.gradient(objective, 8 * slots, 0.03)

    @property
    def megabytes(self) -> float:
        return self.process.memory_info().rss / 1e6


@contextmanager
def serving(slots: int) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder, "log")).open("w") as stderr:
        data_dir = Path(folder, "data")
        options = ["--port", "0", "--slots", str(slots), "--data-dir", str(data_dir)]
        with subprocess.Popen(
            [sys.executable, "-m", "gradfan", "serve", CONFIG, *options], stderr=stderr
        ) as server:
            try:
                while not (listening := re.search(r'listening on (http://[^\s"]+)', log.read_text())):
                    if server.poll() is not None:
                        raise RuntimeError(log.read_text())
                    time.sleep(0.1)
                with gradfan.Client(listening[1]) as client:
                    yield Service(listening[1], client, psutil.Process(server.pid), data_dir)
            finally:
                server.send_signal(signal.SIGINT)
