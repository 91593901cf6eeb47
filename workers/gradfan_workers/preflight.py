"""Finds at start-up the Python objectives that cannot be imported."""

import os
import socket
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from gradfan_core.errors import ConfigError
from gradfan_workers.definition import Definition
from gradfan_workers.runner import Runner

_OUTPUT_BYTES = 2**14


def preflight(definitions: Sequence[Definition]) -> None:
    """Raises `ConfigError` with the user's traceback.

    Commands and UM-Bridge models are not tried, since they may be there for the workers only.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        try:
            python = [definition for definition in definitions if definition.spec.python]
            problems = list(threads.map(lambda definition: _problem(definition, stop), python))
        finally:
            stop.set()  # After Ctrl-C, a slow import is not waited for.
    if any(problems):
        raise ConfigError("\n\n".join(filter(None, problems)))


def _problem(definition: Definition, stop: threading.Event) -> str | None:
    runner = Runner(node=socket.gethostname(), environment=os.environ, output_bytes=_OUTPUT_BYTES)
    with closing(runner):
        failure = runner.load(definition, stop)
    if failure is None:
        return None
    return f"objectives.{definition.name}.python = {definition.spec.python!r}: {failure.explain(lines=40)}"
