"""`gradfan.gradient` and `gradfan.minimize` with a map, which also shows what options they take."""

import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, OptimizeResult

import gradfan
from tests.objectives.models import sphere


def gradient(f, x, **options):
    return gradfan.gradient(f, x, workers=map, **options)


@pytest.mark.parametrize(
    "x",
    [[1, 2], (1.0, 2.0), range(1, 3), np.array([1, 2]), np.float32([1, 2]), [np.int64(1), np.array(2.0)]],
    ids=repr,
)
def test_x_may_be_any_sequence_of_numbers(x):
    assert gradient(sphere, x).gradient == pytest.approx([2, 4])


@pytest.mark.parametrize("x", [1, 1.0, np.float32(1), np.array(1)], ids=repr)
@pytest.mark.parametrize("f", [math.exp, np.exp, lambda x: math.exp(x[0])])
def test_a_lone_number_reaches_f_as_a_number_that_can_also_be_indexed(f, x):
    assert gradient(f, x).gradient == pytest.approx([math.e], rel=1e-6)


@pytest.mark.parametrize(
    "f", [lambda x: x["R"] * x["C"], lambda x: x[0] * x[1], lambda x: (lambda C, R: R * C)(**x), np.prod]
)
def test_a_dict_names_the_parameters_and_f_reads_them_by_name_or_position(f):
    result = gradient(f, {"R": 4700, "C": np.float64(3.3e-8)})
    assert result.parameters == ("R", "C")
    assert result.gradient == pytest.approx([3.3e-8, 4700], rel=1e-6)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (0, None)],
        [(-np.inf, 1), None],
        np.array([[-np.inf, 1], [0, np.inf]]),
        Bounds([-np.inf, 0], [1, np.inf]),
        Bounds(0, [1, 5]),
        Bounds(0, 1),
        {"a": (None, 1)},
    ],
    ids=repr,
)
def test_bounds_may_be_pairs_an_array_scipys_or_by_name(bounds):
    seen = []
    result = gradient(lambda x: seen.append(x[0]) or sphere(x), {"a": 1, "b": 0.5}, bounds=bounds)
    assert max(seen) <= 1
    assert result.status == ("one_sided", "ok")
    assert result.gradient == pytest.approx([2, 1], rel=1e-6)


def test_a_results_sigma_and_noise_can_be_passed_back_in():
    bounds = [None, None, (3, 3)]
    tuned = gradient(sphere, [1, 2, 3], bounds=bounds)
    again = gradient(sphere, [1, 2, 3], bounds=bounds, sigma=tuned.sigma, noise=tuned.noise, m=np.int64(4))
    assert (again.evaluations, again.rounds) == (2 * 4 * 2, 1)


def test_the_map_is_called_once_a_round():
    sizes = []

    def workers(f, points):
        sizes.append(len(points))
        return [f(point) for point in points]

    result = gradfan.gradient(sphere, [1, 2], workers=workers)
    assert (len(sizes), sum(sizes)) == (result.rounds, result.evaluations)


def test_a_process_pools_map_takes_named_points():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = gradfan.gradient(np.prod, {"a": 2, "b": 3}, workers=pool.map, sigma=0.1)
    assert result.gradient == pytest.approx([3, 2])


def test_a_seeded_function_repeats_with_the_reported_seed():
    def f(x, seed):
        return sphere(x) + np.random.default_rng(seed).normal(scale=0.01) * x[0]

    first = gradient(f, [1, 2], seeded=True)
    assert gradient(f, [1, 2], seeded=True, seed=first.seed).to_dict() == first.to_dict()
    assert first.gradient == pytest.approx([2, 4], abs=0.05)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(-50, 50), st.integers(-50, 50)), min_size=1, max_size=5))
def test_a_linear_function_gives_its_coefficients_in_the_order_of_the_names(pairs):
    x = {f"p{len(pairs) - index}": value for index, (value, _) in enumerate(pairs)}
    weights = dict(zip(x, (weight for _, weight in pairs), strict=True))
    result = gradient(lambda point: sum(weights[name] * point[name] for name in weights), x, sigma=0.5)
    assert dict(zip(result.parameters, result.gradient, strict=True)) == pytest.approx(weights, abs=1e-9)


@pytest.mark.parametrize(
    ("f", "x", "options", "cause"),
    [
        (sphere, [], {}, "x"),
        (sphere, None, {}, "x"),
        (sphere, [1, math.nan], {}, r"x\[1\]"),
        (sphere, [[1, 2], [3]], {}, "rows of one length"),
        (sphere, [1j], {}, r"x\[0\]"),
        (sphere, "12", {}, "x"),
        (sphere, [1], {"sigma": 0}, "sigma"),
        (sphere, [1], {"sigam": 1}, "did you mean 'sigma'"),
        (sphere, [1], {"bounds": (0, 2)}, "bounds"),
        (sphere, [1], {"bounds": Bounds([0, 0], [2, 2])}, "each entry of x: 1, not 2"),
        (sphere, [1], {"bounds": {"a": (0, 2)}}, "declares no parameters"),
        (sphere, {"a": 1}, {"bounds": {"b": (0, 2)}}, "unknown parameters"),
        (sphere, [1], {"timeout": 5}, "timeout: a map-like"),
        (sphere, [1], {"workers": 0}, "workers must be"),
        (sphere, [1], {"workers": 2.5}, "workers must be"),
        (sphere, [1], {"workers": 2, "sigma": -1}, "sigma"),
        (5.0, [1], {}, "cannot be called"),
        ("wing", [1], {}, "use gradfan.Client"),
    ],
)
def test_bad_input_is_refused_by_name(f, x, options, cause):
    with pytest.raises(gradfan.InvalidRequest, match=cause):
        gradfan.gradient(f, x, **{"workers": map} | options)


def test_a_function_that_always_fails_raises_with_its_traceback():
    with pytest.raises(gradfan.JobFailed, match="ZeroDivisionError"):
        gradient(lambda x: 1 / 0, [1])


def test_minimize_returns_scipys_result_with_the_history():
    result = gradfan.minimize(
        lambda x: (x["a"] - 1) ** 2 + (x["b"] + 2) ** 2,
        {"a": 3, "b": 3},
        workers=map,
        bounds=Bounds([-5, 0], 5),
        max_rounds=40,
        slots=32,
    )
    assert isinstance(result, OptimizeResult)
    assert result.x == pytest.approx([1, 0], abs=1e-4)
    assert result.history[-1]["fun"] == pytest.approx(4)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
