"""x and the outputs in the forms that people use, and results that come back in them."""

import copy
import json
import math
import pickle
import sys
from collections.abc import Mapping

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes
from scipy.optimize import Bounds

import gradfan

WEIGHTS = {"a": 2, "b": 3}


def gradient(f, x, **options):
    return gradfan.gradient(f, x, workers=map, **{"sigma": 0.01, "m": 2, "seed": 1, **options})


@pytest.mark.parametrize(
    "f",
    [
        lambda p: 2 * p["a"] + 3 * p["b"] if "a" in p and "c" not in p else 0,
        lambda p: 2 * p.get("a") + p.get("c", 3) * p.get("b", 0),
        lambda p: np.dot([2, 3], list(p.values())),
        lambda p: sum(WEIGHTS[name] * value for name, value in p.items()),
        lambda p: sum(WEIGHTS[name] * p[name] for name in p),
        lambda p: (lambda a, b, c: 2 * a + c * b)(**{"c": 3} | p),
        lambda p: 2 * copy.deepcopy(p)["a"] + 3 * p["b"] * isinstance(p, Mapping),
        lambda p: (lambda a, b: 2 * a + 3 * b)(*p),
        lambda p: p @ [2, 3],
    ],
)
def test_a_dict_reaches_f_as_a_mapping_that_is_still_an_array(f):
    assert gradient(f, {"a": 1, "b": 2}).gradient == pytest.approx([2, 3])


@pytest.mark.parametrize("f", [lambda p: p["a"] * p.b, lambda p: p[0] * p.iloc[1], pandas.Series.prod])
def test_a_series_reaches_f_as_a_series_that_also_takes_positions(f):
    result = gradient(f, pandas.Series({"a": 2, "b": 3}), sigma=pandas.Series({"b": 0.2, "a": 0.1}))
    assert (result.parameters, result.sigma.tolist()) == (("a", "b"), [0.1, 0.2])
    assert dict(result.gradient) == pytest.approx({"a": 3, "b": 2})


def test_a_table_reaches_f_as_a_table():
    x = pandas.DataFrame({"u": [1, 2], "w": [3, 4]}, index=["top", "bottom"])
    assert gradient(lambda p: p.loc["top", "w"] ** 2, x).gradient == pytest.approx(np.array([[0, 6], [0, 0]]))


@settings(max_examples=15)
@given(array_shapes(max_dims=3, max_side=2), array_shapes(min_dims=0, max_dims=3, max_side=2), st.booleans())
def test_the_gradient_of_a_linear_map_is_its_tensor(x_shape, output_shape, is_complex):
    numbers = np.random.default_rng(0).normal(size=(3, *output_shape, *x_shape))
    tensor = numbers[0] + 1j * numbers[1] if is_complex else numbers[0]
    x = np.asfortranarray(1 + np.arange(math.prod(x_shape)).reshape(x_shape))
    result = gradient(lambda p: np.tensordot(tensor, p, p.ndim), x)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.gradient == pytest.approx(tensor)
        assert each.x.tolist() == x.tolist()
        assert (each.error.shape, each.error.dtype, each.sigma.shape) == (tensor.shape, float, x_shape)
        assert not each.gradient.flags.writeable
    assert result.to_pandas()["gradient"].tolist() == pytest.approx(tensor.ravel().tolist())
    assert result.compare(tensor).ok
    assert np.shape(result.to_dict()["gradient"])[-1] == x.size


def test_a_dict_of_arrays_reaches_f_as_it_was_given_and_names_the_results():
    def f(p):
        assert (type(p), p["v"].shape, np.ndim(p["s"])) == (dict, (2,), 0)
        return {"outer": np.outer(p["v"], p["v"]), "scaled": p["s"] * p["v"], "z": 1j * p["s"]}

    result = gradient(f, {"v": np.array([1, 2]), "s": 3.0}, sigma={"v": [0.1, 0.2], "s": 0.3})
    assert (result.parameters, result.sigma.tolist()) == (("v[0]", "v[1]", "s"), [0.1, 0.2, 0.3])
    assert result.outputs == (
        "outer[0,0]",
        "outer[0,1]",
        "outer[1,0]",
        "outer[1,1]",
        "scaled[0]",
        "scaled[1]",
        "z",
    )
    assert result.gradient["outer", "v"][0, 1] == pytest.approx([2, 1])
    assert result.gradient["scaled"]["s"] == pytest.approx([1, 2])
    assert result.gradient["z"] == pytest.approx([0, 0, 1j])
    with pytest.raises(KeyError, match="scaled"):
        result.gradient["w"]


def test_a_series_of_outputs_names_them():
    result = gradient(lambda p: pandas.Series({"lift": p[0] ** 2, "drag": p[0]}), [3])
    assert dict(zip(result.outputs, result.gradient[:, 0], strict=True)) == pytest.approx(
        {"lift": 6, "drag": 1}
    )


@pytest.mark.parametrize(
    "options", [{}, {"sigma": None, "m": None}, {"sigma": None, "m": None, "rtol": 1e-3}]
)
def test_an_output_that_is_always_nan_has_a_null_row_and_a_warning(options):
    result = gradient(lambda p: [p[0] ** 2, math.nan, 3 * p[0]], [1], **options)
    assert result.to_dict()["gradient"] == [[pytest.approx(2, rel=1e-3)], [None], [pytest.approx(3)]]
    assert [(warning.code, "f[1]" in warning.message) for warning in result.warnings] == [
        ("missing_output", True)
    ]


