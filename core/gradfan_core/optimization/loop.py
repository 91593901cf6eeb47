"""The loop of a trust-region method on a cluster: propose a batch, run it, update the model."""

from typing import Protocol

from gradfan_core.optimization.budget import Budget
from gradfan_core.outputs import Values
from gradfan_core.plan import R, Round, Steps
from gradfan_core.points import Points


class Method(Protocol[R]):
    def conclusion(self) -> R | None:
        """The result, if there is a reason to stop. It is asked once before each batch."""

    def propose(self) -> Points | None:
        """The next batch, within the budget. None if that allows nothing useful."""

    def absorb(self, values: Values) -> None:
        """Takes the values of the last batch."""

    def interim(self) -> R:
        """What the job shows while the batch runs, and keeps if it is cancelled."""

    def capped(self) -> R:
        """The result when the budget has run out."""

    def expected(self) -> int:
        """A guess at the evaluations that follow the batch."""


def iterate(method: Method[R], budget: Budget) -> Steps[R]:
    while (result := method.conclusion()) is None:
        if (points := method.propose()) is None:
            return method.capped()
        interim = method.interim()
        budget.spend(points)
        method.absorb((yield Round(points, method.expected(), interim)))
    return result
