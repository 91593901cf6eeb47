"""Inputs on which finite differences are known to go wrong."""

import math

import numpy as np
import pytest
from scipy.optimize import rosen

from gradfan_core.errors import InvalidRequest, JobFailed
from tests.core.gradient.running import Logged, codes, covers, gradient, noisy, printed, sines

both_methods = pytest.mark.parametrize("method", ["nmxfd", "refined"])


def changes_its_input(x):
    x -= 1
    return x @ x


def fails_above_one(x):
    if x[1] > 1:
        raise ValueError("diverged")
    return x @ x


def low_pass(x):
    return 1 / math.hypot(1, 2e3 * math.pi * x[0] * x[1])


NEAR_1 = 1 - 1e-9
A = 2e3 * math.pi * 4700 * 3.3e-8
# name: (f, x, exact, relative tolerance)
SMOOTH = {
    "log near 0": (lambda x: math.log(x[0]), [1e-5], [1e5], 1e-7),
    "log very near 0": (lambda x: math.log(x[0]), [1e-50], [1e50], 1e-7),
    "log of a huge number": (lambda x: math.log(x[0]), [1e200], [1e-200], 1e-7),
    "domain ends nearby": (lambda x: math.log(x[0] - 0.999), [1], [1e3], 1e-5),
    "zero coordinate": (lambda x: math.exp(x[0]) + x[1] ** 2, [0, 3], [1, 6], 1e-8),
    "nearly zero coordinate": (lambda x: math.exp(x[0]) + x[1] ** 2, [1e-12, 3], [1, 6], 1e-7),
    "mixed scales": (lambda x: np.log(x).sum(), [1000, 0.01], [1e-3, 100], 1e-6),
    "huge coordinate": (lambda x: x[0] ** 2, [1e12], [2e12], 1e-9),
    "huge offset": (lambda x: 1e9 + math.sin(x[0]), [1], [math.cos(1)], 1e-3),
    "single precision": (lambda x: float(np.float32(x[0]) ** 2), [1], [2], 1e-5),
    "six digits": (printed(lambda x: math.exp(x[0]), 6), [1], [math.e], 5e-4),
    "three digits": (printed(lambda x: math.exp(x[0]), 3), [1], [math.e], 3e-2),
    "circuit": (
        printed(low_pass, 7),
        [4700, 3.3e-8],
        -(A**2) / (1 + A**2) ** 1.5 / np.array([4700, 3.3e-8]),
        1e-4,
    ),
    "integers": (lambda x: x @ x, np.array([1, 2]), [2, 4], 1e-9),
    "input changed": (changes_its_input, [3, 4], [4, 6], 1e-9),
    "oscillation": (lambda x: math.sin(1000 * x[0]), [1], [1000 * math.cos(1000)], 1e-6),
    "sine far out": (lambda x: math.sin(x[0]), [1e6], [math.cos(1e6)], 1e-5),
    "narrow peak": (lambda x: math.exp(-100 * (x[0] - 500) ** 2), [500.05], [-10 * math.exp(-0.25)], 1e-6),
    "resonance in hertz": (
        printed(lambda x: 1 / (1 + ((x[0] - 2.4e9) / 1e7) ** 2), 6),
        [2.405e9],
        [-6.4e-8],
        2e-3,
    ),
    "pole nearby": (lambda x: 1 / (float(x[0]) - 1.001), [1], [-1e6], 1e-6),
    "tangent near its pole": (lambda x: math.tan(x[0]), [1.57], [math.cos(1.57) ** -2], 1e-6),
    "kink nearby": (lambda x: abs(x[0] - 1.01) + x[1] ** 2, [1, 1], [-1, 2], 1e-6),
    "singularity nearby": (lambda x: math.log(x[0] - 0.999999), [1], [1 / (1 - 0.999999)], 1e-6),
    "arc cosine near 1": (
        lambda x: math.acos(x[0]),
        [NEAR_1],
        [-(((1 - NEAR_1) * (1 + NEAR_1)) ** -0.5)],
        1e-6,
    ),
    "peak at a time stamp": (
        lambda x: math.exp(-(((x[0] - 1e9 - 0.005) / 0.01) ** 2)),
        [1e9],
        [100 * math.exp(-0.25)],
        1e-6,
    ),
}


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize("name", SMOOTH)
def test_with_no_options_the_gradient_is_right_and_within_its_error(name, method):
    f, x, exact, tolerance = SMOOTH[name]
    result = gradient(f, x, method=method)
    np.testing.assert_allclose(result.gradient, exact, rtol=tolerance)
    assert (np.abs(result.gradient - exact) <= 2 * result.error + 1e-11 * np.abs(exact)).all()
    assert (result.error < 100 * tolerance * np.abs(exact)).all()


@both_methods
@pytest.mark.parametrize("sigma", [10, None])
def test_a_narrow_box_is_stepped_into_from_its_edge(sigma, method):
    f = Logged(lambda x: x[0])
    result = gradient(f, [10000], bounds=[[9999.995, 10000]], sigma=sigma, method=method)
    assert (result.gradient[0], result.status) == (pytest.approx(1), ("one_sided",))
    assert 9999.995 <= np.min(f.points) < np.max(f.points) <= 10000


@pytest.mark.parametrize(("sigma", "runs"), [(1e-5, 16), (None, 39)])
def test_equal_bounds_fix_a_coordinate_at_no_cost(sigma, runs):
    f = Logged(rosen)
    result = gradient(f, [2, 2, 2], bounds=[None, None, [2, 2]], sigma=sigma)
    assert result.to_dict()["gradient"] == [pytest.approx(1602), pytest.approx(1202), None]
    assert (result.status, len(f.points), {x[2] for x in f.points}) == (("ok", "ok", "fixed"), runs, {2})


