"""The step rule, against the classical optimal steps and against errors that were simulated."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from gradfan_core.estimation.slopes import estimate_line
from gradfan_core.estimation.step_size import Design, central_step, expected_error, forward_step

CENTRAL = Design((1.0, -1.0), (0.5, -0.5))
REACHES = np.geomspace(1e-6, 0.5, 60)


def least_at(squared_error):
    return np.exp(minimize_scalar(lambda u: np.log(squared_error(np.exp(u))), bounds=(-20, 0)).x)


def errors(noise, design):
    offsets = np.linspace(-0.3, 0.3, 25)
    slopes = estimate_line(offsets, np.exp(offsets)[None] + noise * np.random.default_rng(0).normal(size=25))
    return expected_error(slopes.fit, slopes.value_size[:, None], design, REACHES[None, None])[0, 0]


def test_the_closed_forms_minimise_the_squared_error():
    noise, term = np.array(1e-7), np.array(3.0)
    forward = least_at(lambda h: 2 * (noise / h) ** 2 + (term * h) ** 2)
    central = least_at(lambda h: (noise / h) ** 2 / 2 + (term * h**2) ** 2)
    assert (forward_step(noise, term), central_step(noise, term)) == pytest.approx((forward, central), 1e-3)


@pytest.mark.parametrize("noise", [1e-10, 1e-7, 1e-4])
def test_for_one_pair_it_finds_the_classical_step(noise):
    classical = np.cbrt(3 * noise)
    assert 1 / 1.7 < REACHES[errors(noise, CENTRAL).argmin()] / classical < 1.7


def test_at_short_steps_the_expected_error_is_the_noises():
    expected = 1.96 * 1e-6 / np.sqrt(2) / REACHES[:10]
    np.testing.assert_allclose(errors(1e-6, CENTRAL)[:10], expected, rtol=0.25)


def test_a_fit_of_more_pairs_reaches_further_and_errs_less():
    one, four = errors(1e-8, CENTRAL), errors(1e-8, Design(tuple(np.linspace(-1, 1, 9))))
    assert four.argmin() > one.argmin()
    assert four.min() < one.min() / 10
