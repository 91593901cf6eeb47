"""The minimisation plan."""

import math

import numpy as np

from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.minimization.request import MinimizationRequest
from gradfan_core.minimization.result import Iterate, MinimizationResult, Status
from gradfan_core.plan import Plan, Round, Steps
from gradfan_core.points import SEEDS, Points, describe
from gradfan_core.problem import Domain, Problem, locate


def plan_minimization(request: MinimizationRequest, problem: Problem) -> Plan[MinimizationResult]:
    domain = locate(problem, request.x, request.bounds)
    if len(problem.outputs or ()) > 1:
        raise InvalidRequest("only one number can be minimised, but the objective has several outputs")
    n = domain.x.size
    return Plan(n, 10 * (2 * n + 12), 12, _descend(request, problem, domain))


def _descend(request: MinimizationRequest, problem: Problem, domain: Domain) -> Steps[MinimizationResult]:
    assert request.seed is not None
    seed, x, n = request.seed % SEEDS * problem.seeded, domain.x, domain.x.size
    slots = request.slots or 2 * n + 12
    values = yield Round(Points.whole(x, seed))
    if not values.ok[0]:
        raise JobFailed(f"the start {describe(x, domain.names)} failed: {values.failures[0].explain()}")
    fun, rounds, nfev, inverse = float(values.table[0, 0]), 1, 1, np.eye(n)
    history: list[Iterate] = []
    jac, step = np.full(n, np.nan), np.zeros(n)

    def result(status: Status) -> MinimizationResult:
        nan = np.full(n, np.nan)
        spent = (len(history), nfev, rounds, request.seed or 0)
        return MinimizationResult(x, fun, jac, nan, np.nan, status, status, *spent, domain.names, (*history,))

    cost = math.ceil(2 * n / slots) + math.ceil(12 / slots)
    while rounds + cost <= request.max_rounds:
        if nfev + 2 * n + 12 > (request.max_evaluations or math.inf):
            return result("max_evaluations")
        t = 1e-4 * np.maximum(abs(x), 0.01)
        ends = np.clip([x + t, x - t], domain.lower, domain.upper)
        stencil = Points.along_axes(x, np.tile(np.arange(n), 2), ends.ravel(), seed)
        f = (yield Round(stencil, 12, result("running"))).table[:, 0]
        old, jac = jac, np.nan_to_num((f[:n] - f[n:]) / np.maximum(ends[0] - ends[1], 1e-300))
        if (curve := step @ (jac - old)) > 0:
            turn = np.eye(n) - np.outer(step, jac - old) / curve
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / curve
        trials = np.clip(x - np.outer(4 * 0.3 ** np.arange(12), inverse @ jac), domain.lower, domain.upper)
        f = np.nan_to_num((yield Round(Points.whole(trials, seed), 0, result("running"))).table[:, 0], nan=np.inf)
        rounds, nfev = rounds + cost, nfev + 2 * n + 12
        if f.min() >= fun:
            return result("stalled")
        step, x, fun = trials[f.argmin()] - x, trials[f.argmin()], float(f.min())
        history.append(Iterate(rounds, nfev, fun, float(np.linalg.norm(jac)), x))
    return result("max_rounds")
