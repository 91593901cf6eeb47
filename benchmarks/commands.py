"""One run of a command objective, as a slot makes it, with no cluster."""

import contextlib
import math
import os
import threading
from pathlib import Path
from typing import Any

from gradfan_core.points import Points
from gradfan_workers.definition import load_objective
from gradfan_workers.runner import Runner
from gradfan_workers.spec import ObjectiveSpec


def run_once(keys: dict[str, Any], folder: Path, x: list[float]) -> Any:
    """The answer, or a `Failure`. The run is made under `folder`/work."""
    definition = load_objective("model", ObjectiveSpec.model_validate(keys), folder)
    environment = {**os.environ, "GRADFAN_WORK_DIR": str(folder / "work")}
    with contextlib.closing(Runner(node="here", environment=environment, output_bytes=4096)) as runner:
        (outcome,) = runner.run(definition, Points.whole([x], 0), math.inf, threading.Event())
    return outcome.answer
