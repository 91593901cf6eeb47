"""The page's own arithmetic, run in the browser and compared with NumPy's and Python's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playwright.sync_api import Error

from tests.service.page.reading import call, number

STENCIL = np.array([-4, -3, -2, -1, 0, 1, 2, 3, 4]) / 4
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def fit(tab, steps, values, noise, grid=()):
    return call(tab, "polynomial", "fitCurve", steps.tolist(), values.tolist(), noise, list(grid))


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), decade=st.integers(-50, 50), one_sided=st.booleans())
def test_the_curve_is_the_least_squares_polynomial(tab, seed, decade, one_sided):
    shape = STENCIL + one_sided
    steps, values = shape * 10.0**decade, np.exp(shape) + np.random.default_rng(seed).normal(0, 1e-3, 9)
    found = fit(tab, steps, values, 1e-3, [0.3 * 10.0**decade])
    expected = np.polynomial.Polynomial.fit(shape, values, found["degree"])
    assert found["residuals"] == pytest.approx(values - expected(shape), abs=1e-10)
    assert found["curve"] == pytest.approx([expected(0.3)])


def test_pilot_points_far_outside_the_stencil_cost_no_digits(tab):
    steps = np.array([*(STENCIL * 1e-6), -0.05, -0.003, 0.003, 0.05])
    found = fit(tab, steps, np.expm1(steps), 1e-16)
    assert np.abs(found["residuals"]).max() < 3e-16


@pytest.mark.parametrize("rough", [np.abs, np.ceil])
def test_a_kink_or_a_jump_is_not_fitted_away(tab, rough):
    assert np.abs(fit(tab, STENCIL, rough(STENCIL * 0.9), 1e-6)["residuals"]).max() > 1e-3


@settings(max_examples=30)
@given(values=st.lists(FINITE, min_size=1, max_size=4), gap=st.sampled_from([",", ", ", "; ", "\t", "\r\n"]))
def test_typed_numbers_are_read_exactly(tab, values, gap):
    read = call(tab, "typed-numbers", "readList", gap.join(map(repr, values)) + "\n", "x")
    assert list(map(float, read)) == values


@pytest.mark.parametrize(
    "text", ["", "1,,2", "1,5 2,5", "1,5; 2", "1,000, 2", "nan", "1e999", "0x10", "4.7k"]
)
def test_what_is_no_number_or_is_ambiguous_is_refused(tab, text):
    with pytest.raises(Error, match="Error: point"):
        call(tab, "typed-numbers", "readList", text, "point")


@settings(max_examples=30)
@given(value=st.floats(-1e300, 1e300), relative=st.sampled_from([0, 1e-16, 1e-12, 1e-6, 0.03, 0.9]))
def test_rounding_for_display_stays_well_within_the_error(tab, value, relative):
    error = abs(value) * relative
    assert abs(number(call(tab, "format", "measured", value, error)) - value) <= error / 10
    assert number(call(tab, "format", "exact", value)) == value


def test_a_short_logarithmic_axis_has_ticks_between_the_powers_of_ten(tab):
    assert call(tab, "chart", "logTicks", np.log10(15), np.log10(400), 6) == [20, 50, 100, 200]
    assert call(tab, "chart", "logTicks", -0.5, 8.5, 6) == [1, 1e2, 1e4, 1e6, 1e8]
