"""The samples of one gradient, and the stencil that each axis's difference formula stands on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.task import Task
from gradfan_core.sampling.evaluations import NO_RUN, Evaluations, Rounds
from gradfan_core.sampling.probe import Probe
from gradfan_core.sampling.samples import Sampled, Samples
from gradfan_core.sampling.stencil import Stencil, across_pairs


@dataclass(frozen=True, eq=False)
class Formulas:
    """Axis i's slope is Σ_j coefficient[i, j]·(f at ahead[i, j] − f at behind[i, j]).

    Axes may have different numbers of pairs, `m`. Unused columns have the coefficient 0 and `NO_RUN`.
    """

    reach: Floats
    side: Ints
    m: Ints
    coefficient: Floats
    ahead: Ints
    behind: Ints

    @classmethod
    def of(cls, stencil: Stencil, reach: Floats, side: Ints, sampled: Sampled) -> Self:
        ran = ~np.isnan(sampled.offsets[:, 0])
        coefficient = np.where(ran[:, None], stencil.weights / across_pairs(sampled.offsets), 0)
        ahead, behind = np.split(sampled.runs, 2, axis=1)
        return cls(np.where(ran, reach, np.nan), side, ran * stencil.m, coefficient, ahead, behind)

    def updated(self, later: "Formulas", axes: Bools) -> "Formulas":
        width = max(self.ahead.shape[1], later.ahead.shape[1])
        old, new = self._padded(width), later._padded(width)
        return Formulas(
            *(np.where(axes, getattr(new, f.name).T, getattr(old, f.name).T).T for f in fields(self))
        )

    def good_pairs(self, evaluations: Evaluations) -> Ints:
        count: Ints = (evaluations.succeeded(self.ahead) & evaluations.succeeded(self.behind)).sum(axis=1)
        return count

    def slopes(self, evaluations: Evaluations, outputs: Ints) -> Floats:
        """NaN along an axis that lacks a run."""
        ahead, behind = evaluations.values(np.array([self.ahead, self.behind]), outputs).swapaxes(0, 1)
        terms = np.where(self.ahead == NO_RUN, 0, (ahead - behind) * self.coefficient)
        return np.where(self.m > 0, terms.sum(axis=2), np.nan)

    @property
    def gain(self) -> Floats:
        """The deviation of each slope under independent noise of deviation 1."""
        gain: Floats = np.sqrt(2) * np.hypot.reduce(np.abs(self.coefficient), axis=1)
        return gain

    def _padded(self, width: int) -> "Formulas":
        more = ((0, 0), (0, width - self.ahead.shape[1]))
        ahead, behind = (np.pad(runs, more, constant_values=NO_RUN) for runs in (self.ahead, self.behind))
        return Formulas(self.reach, self.side, self.m, np.pad(self.coefficient, more), ahead, behind)


class Differences(Samples):
    """`size` starts as the region's, and grows for a coordinate that is small only because it is near zero.

    `previous` is the earlier gradient, until it proves not to fit. `zoomed` and `widened` mark the axes
    that were searched for a far shorter step, and for a far longer one.
    """

    def __init__(self, task: Task) -> None:
        known = None if task.problem.seeded or task.request.value is None else task.stated_value
        super().__init__(task.region, task.request.max_evaluations, known)
        n = task.region.x.size
        self.task = task
        self.size = task.region.size
        self.previous = task.previous
        self.zoomed, self.widened = np.zeros((2, n), dtype=bool)
        self.formulas = Formulas.of(
            task.stencil, self.size, np.zeros(n, int), Sampled.none(n, 2 * task.stencil.m)
        )

    @property
    def limit(self) -> Floats:
        return self.task.limit(self.size)

    def place(self, stencil: Stencil, reach: Floats) -> tuple[Floats, Ints]:
        return self.region.place(np.minimum(reach, self.limit), self.room(), stencil.m, stencil.central)

    def run_stencil(
        self,
        stencil: Stencil,
        reach: Floats,
        axes: Bools,
        *,
        probes: Sequence[Probe | None] = (),
        centre: bool = False,
        seeds: Ints | int = 0,
        later: int = 0,
    ) -> Rounds[Formulas]:
        """Along `axes`, each as near to its reach as the limit, the bounds and the failed runs allow."""
        reach, side = self.place(stencil, reach)
        offsets = np.where(axes[:, None], stencil.offsets(reach, side), np.nan)
        sampled = yield from self.run(offsets, probes=probes, centre=centre, seeds=seeds, later=later)
        return Formulas.of(stencil, reach, side, sampled)

    def give_up_unless_any_succeeded(self) -> None:
        if self.evaluations.shape is None:
            raise self.evaluations.give_up("every run failed")


def affordable(axes: Bools, cost: Ints | int, budget: float, priority: Floats | None = None) -> Bools:
    """As many of the axes as the budget pays for, those of highest priority first."""
    order = np.arange(axes.size) if priority is None else np.argsort(-np.nan_to_num(priority), kind="stable")
    paid = np.zeros_like(axes)
    paid[order] = np.cumsum((axes * cost)[order]) <= budget
    return axes & paid
