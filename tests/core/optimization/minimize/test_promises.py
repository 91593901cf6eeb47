"""What holds for every request."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen

from gradfan_core.outputs import as_output, tabulate
from tests.core.optimization.minimize.simulators import Cluster, minimise, noisy, plan

FINITE = st.floats(allow_nan=False, allow_infinity=False)


def boxes(numbers, most):
    """Rows of (lower, x, upper)."""
    return st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=most).map(np.sort)


@settings(max_examples=60, deadline=None)
@given(boxes(st.floats(-5, 5), 25), st.integers(1, 70), st.integers(1, 12), st.none() | st.integers(1, 200))
def test_caps_and_bounds_hold_and_the_cost_is_reported(box, slots, max_rounds, max_evaluations):
    cluster, (lower, start, upper) = Cluster(), box.T
    caps = {"slots": slots, "max_rounds": max_rounds, "max_evaluations": max_evaluations}

    result = minimise(
        noisy(lambda x: np.sum(np.cos(x) + x / 3), 1e-4), start, cluster, bounds=box[:, ::2], **caps
    )

    assert result.rounds == cluster.rounds(slots) <= max_rounds
    assert result.nfev == len(cluster.runs) <= (max_evaluations or np.inf)
    assert ((lower <= cluster.runs) & (cluster.runs <= upper)).all()
    assert len({tuple(x) for x in cluster.runs}) == result.nfev


@settings(max_examples=60, deadline=None)
@given(boxes(FINITE, 3), st.booleans(), FINITE, st.none() | st.floats(0, allow_infinity=False))
def test_extreme_numbers_give_a_sound_result(box, bounded, height, noise):
    def f(x):
        return height * float(np.mean(np.cos(x)))

    cluster, start = Cluster(), box[:, 1]

    result = minimise(f, start, cluster, bounds=box[:, ::2] if bounded else None, noise=noise, max_rounds=6)

    assert np.isfinite(cluster.runs).all()
    assert result.fun == f(result.x)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["x"] == result.x.tolist()


def test_the_seed_decides_every_point():
    def points(seed):
        cluster = Cluster()
        minimise(rosen, [-1.2, 1], cluster, seed=seed, max_rounds=6)
        return np.array(cluster.runs).tolist()

    assert points(1) == points(1) != points(2)


def test_the_history_leads_from_the_start_to_the_result():
    result = minimise(rosen, [-1.2, 1])
    first, last = result.history[0], result.history[-1]

    assert (first.x.tolist(), first.fun) == ([-1.2, 1], rosen([-1.2, 1]))
    assert (last.round, last.evaluations, last.fun) == (result.rounds, result.nfev, result.fun)
    assert all(line.fun == rosen(line.x) for line in result.history)


def test_each_round_carries_the_best_point_for_a_cancelled_job_to_keep():
    steps, seen = plan([-1.2, 1]).steps, []
    proposed = next(steps)
    for _ in range(6):
        seen += map(rosen, proposed.points)
        proposed = steps.send(tabulate([as_output(rosen(x)) for x in proposed.points], None))

    assert (proposed.interim.status, proposed.interim.success) == ("running", False)
    assert proposed.interim.fun == rosen(proposed.interim.x) < seen[0] / 5


@pytest.mark.slow
def test_ten_thousand_parameters_need_no_square_matrix():
    n = 10_000
    tracemalloc.start()
    try:
        result = minimise(lambda x: x @ x, np.linspace(1, 2, n), max_rounds=3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert result.fun < result.history[0].fun / 10
    assert peak < 8 * n * n / 10
