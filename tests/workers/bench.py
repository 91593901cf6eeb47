"""A folder of simulator files, and a real runner for the objectives defined on them."""

import math
import os
import textwrap
import threading

import psutil

from gradfan_core.points import Points
from gradfan_workers.definition import load_objective
from gradfan_workers.runner import Runner
from gradfan_workers.spec import ObjectiveSpec
from tests.servers import is_alive

OUTPUT_BYTES = 4096


class Bench:
    def __init__(self, root):
        self.root, self.folder, self.work = root, root / "project", root / "work"
        self.folder.mkdir()
        self.stop = threading.Event()
        self.environment = {
            **os.environ,
            "GRADFAN_WORK_DIR": str(self.work),
            "GRADFAN_TOKEN": "our secret",
            "RAY_AUTH_TOKEN": "Ray's secret",
            "PIDS": str(root / "pids"),
        }
        self.runner = Runner(node="node-7", environment=self.environment, output_bytes=OUTPUT_BYTES)

    def close(self):
        self.runner.close()

    def write(self, name, content, executable=False):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            content if isinstance(content, bytes) else textwrap.dedent(content).lstrip().encode()
        )
        if executable:
            path.chmod(0o755)
        return path

    def define(self, **keys):
        return load_objective("model", ObjectiveSpec.model_validate(keys), self.folder)

    def python(self, source, **keys):
        """The function `f` of this source."""
        self.write("model.py", source)
        return self.define(python="model.py:f", **keys)

    def shell(self, script, **keys):
        return self.define(command=["sh", "-c", script], **keys)

    def run(self, definition, *points, seed=0, budget=math.inf):
        """The outcomes. A point that is a number has that one entry."""
        vectors = [point if isinstance(point, list) else [point] for point in points or [0]]
        return self.runner.run(definition, Points.whole(vectors, seed), budget, self.stop)

    def answers(self, definition, *points, seed=0):
        return [outcome.answer for outcome in self.run(definition, *points, seed=seed)]

    def answer(self, definition, point=0, seed=0):
        (answer,) = self.answers(definition, point, seed=seed)
        return answer

    def pids(self):
        """The process ids that simulators have added to the file $PIDS."""
        path = self.root / "pids"
        return [int(line) for line in path.read_text().split()] if path.exists() else []

    def survivors(self):
        return [pid for pid in self.pids() if _runs(pid)]


def _runs(pid):
    try:
        return is_alive(psutil.Process(pid))
    except psutil.NoSuchProcess:
        return False
