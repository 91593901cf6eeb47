"""The runs of a check, and where they are placed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from gradfan._api.client import Client
from gradfan._check.report import series_in
from gradfan_core.arrays import Bools, Floats
from gradfan_core.errors import JobFailed
from gradfan_core.jobs import Evaluation
from gradfan_core.outputs import Cause, Failure
from gradfan_core.points import SEEDS, describe
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.region import Region

NEAR, FAR = 0.01, 0.3
"""Shares of a parameter's size: a step that any simulator should bear, and one that any effect shows at."""
_LINE = NEAR * np.e / 3
"""The probe's length. It is no round number, so that its points have many digits even if x has few."""
_REPEATS = 3
_SHORT = 1e-4
"""A number rounded to this share of its size has five digits, and fits a field of ten characters."""
_ROUND_OFF = 1e-9
"""A sum of many doubles is good to about this share of its terms. An output that small is a zero."""


@dataclass(frozen=True)
class Neighbours:
    """The values around x, with a row for each run.

    `along` is at the points of `line`, which lie at `offsets` and have as many digits as a gradient's.
    The others are at short numbers: `rounded` at x, `moved` one of `axes` away, and `joint` all of them away.
    """

    first: Floats
    repeats: Floats
    offsets: Floats
    line: Floats
    along: Floats
    axes: list[int]
    moved: Floats
    rounded: Floats
    joint: Floats


class Trial:
    """Runs points, all with the same seed but for repeats, and keeps every run."""

    def __init__(self, client: Client, objective: str, region: Region, progress: bool | None) -> None:
        self.client, self.objective, self.region, self.progress = client, objective, region, progress
        self.seed = int(np.random.default_rng().integers(SEEDS))
        self.runs: list[Evaluation] = []
        self.names = ["f"]

    def run(self, points: Sequence[Floats]) -> Floats:
        """A row for each point, which is all NaN if it failed."""
        failed = np.full((len(points), len(self.names)), np.nan)
        if not points:
            return failed
        job = self.client.submit_evaluation(self.objective, points, seed=self.seed)
        try:
            result = job.result(progress=self.progress)
        except KeyboardInterrupt:
            job.cancel()
            raise
        except JobFailed:
            runs = job.evaluations()
            if not any(run.cause for run in runs):
                raise
            self.runs += runs
            return failed
        table = result.values.reshape(len(points), -1)
        if self.runs and table.shape[1] != len(self.names):
            raise JobFailed(f"the simulator returned {len(self.names)} numbers, and then {table.shape[1]}")
        self.runs += job.evaluations()
        unnamed = ["f"] if result.values.ndim == 1 else [f"f[{index}]" for index in range(table.shape[1])]
        self.names = list(result.outputs or unnamed)
        return table

    def run_neighbours(self, first: Floats, axes: list[int]) -> Neighbours:
        """One round. A point that is wanted twice, as when there is one parameter, is run once."""
        region = self.region
        probe = Probe.wide(region, _LINE * region.size)
        offsets = np.zeros(0) if probe is None else probe.offsets
        line = (
            np.zeros((0, region.x.size))
            if probe is None
            else region.coordinates(np.outer(probe.direction, offsets)).T
        )
        everywhere = np.flatnonzero(region.free).tolist()
        wanted = [
            *line,
            *(self.moved([axis], NEAR) for axis in axes),
            self.rounded(region.x),
            self.moved(everywhere, NEAR),
        ]
        new = {point.tobytes(): point for point in wanted if (point != region.x).any()}
        table = self.run([*[region.x] * _REPEATS, *new.values()])
        rows = dict(zip(new, table[_REPEATS:], strict=True))
        values = np.array([rows.get(point.tobytes(), first) for point in wanted])
        along, moved, (rounded, joint) = np.split(values, [len(line), len(line) + len(axes)])
        return Neighbours(first, table[:_REPEATS], offsets, line, along, axes, moved, rounded, joint)

    def moved(self, axes: list[int], share: float, *, back: bool = False) -> Floats:
        """x in short numbers, with each of `axes` moved about that share of its size.

        Each moves to the side that has more room or, with `back`, to the other.
        """
        region = self.region
        is_up = (region.room[1] >= region.room[0]) != back
        room = np.where(is_up, region.room[1], region.room[0])
        length = np.minimum(np.maximum(share * region.size, region.grain(share * region.size)), room / 2)
        step = np.where(is_up, length, -length)
        target = self._on_grid(region.coordinates(step[:, None])[:, 0], length / 2)
        return np.where(np.isin(np.arange(step.size), axes), target, self.rounded(region.x))

    def rounded(self, point: Floats) -> Floats:
        return self._on_grid(point, _SHORT * self.region.size)

    def _on_grid(self, point: Floats, spacing: Floats) -> Floats:
        """Each entry rounded to the power of ten below `spacing`."""
        places = np.nan_to_num(-np.floor(np.log10(spacing)), posinf=400).astype(int).tolist()
        return self.region.written(np.array(list(map(round, point.tolist(), places))))

    def largest_in_series(self, sizes: Floats) -> Floats:
        """For the entries of a series, the size of its largest: one that passes through zero is not small."""
        largest = sizes.copy()
        for members in series_in(self.names):
            largest[members] = np.fmax.reduce(sizes[members])
        return largest

    @staticmethod
    def is_round_off(sizes: Floats, values: Floats) -> Bools:
        is_small: Bools = sizes <= _ROUND_OFF * np.fmax.reduce(np.abs(values))
        return is_small

    def describe(self, point: Floats) -> str:
        return describe(point, self.region.domain.names)

    def explain(self, run: Evaluation) -> str:
        failure = Failure(cast(Cause, run.cause), run.error or "", run.output or "", folder=run.folder)
        return f"{self.describe(np.array(run.x))}: {failure.explain()}"
