"""What holds for every request, however extreme."""

import json
import math
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.gradient.result import GradientResult
from gradfan_core.problem import Parameter
from tests.core.gradient.running import Logged, gradient

FUNCTIONS = {
    "square": lambda x: x @ x,
    "linear": lambda x: x.sum(),
    "pair": lambda x: [x @ x, np.sin(x).sum()],
    "log": lambda x: np.log(x).sum(),
    "kink": lambda x: np.abs(x).max(),
    "stairs": lambda x: np.floor(x).sum(),
    "huge": lambda x: 1.7e308 * np.sin(x.sum()),
    "tiny": lambda x: 1e-320 * x[0],
    "flaky": lambda x: math.nan if x.view(np.uint64).sum() % 3 == 0 else np.cos(x).sum(),
    "wild": lambda x: (-10.0) ** (int(x.view(np.uint64).sum() % 601) - 300),
}
numbers = st.floats(-10, 10) | st.floats(allow_nan=False, allow_infinity=False)
positive = st.floats(1e-6, 1) | st.floats(0, exclude_min=True, allow_infinity=False)
options = st.fixed_dictionaries(
    {},
    optional={
        "method": st.sampled_from(["refined", "forward", "central", "gsg", "cgsg"]),
        "sigma": positive,
        "m": st.integers(1, 9),
        "span": positive,
        "noise": st.just(0) | positive,
        "value": numbers,
        "hessian_lipschitz": positive,
        "max_evaluations": st.integers(1, 90),
        "seeded": st.booleans(),
    },
)


@st.composite
def parameters(draw, x):
    below, above = (draw(st.none() | st.just(0) | positive) for _ in range(2))
    lower = None if below is None or math.isinf(x - below) else x - below
    upper = None if above is None or math.isinf(x + above) else x + above
    spec = draw(st.sampled_from([None] * 6 + [".3f", "10.4e", ".6g"]))
    return Parameter("p", lower, upper, draw(st.none() | st.none() | positive), spec)


def attempt(f, x, **options):
    """None if the request is refused or the job fails. A warning from NumPy is an error."""
    with warnings.catch_warnings(action="error"):
        try:
            return gradient(f, x, **options)
        except InvalidRequest:
            assert not f.points
        except JobFailed:
            assert f.points
    return None


@settings(max_examples=400)
@given(st.sampled_from(list(FUNCTIONS)), st.lists(numbers, min_size=1, max_size=3), options, st.data())
def test_a_request_is_refused_or_keeps_to_its_bounds_and_cap_and_gives_sound_json(name, x, options, data):
    declared = tuple(data.draw(parameters(value)) for value in x) if data.draw(st.booleans()) else None
    f = Logged(np.errstate(all="ignore")(lambda x, *_: FUNCTIONS[name](x)))
    result = attempt(f, x, parameters=declared, **options)

    assert len(f.points) <= options.get("max_evaluations", math.inf)
    assert np.isfinite(f.points).all()
    for axis, parameter in enumerate(declared or ()):
        assert parameter.lower is None or all(point[axis] >= parameter.lower for point in f.points)
        assert parameter.upper is None or all(point[axis] <= parameter.upper for point in f.points)
    if result is not None:
        assert result.evaluations == len(f.points)
        assert not (result.error < 0).any()
        text = json.dumps(result.to_dict(), allow_nan=False)
        assert GradientResult.from_dict(json.loads(text)).to_dict() == result.to_dict()
