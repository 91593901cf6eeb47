"""The kinds of job, each with its request, its result and its plan."""

from collections.abc import Callable, Mapping
from typing import Any

from gradfan_core.errors import InvalidRequest
from gradfan_core.evaluation import EvaluationRequest, EvaluationResult, plan_evaluation
from gradfan_core.gradient.plan import plan_gradient
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.result import GradientResult
from gradfan_core.jobs import Kind
from gradfan_core.optimization.fit.plan import plan_fit
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.optimization.fit.result import FitResult
from gradfan_core.optimization.minimize.plan import plan_minimization
from gradfan_core.optimization.minimize.request import MinimizationRequest
from gradfan_core.optimization.minimize.result import MinimizationResult
from gradfan_core.plan import Plan
from gradfan_core.problem import Problem
from gradfan_core.requests import Request

REQUESTS: dict[Kind, type[Request]] = {
    "gradient": GradientRequest,
    "evaluation": EvaluationRequest,
    "minimization": MinimizationRequest,
    "fit": FitRequest,
}
RESULTS: dict[Kind, type] = {
    "gradient": GradientResult,
    "evaluation": EvaluationResult,
    "minimization": MinimizationResult,
    "fit": FitResult,
}
_PLANNERS: dict[Kind, Callable[[Any, Problem], Plan[Any]]] = {
    "gradient": plan_gradient,
    "evaluation": plan_evaluation,
    "minimization": plan_minimization,
    "fit": plan_fit,
}


def kind_of(request: Request) -> Kind:
    return next(kind for kind, model in REQUESTS.items() if isinstance(request, model))


def parse_request(kind: str, fields: Mapping[str, Any]) -> Request:
    """Raises `InvalidRequest`, also for a kind that only a later release knows."""
    for known, model in REQUESTS.items():
        if known == kind:
            return model.parse(fields)
    raise InvalidRequest(f"this release of gradfan cannot run a job of the kind {kind!r}")


def make_plan(request: Request, problem: Problem) -> Plan[Any]:
    """Draws a seed if the request has none. Raises `InvalidRequest` before anything has run."""
    return _PLANNERS[kind_of(request)](request.with_seed(), problem)
