"""What each kind of simulator offers to the process that hosts it."""

import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from gradfan_core.arrays import Floats
from gradfan_core.outputs import Cause, Failure, Output, Shape, as_output

Simulate = Callable[[Floats, int], object]
"""Runs the simulator at a point, with a seed."""


@dataclass(frozen=True)
class Site:
    """Where a program finds itself on a node.

    Its files are at their own paths below `root`. `scratch` is its alone, and goes when it ends.
    """

    node: str
    root: Path
    scratch: Path
    failed_runs: Path
    output_bytes: int


class Program(Protocol):
    def load(self, site: Site) -> Simulate:
        """Called once, in the host process."""


class RunFailed(Exception):
    """A failure that is already explained, so that our own traceback would only be in the way."""

    def __init__(self, cause: Cause, message: str, output: str = "", exit_code: int | None = None) -> None:
        super().__init__(message)
        self.failure = Failure(cause, message, output, exit_code)


def conform(returned: object, names: tuple[str, ...] | None) -> Output | Failure:
    """What a simulator returned, in the shape and order of its declared outputs if it has any."""
    if isinstance(returned, Failure):
        return returned
    if names is None:
        return as_output(returned)
    if isinstance(returned, Mapping):
        if missing := [name for name in names if name not in returned]:
            given = list(returned)[:20]
            return Failure("output", f"the simulator returned no {missing[0]!r}: it returned {given}")
        returned = {name: returned[name] for name in names}
    output = as_output(returned)
    if isinstance(output, Failure):
        return output
    if isinstance(output, dict):
        numbers = list(output.values())
    else:
        numbers = [output] if isinstance(output, float) else output.tolist()
    if len(numbers) != len(names):
        declared = f"{len(names)} outputs are declared" if len(names) > 1 else "one output is declared"
        return Failure("output", f"the simulator returned {Shape.of(output)}, but {declared}")
    return dict(zip(names, numbers, strict=True)) if len(names) > 1 else numbers[0]


def describe_exit(code: int) -> str:
    """How a process ended, to follow its name in a sentence. A negative code is a signal."""
    if code >= 0:
        return f"exited with code {code}"
    name = signal.Signals(-code).name if -code in set(signal.Signals) else f"signal {-code}"
    hint = "often for want of memory" if name == "SIGKILL" else signal.strsignal(-code)
    return f"was killed by {name} ({hint})"


def describe_timeout(seconds: float) -> str:
    return f"timed out after {seconds:g} s: raise `timeout` if a run may take longer"
