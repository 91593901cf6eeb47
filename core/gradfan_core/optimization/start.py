"""The first batch of an optimisation, whose first point is the start."""

from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np

from gradfan_core.errors import JobFailed
from gradfan_core.optimization.budget import Budget
from gradfan_core.outputs import Values
from gradfan_core.plan import Round
from gradfan_core.points import Points, describe

_REPEATS = 8
"""Of a start whose neighbours run. If half of all runs fail, one job in 500 still fails at its start."""
_REPEATS_ALONE = 3
"""Of a start where nothing has run, which is far more often a broken simulator than a flaky one."""


def run_start(
    points: Points, budget: Budget, later: int, names: Sequence[str] | None, *, seeded: bool
) -> Generator[Round, Values, Values]:
    """Runs the points, and the first again while it fails. Raises `JobFailed` if it never gives a value.

    The repeats follow each other, so that a flaky simulator costs no more runs than it must. A seeded
    simulator is not repeated: that would take another seed, and so be another function.
    """
    budget.spend(points)
    values = yield Round(points, later)
    if values.ok[0]:
        return values
    repeats = 0 if seeded else _REPEATS if values.ok.any() else _REPEATS_ALONE
    for repeat in range(1, repeats + 1):
        if not budget.left:
            break
        again = replace(points.take([0]), seed=np.array([repeat]))
        budget.spend(again)
        repeated = yield Round(again, later)
        if repeated.ok[0]:
            table = np.full((len(points), repeated.table.shape[1]), np.nan)
            table[values.ok], table[0] = values.table[values.ok], repeated.table[0]
            failures = {index: failure for index, failure in values.failures.items() if index}
            return replace(repeated, table=table, failures=failures)
    start = describe(points.vector(0), names)
    raise JobFailed(f"the run at the start, {start}, failed: {values.failures[0].explain()}")
