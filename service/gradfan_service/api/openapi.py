"""Completes the spec with what FastAPI cannot see: bodies, results, trust, and examples that run."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gradfan_core.jobs import Kind, ObjectiveInfo, ParameterInfo
from gradfan_core.kinds import REQUESTS
from gradfan_service.api.problems import ProblemDetails, documented
from gradfan_service.api.results import result_models
from gradfan_service.api.submissions import route_of
from gradfan_service.api.trust import OPEN_PATHS

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_SECURITY = {
    "bearer": {"type": "http", "scheme": "bearer", "description": "The server's GRADFAN_TOKEN."},
    "basic": {"type": "http", "scheme": "basic", "description": "Any user, with the token as the password."},
}


def describe(spec: Json, objectives: Sequence[ObjectiveInfo], has_token: bool) -> Json:
    results = result_models()
    models: list[type[BaseModel]] = [*REQUESTS.values(), *results]
    _, added = models_json_schema([(m, "validation") for m in models], ref_template=_SCHEMAS + "{model}")
    schemas = spec["components"]["schemas"]
    schemas |= added["$defs"] | {"Problem": ProblemDetails.model_json_schema() | {"title": "Problem"}}
    schemas["JobStatus"]["properties"]["result"]["anyOf"] = [*_refer(results), {"type": "null"}]
    request = spec["paths"]["/v1/jobs/{id}/request"]["get"]["responses"]["200"]["content"]
    request["application/json"]["schema"] = {"anyOf": _refer(REQUESTS.values())}
    for kind, model in REQUESTS.items():
        body = {"schema": _refer([model])[0], "examples": _examples(kind, objectives)}
        operation = spec["paths"][route_of(kind)]["post"]
        operation["requestBody"] = {"required": True, "content": {"application/json": body}}
    _add_trust(spec, has_token)
    return spec


def _refer(models: Iterable[type[BaseModel]]) -> list[Json]:
    return [{"$ref": _SCHEMAS + model.__name__} for model in models]


def _add_trust(spec: Json, has_token: bool) -> None:
    if has_token:
        spec["components"]["securitySchemes"] = _SECURITY
    for path, operations in spec["paths"].items():
        is_guarded = has_token and path not in OPEN_PATHS
        refusals = documented(401, 403) if is_guarded else documented(403)
        for operation in operations.values():
            responses = operation["responses"] | {str(status): text for status, text in refusals.items()}
            operation["responses"] = dict(sorted(responses.items()))
            if is_guarded:
                operation["security"] = [{scheme: []} for scheme in _SECURITY]


def _examples(kind: Kind, objectives: Sequence[ObjectiveInfo]) -> Json:
    """Objectives that declare their parameters come first, since x is a guess for the others."""
    examples = {}
    for objective in sorted(objectives, key=lambda objective: objective.parameters is None):
        x = {p.name: _typical(p) for p in objective.parameters} if objective.parameters else [1.0, 2.0]
        fields: dict[Kind, Json] = {
            "gradient": {"x": x},
            "evaluation": {"points": [x]},
            "minimization": {"x": x, "max_rounds": 10},
            "fit": {
                "x": x,
                "data": [1.0] * len(objective.outputs) if objective.outputs else None,
                "max_rounds": 10,
            },
        }
        examples[objective.name] = {
            "summary": objective.name,
            "description": "" if objective.parameters else "It declares no parameters: edit x to fit it.",
            "value": {"objective": objective.name, **fields[kind]},
        }
    return examples


def _typical(parameter: ParameterInfo) -> float:
    """Its default; else its scale, or 1, if the bounds allow that; else a value well within them."""
    if parameter.default is not None:
        return parameter.default
    lower = -math.inf if parameter.lower is None else parameter.lower
    upper = math.inf if parameter.upper is None else parameter.upper
    size = parameter.scale or 1.0
    choices = (size, lower / 2 + upper / 2, lower + max(size, abs(lower)), upper - max(size, abs(upper)))
    return next((choice for choice in choices if lower < choice < upper), lower)
