"""Tells a run with a stray NaN, which is worth a retry, from one that lacks what every run lacks."""

import math

import numpy as np

from gradfan_core.outputs import Output


class MissingOutputs:
    """One job's. It decides only what is retried: `tabulate` decides what has failed."""

    def __init__(self) -> None:
        self._in_every_run: set[str | int] | None = None

    def are_unusual(self, output: Output) -> bool:
        """Takes note of the output. With nothing to compare it with, any NaN is unusual."""
        nans, usual = _nans(output), self._in_every_run
        self._in_every_run = nans if usual is None else nans & usual
        return bool(nans - (usual or set()))


def _nans(output: Output) -> set[str | int]:
    if isinstance(output, dict):
        return {name for name, number in output.items() if math.isnan(number)}
    return set() if isinstance(output, float) else set(np.flatnonzero(np.isnan(output)).tolist())
