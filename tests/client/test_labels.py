"""Labels are matched by name, or refused. They are never taken by position against other labels."""

import numpy as np
import pytest
from pandas import DataFrame, Series

import gradfan

X, JACOBIAN = {"a": 2, "b": 3}, np.array([[3, 2], [1, 5]])
BACKWARDS = Series([2.0, 3.0], index=[1, 0])
TIMES = [0.5, 1.5, 2.5]


def pair(p):
    return Series({"u": p["a"] * p["b"], "v": p["a"] + 5 * p["b"]})


def cubic(p):
    """At `BACKWARDS` its slope is 4 by the label 0, and 12 by the label 1."""
    return p[0] * p[1] ** 2


def gradient(f, x, **options):
    return gradfan.gradient(f, x, workers=map, seed=1, **options)


def stencil(f, x, **options):
    return gradient(f, x, **{"sigma": 0.01, "m": 2, **options})


def forward(f, x, **options):
    return gradient(f, x, method="forward", sigma=1e-6, **options)


@pytest.mark.parametrize("form", [Series, dict])
def test_value_and_noise_are_matched_to_the_outputs_by_name(form):
    result = forward(pair, X, value=form({"v": 17, "u": 6}), noise=form({"v": 1e-2, "u": 1e-8}))
    assert result.gradient == pytest.approx(JACOBIAN, rel=1e-5)
    assert (result.evaluations, result.noise.tolist()) == (2, [1e-8, 1e-2])


def test_value_may_be_what_f_returns_and_noise_may_name_an_array():
    def f(p):
        return {"cp": p[0] * np.array([1, 2]), "z": 1j * p[0]}

    result = forward(f, [3], value={"z": 3j, "cp": [3, 6]}, noise={"cp[1]": 2e-9, "cp": 1e-9})
    assert result.gradient[:, 0] == pytest.approx([1, 2, 1j])
    assert (result.evaluations, result.noise[:2].tolist()) == (1, [1e-9, 2e-9])


def test_value_and_noise_for_other_outputs_are_not_used():
    other = {"v": 17, "w": 6}
    result = stencil(pair, X, value=other, noise=other)
    assert result.gradient == pytest.approx(JACOBIAN)
    assert {warning.code for warning in result.warnings} == {"noise_ignored", "value_ignored"}
    assert "value names ['v', 'w'], but the objective returns the outputs ['u', 'v']" in str(result)


def test_a_value_whose_times_are_in_another_order_fails_the_runs():
    def f(p):
        return p[0] * Series([1, 2, 3], TIMES)

    assert forward(f, [1], value=f([1])).gradient[:, 0] == pytest.approx([1, 2, 3])
    with pytest.raises(gradfan.JobFailed, match="value has those labels in another order"):
        forward(f, [1], value=f([1])[::-1])


@pytest.mark.parametrize(
    ("x", "sigma"),
    [
        (BACKWARDS, Series({0: 0.2, 1: 0.1})),
        ({"1": 2, "0": 3}, Series({0: 0.2, 1: 0.1})),
        ({"v": Series(X)}, {"v": Series({"b": 0.2, "a": 0.1})}),
        ({"v": [2], "w": [3]}, Series({"w": 0.2, "v": 0.1})),
        (DataFrame([X]), DataFrame([{"b": 0.2, "a": 0.1}])),
        (DataFrame([X]), Series({"b": 0.2, "a": 0.1})),
        (Series(X), Series([0.1, 0.2])),
        ([2, 3], Series({"b": 0.1, "a": 0.2})),
    ],
)
def test_sigma_follows_the_labels_of_x(x, sigma):
    assert stencil(lambda p: 1.0, x, sigma=sigma).sigma.ravel().tolist() == [0.1, 0.2]


@pytest.mark.parametrize("x", [X, Series(X), BACKWARDS])
@pytest.mark.parametrize("labels", [["c", "d"], [7, 8]])
def test_other_labels_than_those_of_x_are_refused(x, labels):
    with pytest.raises(gradfan.InvalidRequest, match="sigma has the labels"):
        stencil(np.sum, x, sigma=Series(0.1, labels))


def test_compare_follows_labels_that_are_numbers():
    result = stencil(cubic, BACKWARDS)
    assert result.compare(Series({0: 4, 1: 12})).ok
    assert not result.compare(Series({0: 12, 1: 4})).ok
    assert result.compare([12, 4]).ok

    both = stencil(lambda p: {"u": cubic(p), "v": p[0]}, BACKWARDS)
    table = DataFrame({0: [1, 4], 1: [0, 12]}, index=["v", "u"])
    rows = table.loc[["u", "v"]].reset_index(drop=True)
    for yours in (table, table.T, dict(table.T), rows, [table.loc["u"], table.loc["v"]]):
        assert both.compare(yours).to_dict()["checked"] == 4
        assert both.compare(yours).ok


def test_compare_follows_the_labels_of_a_table():
    x = DataFrame({"u": [1.0, 2.0], "w": [3.0, 4.0]}, index=["top", "bottom"])
    assert stencil(lambda p: (p**2).sum().sum(), x).compare(2 * x.iloc[::-1, ::-1]).ok


@pytest.mark.parametrize("x", [Series({"a": 1.0, "b": 200.0}), Series({5: 1.0, 7: 200.0})])
def test_previous_may_have_its_parameters_in_another_order(x):
    def f(p):
        return np.log(p).sum()

    same, other = (gradient(f, x, rtol=0.01, previous=gradient(f, each, rtol=0.01)) for each in (x, x[::-1]))
    assert other.evaluations == same.evaluations < gradient(f, x, rtol=0.01).evaluations
    assert other.gradient == pytest.approx([1, 0.005], rel=0.01)


def test_previous_may_have_its_outputs_in_another_order():
    earlier = gradient(pair, X, rtol=0.01).calibration
    by_output = (
        "outputs",
        "noise",
        "solver",
        "gradient",
        "curvature",
        "curvature_error",
        "third",
        "axis_noise",
    )
    turned = earlier | {name: earlier[name][::-1] for name in by_output}
    same, other = (gradient(pair, X, rtol=0.01, previous=each).to_dict() for each in (earlier, turned))
    assert other == same


def test_previous_in_other_parameters_is_refused():
    with pytest.raises(gradfan.InvalidRequest, match=r"previous is a gradient in \['a', 'c'\]"):
        gradient(pair, X, previous=stencil(np.sum, {"a": 2, "c": 3}))


@pytest.mark.parametrize("labels", [TIMES, ["p", "q", "r"]])
@pytest.mark.parametrize(
    "form", [lambda each: each, lambda each: {"y": each}, lambda each: each.to_frame("y")]
)
def test_a_fit_matches_model_data_and_uncertainty_by_label(labels, form):
    basis, data = Series([1.0, 2.0, 3.0], labels), Series([2.0, 4.0, 9.0], labels)
    uncertainty = Series([1, 1, 1e6], labels)
    result = gradfan.fit(
        lambda p: form(p[0] * basis),
        [1],
        form(data.iloc[[2, 0, 1]]),
        uncertainty=form(uncertainty.iloc[[1, 2, 0]]),
        workers=map,
        seed=1,
    )
    assert (result.x[0], result.stderr[0]) == pytest.approx((2, 5**-0.5), rel=1e-3)


def test_a_fit_matches_lows_and_highs_by_name():
    bounds = (Series({"b": 2.5, "a": 0}), Series({"b": 9, "a": 2}))
    result = gradfan.fit(lambda p: [p["a"] - 5, p["b"]], X, bounds=bounds, workers=map, seed=1)
    assert result.x.tolist() == pytest.approx([2, 2.5])
