"""Noise from residuals, from digits, and pooled over lines."""

import numpy as np
import pytest
from scipy import stats

from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.noise import Noise, pool
from gradfan_core.estimation.rounding import lattice_noise, rounding_noise
from gradfan_core.estimation.slopes import estimate_noise, estimate_slopes

EXACT = np.random.default_rng(0).uniform(2, 8, 4000)
OFFSETS = np.array([-87, -34, -13, -5, 0, 3, 8, 21, 53, 100]) / 1250


@pytest.mark.parametrize(
    "rounded",
    [
        np.array([float(f"{value:.6g}") for value in EXACT]),
        EXACT.round(3),
        (EXACT / 8 + 1).astype(np.float32).astype(float),
    ],
    ids=["six digits", "three decimals", "single precision"],
)
def test_rounding_read_from_the_digits_is_the_deviation_that_it_caused(rounded):
    exact = EXACT if rounded.max() > 2 else EXACT / 8 + 1
    assert rounding_noise(rounded[None])[0] == pytest.approx(np.std(rounded - exact), rel=0.05)


def test_printed_digits_are_still_found_after_data_are_subtracted():
    residuals = (5 + EXACT[:20] / 1e3).round(5) - 5.00123456789
    assert rounding_noise(residuals[None])[0] == pytest.approx(1e-5 / np.sqrt(12))


def test_one_far_value_does_not_make_the_digits_look_coarse():
    values = np.append(27.5 + 1e-6 * np.arange(8), 0)
    assert rounding_noise(values[None])[0] == pytest.approx(1e-6 / np.sqrt(12))


def test_short_values_of_short_inputs_are_not_taken_for_rounded_ones():
    inputs = np.array([0.5, 0.75, 1, 1.25, 1.5])
    assert rounding_noise(2 * inputs[None], inputs)[0] < 1e-15


@pytest.mark.parametrize("rounded", [[3.001, 3.002, 3.007, 3.031], [3.001, 3.211, 3.561, 3.928]])
def test_rounding_survives_a_change_of_units_as_a_lattice(rounded):
    assert lattice_noise(np.pi * np.array([rounded, EXACT[:4]])) == pytest.approx([np.pi * 1e-3 / 12**0.5, 0])


@pytest.mark.parametrize("level", [1e-7, 1e-5, 1e-2])
def test_noise_is_what_the_curve_leaves_unexplained(level):
    values = np.exp(OFFSETS) + level * np.random.default_rng(1).normal(size=(400, OFFSETS.size))
    noise = estimate_noise(OFFSETS, values)
    assert np.median(noise.level) == pytest.approx(level, rel=0.15)
    assert np.mean(noise.upper > level) > 0.8
    assert np.mean(noise.lower < level) > 0.8


@pytest.mark.parametrize("freedom", [4.0, 10.0, 50.0])
def test_confidence_limits_are_those_of_chi_squared(freedom):
    noise = Noise(np.ones(1), np.array([freedom]))
    expected = np.sqrt(freedom / stats.chi2.ppf([0.05, 0.95], freedom))
    assert np.r_[noise.upper, noise.lower] == pytest.approx(expected, rel=0.02)


def test_the_pool_averages_variances_and_leaves_out_a_line_that_disagrees():
    pooled = pool(Noise(np.array([[1.0, 1.5, 1.2, 80]]), np.array([[4.0, 8, 4, 6]])))
    assert pooled.level[0] == pytest.approx(np.sqrt((4 + 8 * 1.5**2 + 4 * 1.2**2) / 16))
    assert pooled.freedom[0] == 16


def test_a_rough_line_keeps_its_own_noise_and_the_others_theirs():
    offsets, levels = np.tile(OFFSETS / 10, (4, 1)), np.array([1e-7, 1e-7, 1e-3, 1e-7])
    values = np.exp(offsets) + levels[:, None] * np.random.default_rng(2).normal(size=(50, *offsets.shape))
    fit = estimate_slopes(Lines.of(offsets, values)).fit
    np.testing.assert_allclose(np.median(fit.noise, axis=0), levels, rtol=0.3)


def test_noise_that_is_a_share_of_the_value_is_reported_as_it_is_near_x():
    offsets = np.linspace(-1, 1, 21) + 0.01 * np.sin(np.arange(21) - 10.0)
    exact = (1.05 + offsets) ** 3 + 0.01 + 300 * offsets**2
    values = exact * (1 + 1e-4 * np.random.default_rng(0).normal(size=(40, offsets.size)))
    assert np.median(estimate_noise(offsets, values).level) / (1e-4 * exact[10]) == pytest.approx(1, abs=0.8)
