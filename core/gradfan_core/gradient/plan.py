"""Checks a gradient request, and chooses the plan that answers it."""

import numpy as np

from gradfan_core.gradient.full import full
from gradfan_core.gradient.opening import first_cost
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.seeded import seeded_differences
from gradfan_core.gradient.sequential import sequential
from gradfan_core.gradient.smoothing import check_room, smoothing
from gradfan_core.gradient.task import PILOT_COST, PROBE_COST, Task
from gradfan_core.outputs import Values
from gradfan_core.plan import Plan, Steps
from gradfan_core.problem import Problem


def plan_gradient(request: GradientRequest, problem: Problem) -> Plan[GradientResult]:
    """Raises `InvalidRequest` before anything runs. `request.seed` must be set."""
    with np.errstate(all="ignore"):
        task = Task.check(request, problem)
        n, cost = task.region.x.size, task.least_cost
        if task.random_directions:
            check_room(task)
            return Plan(n, cost, cost, _quietly(smoothing(task)))
    cap = request.max_evaluations or np.inf
    if task.sequential:
        expected = first_cost(task) if request.rtol or request.previous else cap
        return Plan(n, int(min(expected, cap)), PROBE_COST, _quietly(sequential(task)))
    tuned = int(task.tuned.sum())
    expected = cost + (PROBE_COST + PILOT_COST * tuned if tuned else 0)
    steps = seeded_differences(task) if problem.seeded else full(task)
    return Plan(n, int(min(expected, cap)), PROBE_COST if tuned else 1, _quietly(steps))


def _quietly(steps: Steps[GradientResult]) -> Steps[GradientResult]:
    """Runs the steps with floating-point warnings off: NaN marks what is unknown, and overflow is reported.

    The setting must not be in force while the plan waits, because the caller's code runs then.
    """
    values: Values | None = None
    while True:
        try:
            with np.errstate(all="ignore"):
                proposed = next(steps) if values is None else steps.send(values)
        except StopIteration as end:
            result: GradientResult = end.value
            return result
        values = yield proposed
