"""The plan that evaluates given points."""

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gradfan_core.arrays import Floats, from_json, to_json
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.plan import Plan, Round, Steps
from gradfan_core.points import SEEDS, Points, describe
from gradfan_core.problem import Domain, Problem, locate
from gradfan_core.requests import Request, Vector


class EvaluationRequest(Request):
    points: Annotated[list[Vector], Field(fail_fast=True)] = Field(
        min_length=1, description="Each a list of numbers or {parameter: number}. A repeat is run again."
    )


@dataclass(frozen=True, eq=False)
class EvaluationResult:
    """`values` has shape (points,) or (points, k). A failed run is NaN there, and has a text in `errors`."""

    values: Floats
    errors: tuple[str | None, ...]
    outputs: tuple[str, ...] | None
    seed: int
    warnings: tuple[GradientWarning, ...] = ()

    @property
    def evaluations(self) -> int:
        return len(self.errors)

    def to_dict(self) -> dict[str, Any]:
        return {
            "values": to_json(self.values),
            "errors": list(self.errors),
            "outputs": None if self.outputs is None else list(self.outputs),
            "evaluations": self.evaluations,
            "seed": self.seed,
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "EvaluationResult":
        outputs = None if fields["outputs"] is None else tuple(fields["outputs"])
        warnings = tuple(map(GradientWarning.from_dict, fields["warnings"]))
        return cls(from_json(fields["values"]), tuple(fields["errors"]), outputs, fields["seed"], warnings)


def plan_evaluation(request: EvaluationRequest, problem: Problem) -> Plan[EvaluationResult]:
    assert request.seed is not None
    points = request.points

    def checked(index: int) -> Domain:
        try:
            return locate(problem, points[index], None)
        except InvalidRequest as error:
            raise InvalidRequest(f"points[{index}]: {error}") from None

    first = checked(0)
    n = first.x.size
    # Checking a million points one by one would take many seconds.
    rows = [x if isinstance(x, list) and len(x) == n else checked(index).x for index, x in enumerate(points)]
    for index, row in enumerate(rows):
        if len(row) != n:
            raise InvalidRequest(f"points[{index}] has {len(row)} entries, but points[0] has {n}")
    vectors = np.array(rows, dtype=float)
    for outside in np.flatnonzero(((vectors < first.lower) | (vectors > first.upper)).any(axis=1)):
        checked(int(outside))
    return Plan(n, len(rows), len(rows), _evaluate(vectors, problem, request.seed))


def _evaluate(vectors: Floats, problem: Problem, seed: int) -> Steps[EvaluationResult]:
    # Different points share a seed, so that their difference is not noise. Repeats take the next one.
    first = seed if problem.seeded else 0
    seen: Counter[bytes] = Counter()
    seeds = []
    for vector in vectors:
        seeds.append((first + seen[vector.tobytes()]) % SEEDS)
        seen[vector.tobytes()] += 1
    values = yield Round(Points.whole(vectors, seeds))
    if values.shape is None:
        raise JobFailed(f"every run failed. At {describe(vectors[0])}: {values.failures[0].explain()}")
    errors = tuple(values.failures[i].message if i in values.failures else None for i in range(len(vectors)))
    table = values.table[:, 0] if values.shape.scalar else values.table
    warnings = (
        [GradientWarning("missing_output", values.shape.describe_missing())] if values.shape.missing else []
    )
    outputs = values.shape.names or problem.outputs
    return EvaluationResult(from_json(table), errors, outputs, seed, tuple(warnings))
