"""What the iteration needs of a local model: `QuasiNewton` without constraints, and `Sqp` with them."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.stencil import Frame


@dataclass(eq=False)
class Sample:
    """A point that has been run, with its derivatives if a stencil was run around it.

    `support` counts the runs right beside it that gave the same values, less those that did not.
    `repeats` holds the values of those among them that differ from it by noise alone.
    """

    point: Floats
    values: Floats
    derivatives: Derivatives | None = None
    support: int = 0
    support_needed: int = 1
    repeats: list[Floats] = field(default_factory=list)

    @property
    def mean(self) -> Floats:
        mean: Floats = self.values + sum(each - self.values for each in self.repeats) / (
            1 + len(self.repeats)
        )
        return mean

    @property
    def has_run(self) -> bool:
        return bool(np.isfinite(self.values).all())

    @property
    def lacking(self) -> int:
        return max(self.support_needed - self.support, 0)

    @property
    def confirmed(self) -> bool:
        return not self.lacking


@dataclass(frozen=True)
class Optimality:
    """The first-order conditions at a stencil's centre.

    `lagrangian` is f + multipliers·c, whose gradient is zero at a minimum. The multipliers are zero but for
    constraints that are at a limit. Along each column of `tangents` those stay there, and the Lagrangian has
    the given `curvature`. The columns are lengths along the stencil's directions. `pull` is the length of the
    objective's own gradient.
    """

    lagrangian: Derivatives
    multipliers: Floats
    violated: Bools
    tangents: Floats | None
    curvature: Floats
    pull: float = 0.0


class Search(Protocol):
    """Steps from `origin`. Lengths are in the coordinates' sizes."""

    origin: Sample

    def distance(self, point: Floats) -> float: ...

    def gain(self, point: Floats) -> float:
        """The decrease of the merit that the model expects at one of its own steps."""

    def likeliest(self, radius: float) -> Floats:
        """The model's best point within the radius."""

    def trials(self, radius: float, count: int, rng: np.random.Generator) -> Floats:
        """Up to `count` steps, of lengths spread around the likeliest one's."""

    def holding(self, axis: int, radius: float) -> Floats:
        """The move to the model's best point if that coordinate stays where it is."""

    def restored(self, points: Floats) -> Floats:
        """Each point, moved to where the model expects the constraints to hold."""


class Model(Protocol):
    weights: Floats
    """How much an error in each output's gradient matters to the next step."""
    poles: Bools
    """For each output, the coordinates along which it has lately bent as if it had a pole at zero."""

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        """The directions in which to measure next, and each output's expected curvature along them."""

    def along_axes(self, size: Floats) -> Floats:
        """Each output's second derivatives, per `size` squared. NaN until something is known."""

    def learn(self, centre: Sample, derivatives: Derivatives) -> None: ...

    def search(self, best: Sample, radius: float) -> Search: ...

    def optimality(self, derivatives: Derivatives) -> Optimality: ...

    def violated(self, sample: Sample) -> Bools:
        """The constraints that are beyond a limit by more than noise or rounding explains."""

    def removable(self) -> float:
        """The share of the best point's violation that a step within the bounds is expected to remove."""

    def prices(self, sample: Sample) -> tuple[Floats, Bools]:
        """Each constraint's multiplier as the result gives it, and whether it binds."""
