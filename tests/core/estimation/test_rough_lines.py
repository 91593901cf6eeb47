"""Outliers, kinks, jumps and narrow features on one line."""

import numpy as np
import pytest

from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.slopes import estimate_slopes

T = np.array(
    [-0.3, -0.2, -0.11, -0.05, -0.004, -0.002, -0.001, 0, 0.0012, 0.0023, 0.0045, 0.06, 0.1, 0.22, 0.3]
)


def analysed(values, offsets=T):
    return estimate_slopes(Lines.of(offsets[None], np.atleast_2d(values)[:, None]))


def test_plain_noise_seldom_loses_a_point():
    values = np.exp(T) + 1e-5 * np.random.default_rng(0).normal(size=(500, T.size))
    assert np.mean(~analysed(values).kept.all(axis=2)) < 0.02


@pytest.mark.parametrize("wrong", [[2], [9], [0], [3, 12], [0, 14]])
def test_wrong_values_are_singled_out_and_cost_no_accuracy(wrong):
    values = np.exp(T) + 1e-7 * np.random.default_rng(0).normal(size=T.size)
    values[wrong] *= 1.05
    slopes = analysed(values)
    assert np.flatnonzero(slopes.roughness.outliers).tolist() == wrong
    assert slopes.roughness.gap[0, 0] == 0
    assert abs(slopes.fit.slope[0, 0] - 1) < 2 * slopes.fit.half_width[0, 0] < 1e-4


def test_at_a_kink_the_gap_reaches_the_other_sides_slope():
    slopes = analysed(np.exp(T) + 2 * np.maximum(T, 0))
    slope, gap = slopes.fit.slope[0, 0], slopes.roughness.gap[0, 0]
    assert slopes.roughness.broken[0, 0]
    assert slope - gap <= 1.01 < 2.99 <= slope + gap


def test_among_close_jumps_the_trend_is_the_slope():
    slopes = analysed(T - 0.04 * np.round(T / 0.02))
    assert slopes.roughness.recurrent[0, 0]
    assert abs(slopes.fit.slope[0, 0] + 1) < slopes.fit.half_width[0, 0] < 0.5


def test_on_a_narrow_feature_the_local_slope_stands():
    slopes = analysed(np.tanh(T / 0.03 + 0.4))
    assert slopes.fit.slope[0, 0] == pytest.approx(np.cosh(0.4) ** -2 / 0.03, rel=1e-4)
    assert (slopes.roughness.narrow[0, 0], slopes.roughness.gap[0, 0]) == (True, 0)
