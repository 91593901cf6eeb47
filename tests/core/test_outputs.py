from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from gradfan_core.entries import arrays_in, positions
from gradfan_core.outputs import Failure, as_output, tabulate


@pytest.mark.parametrize("returned", [2, 2.0, np.float32(2), np.array(2), Decimal(2), Fraction(4, 2)])
def test_any_real_number_is_a_value(returned):
    assert as_output(returned) == 2.0


@pytest.mark.parametrize(
    "returned",
    [
        None,
        "2",
        True,
        [],
        {},
        [1, [2]],
        [1, None],
        np.nan,
        [np.nan] * 2,
        [1, np.inf],
        10**400,
        {"a": "2"},
        {"a": [1], "a[0]": 2},
    ],
)
def test_anything_else_is_a_failure(returned):
    assert as_output(returned).cause == "output"


def test_the_commonest_shape_wins_even_if_another_comes_first():
    values = tabulate([np.array([1.0, 2.0]), 3.0, Failure("crash", "signal 11"), 4.0], None)
    assert values.ok.tolist() == [False, True, False, True]
    assert "a sequence of 2" in values.failures[0].message


def test_named_outputs_are_matched_by_name_and_not_by_order():
    values = tabulate([{"lift": 1.0, "drag": 2.0}, {"drag": 4.0, "lift": 3.0}], None)
    assert values.table.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("returned", "entries"),
    [
        (np.array([[1, 2], [3, 4]]).T, {"[0,0]": 1, "[0,1]": 3, "[1,0]": 2, "[1,1]": 4}),
        ({"cp": [1, 2], "wing": {"mass": 3}}, {"cp[0]": 1, "cp[1]": 2, "wing.mass": 3}),
        (1 + 2j, {"(real part)": 1, "(imaginary part)": 2}),
        ({"z": [1 + 2j]}, {"z[0] (real part)": 1, "z[0] (imaginary part)": 2}),
    ],
)
def test_arrays_mappings_and_complex_numbers_become_named_entries(returned, entries):
    assert list(as_output(returned).items()) == list(entries.items())


def test_arrays_are_found_again_by_the_names_of_their_entries():
    names = ["s", *as_output({"m": np.ones((2, 3))}), "gap[0]", "gap[2]", "mass"]
    assert {name: at.tolist() for name, at in arrays_in(names).items()} == {"m": [[1, 2, 3], [4, 5, 6]]}
    assert [positions(names, name) for name in ("s", "gap", "m[1,0]", "ma")] == [[0], [7, 8], [4], []]


def test_an_output_that_is_nan_in_every_run_is_missing_and_any_other_nan_fails_its_run():
    runs = [[np.nan, 1, 2], [np.nan, np.nan, 3], np.ma.masked_equal([-99, 4, 5], -99)]
    values = tabulate([*map(as_output, runs), Failure("crash", "signal 11")], None)
    assert values.shape.missing == (0,)
    assert values.ok.tolist() == [True, False, True, False]
    assert "nan for f[1]" in values.failures[1].message
    assert not tabulate([as_output(runs[1])], values.shape).ok.any()


def test_an_output_is_missing_only_until_a_run_gives_it():
    first = tabulate([as_output([np.nan, 1])], None)
    second = tabulate([as_output([2, 1]), as_output([np.nan, 1])], first.shape)
    assert (first.shape.missing, second.shape.missing) == ((0,), ())
    assert second.ok.tolist() == [True, False]
