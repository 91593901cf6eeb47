import json

import numpy as np
import pandas
import pytest
from scipy.sparse import csr_array

import gradfan

TRUE = np.array([[6, 4], [1, -1]])


@pytest.fixture(scope="module")
def result():
    def f(p):
        return {"lift": float(f"{2 * p['a'] * p['b']:.6g}"), "drag": p["a"] - p["b"]}

    return gradfan.gradient(f, {"a": 2, "b": 3}, workers=map, seed=1)


@pytest.mark.parametrize(
    "own",
    [
        TRUE,
        {"drag": [1, -1], "lift": {"b": 4, "a": 6}},
        {"b": [4, -1], "a": [6, 1]},
        pandas.DataFrame(TRUE[::-1, ::-1], index=["drag", "lift"], columns=["b", "a"]),
        [[6, None], [1, -1]],
        np.ma.masked_greater([[6, 9], [1, -1]], 8),
        csr_array(TRUE),
        {"lift": pandas.Series({"b": 4})},
    ],
)
def test_the_true_gradient_agrees_in_any_form(result, own):
    comparison = result.compare(own)
    assert comparison.ok is True
    assert "agree" in str(comparison)


def test_a_wrong_entry_is_named_with_its_distance_in_error_bars(result):
    own = np.array(result.gradient)
    own[0, 1] += 40 * result.error[0, 1]
    comparison = result.compare(own, rtol=0)
    assert not comparison
    assert comparison.disagrees.tolist() == [[False, True], [False, False]]
    row = str(comparison).splitlines()[2].split()
    assert (row[:2], row[-1]) == (["lift", "b"], "40")
    (entry,) = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))["disagreements"]
    assert (entry["parameter"], entry["bars"]) == ("b", pytest.approx(40))


def test_nothing_checked_is_not_ok_and_what_is_no_number_disagrees(result):
    assert not result.compare({}).ok
    broken = result.compare([[np.inf, 4], [np.nan, -1]])
    assert broken.disagrees.tolist() == [[True, False], [True, False]]
    assert str(broken).splitlines()[-1].split()[:3] == ["drag", "a", "nan"]
    assert len(json.loads(json.dumps(broken.to_dict(), allow_nan=False))["disagreements"]) == 2


def test_nan_for_an_output_that_is_missing_is_no_disagreement():
    gapped = gradfan.gradient(lambda x: [2 * x[0], np.nan], [1], workers=map, rtol=0.01)
    assert gapped.compare([[2], [np.nan]]).ok


def test_among_many_noisy_entries_a_right_gradient_passes_and_a_slip_of_five_percent_does_not():
    noise, x = np.random.default_rng(0), np.linspace(1, 2, 200)
    noisy = gradfan.gradient(lambda x: x @ x + 1e-3 * noise.normal(), x, workers=map, sigma=0.1, seed=1)
    assert noisy.compare(2 * x).ok
    assert np.flatnonzero(noisy.compare(2 * x * np.where(x == x[7], 1.05, 1)).disagrees).tolist() == [7]


def test_agreement_within_a_wide_bar_is_called_weak():
    noise = np.random.default_rng(0)
    vague = gradfan.gradient(lambda x: x[0] + noise.normal(), [1], workers=map, sigma=0.1, noise=1)
    assert "weak" in str(vague.compare([1]))


@pytest.mark.parametrize(
    ("own", "cause"),
    [([6, 4], r"shape \(2,\)"), ({"c": 1}, "'c'"), ({"lift": [1, 2, 3]}, "shape"), ("6", "numbers")],
)
def test_a_gradient_that_does_not_fit_is_refused(result, own, cause):
    with pytest.raises(gradfan.InvalidRequest, match=cause):
        result.compare(own)
