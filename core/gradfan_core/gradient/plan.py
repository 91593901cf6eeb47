"""Checks a gradient request, and chooses the plan that answers it."""

import numpy as np

from gradfan_core.arrays import from_json
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.plan import Plan, Round, Steps
from gradfan_core.points import Points, describe
from gradfan_core.problem import Domain, Problem, locate


def plan_gradient(request: GradientRequest, problem: Problem) -> Plan[GradientResult]:
    domain = locate(problem, request.x, request.bounds)
    n = domain.x.size
    if isinstance(request.sigma, list) and len(request.sigma) != n:
        raise InvalidRequest(f"sigma has {len(request.sigma)} entries, but x has {n}")
    return Plan(n, 2 * request.m * n, 1, _steps(request, problem, domain))


def _steps(request: GradientRequest, problem: Problem, domain: Domain) -> Steps[GradientResult]:
    x, m, n = domain.x, request.m, domain.x.size
    sigma = np.array(request.sigma, dtype=float) * np.ones(n)
    sigma = np.where(np.isnan(sigma), 1e-3 * np.where(x == 0, 1, abs(x)), sigma)
    t = request.span * np.arange(1, m + 1) / m
    a = t**2 * np.exp(-(t**2) / 2) * np.where(np.arange(m) == m - 1, 1, 2)
    at = np.clip(x[:, None] + sigma[:, None] * np.r_[t, -t], domain.lower[:, None], domain.upper[:, None])
    values = yield Round(Points.along_axes(x, np.repeat(np.arange(n), 2 * m), at.ravel()))
    if values.shape is None:
        raise JobFailed(f"every run failed. Near {describe(x)}: {values.failures[0].explain()}")
    y = values.table.T.reshape(-1, n, 2 * m)
    weights = a / a.sum() / (at[:, :m] - at[:, m:])
    gradient = ((y[..., :m] - y[..., m:]) * weights).sum(-1)
    noise = np.array(request.noise, dtype=float).reshape(-1, 1)
    variance = 2 * noise**2 * (weights**2).sum(-1) * np.ones_like(gradient)
    if values.shape.scalar:
        gradient, variance = gradient[0], variance[0]
    assert request.seed is not None
    return GradientResult(
        from_json(gradient), from_json(2 * variance**0.5), from_json(variance),
        None if request.noise is None else variance.sum(-1), None, None, "unknown", from_json(sigma), None,
        ("ok",) * n, (), 2 * m * n, 1, request.seed, from_json(x), request.method, domain.names,
        values.shape.names or problem.outputs,
    )  # fmt: skip
