from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from gradfan_core.outputs import Failure, as_output, tabulate


@pytest.mark.parametrize("returned", [2, 2.0, np.float32(2), np.array(2), Decimal(2), Fraction(4, 2)])
def test_any_real_number_is_a_value(returned):
    assert as_output(returned) == 2.0


@pytest.mark.parametrize(
    "returned", [None, "2", True, 2j, [], {}, [[1, 2]], [1, [2]], [1, None], np.nan, [1, np.inf], 10**400]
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