def test_a_step_lost_to_rounding_is_refused_by_coordinate():
    with pytest.raises(InvalidRequest, match=r"x\[1\].*lost to rounding"):
        gradient(lambda x: x @ x, [1, 1e12], sigma=1e-8)


@both_methods
@pytest.mark.parametrize(
    ("f", "x", "sigma"),
    [
        (lambda x: math.ceil(x[0]), [0.1], 0.2),
        (lambda x: math.ceil(x[0]) + math.sin(x[0]), [0.13], 0.2),
        (lambda x: abs(x[0]), [0], None),
        (lambda x: abs(x[0]), [0], 0.1),
        (lambda x: max(x[0] - 1, 0) + math.exp(x[0]), [1], None),
        (lambda x: float(x[0] >= 1) + x[1] ** 2, [1, 1], None),
    ],
)
def test_a_jump_or_a_kink_is_warned_of(f, x, sigma, method):
    (message,) = (
        w.message for w in gradient(f, x, sigma=sigma, method=method).warnings if w.code == "not_smooth"
    )
    assert "not smooth along x[0]:" in message


@both_methods
@pytest.mark.parametrize("sigma", [0.01, None])
def test_a_side_where_runs_fail_is_left_out(sigma, method):
    result = gradient(fails_above_one, [1, 1], sigma=sigma, method=method)
    np.testing.assert_allclose(result.gradient, [2, 2], rtol=1e-7)
    assert (result.status, codes(result)) == (("ok", "one_sided"), {"runs_failed"})


@pytest.mark.parametrize("sigma", [0.01, None])
def test_runs_that_fail_at_random_only_degrade_the_result(sigma):
    rng, x = np.random.default_rng(3), [1, 2, 3]
    result = gradient(lambda x: math.nan if rng.random() < 0.15 else sines(x), x, sigma=sigma)
    np.testing.assert_allclose(result.gradient, np.cos(x), rtol=1e-3)
    assert "degraded" in result.status
    assert covers(result, np.cos(x))


@pytest.mark.parametrize("sigma", [0.01, None])
def test_a_coordinate_that_cannot_move_fails_alone_and_soon(sigma):
    result = gradient(lambda x: math.nan if x[1] else math.exp(x[0]), [1, 0], sigma=sigma)
    assert result.to_dict()["gradient"] == [pytest.approx(math.e, rel=1e-4), None]
    assert (result.status, codes(result)) == (("ok", "failed"), {"runs_failed"})
    assert result.rounds <= 7


@pytest.mark.parametrize("options", [{}, {"sigma": 0.1}, {"method": "cgsg"}])
def test_a_simulator_that_always_fails_fails_the_job_and_names_a_point(options):
    with pytest.raises(JobFailed, match=r"every run failed. At \[-[01]\.\d+\]: ValueError"):
        gradient(lambda x: math.log(x[0]), [-1], **options)


@pytest.mark.parametrize("sigma", [0.1, None])
@pytest.mark.parametrize("constant", [3.0, 0.0])
def test_an_output_that_never_changes_has_gradient_zero_and_a_warning(constant, sigma):
    result = gradient(lambda x: constant, [1, 2], sigma=sigma)
    assert (result.gradient.tolist(), codes(result)) == ([0, 0], {"constant_output"})
    assert constant or (result.noise, result.error.tolist()) == (0, [0, 0])


@pytest.mark.parametrize("tiny", [1e-17, 1e-12, 1e-9])
def test_a_noisy_function_is_stepped_far_enough_from_nearly_zero(tiny):
    result = gradient(noisy(sines, 1e-4), [tiny, 2])
    assert covers(result, np.cos([0, 2]))
    assert (result.error < 0.03).all()


def test_a_gradient_lost_in_noise_is_warned_of():
    assert "within_error" in codes(gradient(noisy(lambda x: x @ x, 1e-3), [0, 0]))


@both_methods
@pytest.mark.parametrize("sigma", [1e-13, 1e-7, 1e-5, 1e-2, 1, 2, 10, 1000])
@pytest.mark.parametrize("digits", [6, 17])
def test_a_bad_sigma_gives_a_wide_error_or_none(digits, sigma, method):
    result = gradient(printed(sines, digits), [1, 2], sigma=sigma, method=method)
    assert covers(result, np.cos([1, 2])) or (
        np.isnan(result.error).all() and "step_too_large" in codes(result)
    )


@both_methods
def test_a_slight_ripple_gives_the_local_slope_and_an_error_that_reaches_the_trend(method):
    result = gradient(lambda x: 0.05 * x[0] ** 2 + math.sin(20 * x[0]) ** 2, [500], method=method)
    assert result.gradient[0] == pytest.approx(50 + 20 * math.sin(2e4), rel=1e-6)
    assert covers(result, [50])
    assert "fine_structure" in codes(result)


def test_steps_that_stride_over_a_ripple_do_not_pass_it_off_as_noise():
    result = gradient(lambda x: x @ x + 4 * np.cos(x).sum(), [1, 2], sigma=10)
    assert "step_too_large" in codes(result)
    assert covers(result, [2, 4] - 4 * np.sin([1, 2]))


@pytest.mark.parametrize("sigma", [0.01, None])
@pytest.mark.parametrize("stated", [0, 1e-9, 1e-4])
def test_an_understated_noise_is_not_believed(stated, sigma):
    result = gradient(noisy(sines, 1e-3), [1, 2, 3], sigma=sigma, noise=stated)
    assert "noise_understated" in codes(result)
    assert covers(result, np.cos([1, 2, 3]))
