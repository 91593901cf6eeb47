import re

import pytest

from gradfan_core.errors import InvalidRequest
from gradfan_core.evaluation import EvaluationRequest
from gradfan_core.kinds import make_plan
from gradfan_core.mapped import run_mapped
from gradfan_core.problem import Parameter, Problem

NAMED = Problem((Parameter("a", lower=0), Parameter("b")))


def plan(points, problem):
    return make_plan(EvaluationRequest.parse({"objective": "f", "points": points}), problem)


def test_points_by_name_are_put_in_order_and_a_repeat_is_run_again():
    calls = []
    result = run_mapped(plan([[1, 2], {"b": 2, "a": 1}], NAMED), lambda x: calls.append(x) or x[0] - x[1])
    assert result.values.tolist() == [-1, -1]
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("points", "problem", "cause"),
    [
        ([[1, 2], [1]], Problem(), "points[1] has 1 entries"),
        ([[1, 2], [1]], NAMED, "points[1]: x has 1 entries"),
        ([[1, 2], [3, 4], [-1, 2]], NAMED, "points[2]: a = -1.0 is outside its bounds"),
    ],
)
def test_a_bad_point_is_refused_by_its_index(points, problem, cause):
    with pytest.raises(InvalidRequest, match=re.escape(cause)):
        plan(points, problem)
