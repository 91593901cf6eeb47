"""Checks a gradient request, and chooses the plan that answers it."""

import numpy as np

from gradfan_core.gradient.differences import differences
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.seeded import seeded_differences
from gradfan_core.gradient.smoothing import check_room, smoothing
from gradfan_core.gradient.task import Task
from gradfan_core.gradient.tuning import PROBE_COST, tuning_cost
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
    expected = min(cost + tuning_cost(task), request.max_evaluations or np.inf)
    steps = seeded_differences(task) if problem.seeded else differences(task)
    return Plan(n, int(expected), PROBE_COST if task.tuned.any() else 1, _quietly(steps))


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
