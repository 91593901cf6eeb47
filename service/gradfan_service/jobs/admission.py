"""Turns a request into a plan, or refuses it before anything has run."""

import hashlib
import json

from gradfan_core.errors import LimitExceeded
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.jobs import NodeInfo
from gradfan_core.kinds import kind_of, make_plan
from gradfan_core.plan import Plan, Result
from gradfan_core.requests import Request
from gradfan_service.settings import Limits
from gradfan_workers.definition import Definition

_USUAL_M = 4
_USUAL = [("m", _USUAL_M), ("method", "nmxfd")]


def digest(request: Request) -> str:
    """Of what the caller set, so that it stays the same when a later release adds an option."""
    fields = request.model_dump(mode="json", exclude_defaults=True)
    if isinstance(request, GradientRequest) and not _chooses_m(request):
        # Stores hold digests from when these were the defaults, and not what leaving them out comes to.
        fields = {name: value for name, value in fields.items() if (name, value) not in _USUAL}
    return hashlib.sha256(json.dumps([kind_of(request), fields], sort_keys=True).encode()).hexdigest()


def plan_within(limits: Limits, request: Request, definition: Definition) -> Plan[Result]:
    if isinstance(request, GradientRequest) and request.m is not None:
        enforce(limits, "m", request.m, "m is")
    elif isinstance(request, GradientRequest) and not (_chooses_m(request) or request.max_evaluations):
        enforce(limits, "m", _USUAL_M, "m is by default")
    plan = make_plan(request, definition.problem)
    enforce(limits, "n", plan.n, "the number of coordinates is")
    enforce(limits, "evaluations", plan.evaluations, "the number of evaluations would be")
    enforce(limits, "jacobian_entries", plan.n * plan.whole_points, "the entries of its points would be")
    enforce_jacobian(limits, plan.n, len(definition.problem.outputs or ()))
    return plan


def _chooses_m(request: GradientRequest) -> bool:
    """Such a plan adds pairs as it needs them, so it is `limits.evaluations` that bounds it."""
    return request.rtol is not None or request.previous is not None


def enforce_jacobian(limits: Limits, n: int, outputs: int) -> None:
    enforce(limits, "jacobian_entries", n * outputs, f"the entries of a {outputs} × {n} Jacobian are")


def enforce(limits: Limits, name: str, amount: int, what: str) -> None:
    if amount > (limit := getattr(limits, name)):
        raise LimitExceeded(f"{what} {amount}, above the limit of {limit} (limits.{name} in the config)")


def unmet_needs(definition: Definition, nodes: list[NodeInfo]) -> str:
    """Says what the objective needs beside the most that any node has."""
    needs = definition.needs
    wanted = {"CPU": needs.cpus, "GPU": needs.gpus, "memory": needs.memory, **dict(needs.resources)}
    most = {name: max((node.resources.get(name, 0) for node in nodes), default=0) for name in wanted}
    amounts = [
        f"{name} = {wanted[name]:g} (the most on a node is {most[name]:g})" for name in wanted if wanted[name]
    ]
    return f"no node can run {definition.name!r}, which needs {', '.join(amounts)}"