def test_a_nan_at_some_points_fails_those_runs():
    result = gradient(lambda p: [p[0], p[1] if p[1] == 2 else math.nan], [1, 2])
    assert result.status == ("ok", "failed")


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (lambda x, a: a * x[0], {"args": (3,)}),
        (lambda x, a: sum(a) * x[0], {"args": [1, 2]}),
        (lambda x, a, b: (a + b) * x[0], {"args": [1, 2]}),
        (lambda x, a, *, b: (a + b) * x[0], {"args": (1,), "kwargs": {"b": 2}}),
        (lambda x, seed, a: a * x[0] + seed % 2, {"args": (3,), "seeded": True}),
        (lambda x, a, seed: a * x[0] + seed % 2, {"args": (3,), "seeded": True}),
        (lambda x, a=3, seed=0: a * x[0] + seed % 2, {"seeded": True}),
    ],
)
def test_further_arguments_are_passed_as_in_scipy(f, options):
    assert gradient(f, [1], **options).gradient == pytest.approx([3])


def test_previous_may_have_been_saved_as_json():
    first = gradient(lambda x: x @ x, [1, 2])
    saved = json.loads(json.dumps(first.to_dict()))

    direct, loaded = (gradient(lambda x: x @ x, [1, 2.01], previous=each, seed=1) for each in (first, saved))

    assert loaded.to_dict() == direct.to_dict()
    with pytest.raises(gradfan.InvalidRequest, match="not a gradient's result"):
        gradient(sum, [1, 2], previous={"x": [1, 2]})


UPPER = np.array([[1, 9], [9, 1]])


@pytest.mark.parametrize(
    ("x", "bounds"),
    [
        (np.ones((2, 2)), (None, UPPER)),
        (np.ones((2, 2)), (np.zeros((2, 2)), UPPER)),
        (np.ones((2, 2)), Bounds(0, UPPER)),
        (np.ones((2, 2)), Bounds(0, UPPER.ravel())),
        (np.ones((2, 2)), [[(0, 1), (0, 9)], [(0, np.inf), (None, 1)]]),
        (np.ones((2, 2)), [(0, 1), None, None, (0, 1)]),
        ({"v": [1, 1], "w": [1], "s": 1}, {"v": (0, np.array([1, 9])), "s": (0, 1)}),
        ({"v": [1, 1], "w": [1], "s": 1}, {"v": [(0, 1), (0, 9)], "w": None, "s": (0, 1)}),
        ({"v": [1, 1, 1], "s": 1}, {"v": (0, 9), "v[0]": (0, 1), "s": (0, 1)}),
    ],
)
def test_bounds_follow_the_shape_of_x(x, bounds):
    result = gradient(lambda p: np.sum(p["v"] if isinstance(p, dict) else p), x, bounds=bounds)
    assert result.status == ("one_sided", "ok", "ok", "one_sided")


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        ({"v": ["wide"]}, {}, r"x\['v'\] must be a real number"),
        ({"v": [1j]}, {}, "real number"),
        ({"v": [1], "v[0]": 2}, {}, "same name"),
        ({"v": [1, math.nan]}, {}, r"v\[1\].*finite"),
        (np.ones((2, 3)), {"sigma": np.ones((3, 2))}, r"sigma has shape \(3, 2\)"),
        (np.ones((2, 3)), {"bounds": (0, np.ones((3, 2)))}, r"bounds has shape \(3, 2\)"),
        (np.ones((2, 3)), {"bounds": (2, 3)}, r"x\[0,0\] = 1.0 is outside"),
        ({"v": [1, 2, 3]}, {"bounds": {"v": [(0, 1)]}}, "a pair for each entry"),
        ([1], {"kwargs": [1]}, "kwargs must be"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(x, options, cause):
    with pytest.raises(gradfan.InvalidRequest, match=cause):
        gradient(np.sum, x, **options)


def test_a_minimum_has_the_shape_of_its_start_and_can_be_passed_back_in():
    def f(p):
        return np.sum((p["m"] - np.eye(2)) ** 2) + (p["s"] - 5) ** 2

    result = gradfan.minimize(f, {"m": np.full((2, 2), 2), "s": 3}, workers=map, slots=32, seed=1)
    assert result.x["m"] == pytest.approx(np.eye(2), abs=1e-3)
    assert f(dict(result.x)) == pytest.approx(result.fun)
    assert gradient(f, result.x).gradient["s"] == pytest.approx(0, abs=1e-2)
    assert result.to_pandas()["parameter"].tolist() == ["m[0,0]", "m[0,1]", "m[1,0]", "m[1,1]", "s"]


@pytest.mark.slow
def test_a_thousand_outputs_print_in_a_screenful_and_plot_as_curves():
    result = gradient(lambda p: {"cp": p["a"] * np.arange(1000) + p["b"]}, {"a": 1, "b": 2})
    lines = str(result).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines[:22])) < 160
    assert "1,000 outputs" in str(result)
    curves = result.plot(output="cp").lines
    assert curves[0].get_ydata() == pytest.approx(np.arange(1000), abs=1e-6)


def test_without_pandas_only_to_pandas_is_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = gradient(lambda p: p["v"] ** 2, {"v": [1, 2]})
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_pandas()
