import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares, rosen

from gradfan_core.problem import Parameter, Problem
from tests.core.optimization.minimize.simulators import CENTRE, Cluster, bowl, minimise, noisy, printed


@pytest.mark.slow
@pytest.mark.parametrize("slots", [None, 1, 2, 8, 32, 1000])
def test_rosenbrocks_minimum_is_found_on_any_number_of_slots(slots):
    result = minimise(rosen, [-1.2, 1], slots=slots)

    assert result.success
    assert result.x == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "tolerance"),
    [
        (noisy(rosen, 1e-3), 0.05),
        (printed(lambda x: 5 + rosen(x)), 5e-3),
        (lambda x: np.float32(1 + rosen(np.float32(x))), 1e-3),
    ],
    ids=["random", "six digits", "float32"],
)
def test_noise_of_each_kind_is_seen_through(f, tolerance):
    result = minimise(f, [-1.2, 1], slots=32, max_rounds=40)

    assert result.success
    assert result.x == pytest.approx([1, 1], abs=tolerance)


def test_a_hundred_noisy_parameters_are_found_to_below_the_noise_of_each():
    def graded(x):
        return np.arange(1, 101) @ (x - 1) ** 2

    result = minimise(noisy(graded, 1e-3), np.zeros(100), slots=32, max_rounds=40)

    assert graded(result.x) < 100 * 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "start", "minimum"),
    [
        (printed(lambda x: sum(math.log(r) ** 2 for r in x / [4700, 3.3e-8])), [1000, 1e-7], [4700, 3.3e-8]),
        (printed(lambda x: np.sum((x - 1) ** 2)), [1e-12, 3], [1, 1]),
        (lambda x: 1e-200 * rosen(x * 1e-150), [-1.2e150, 1e150], [1e150, 1e150]),
        (lambda x: 1e200 * rosen(x * 1e150), [-1.2e-150, 1e-150], [1e-150, 1e-150]),
    ],
    ids=["ohms and farads", "a start of almost zero", "huge x", "huge f"],
)
def test_units_do_not_matter(f, start, minimum):
    assert minimise(f, start).x == pytest.approx(minimum, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("f", "lowest"),
    [(lambda x: x[0] * x[1] + np.sum(x**4), -1 / 8), (lambda x: np.sum((x**2 - 1) ** 2), 0)],
    ids=["saddle", "maximum"],
)
def test_a_start_with_no_slope_is_left_unless_it_is_a_minimum(f, lowest):
    assert minimise(f, [0, 0]).fun == pytest.approx(lowest, abs=1e-9)


def test_a_kink_is_followed_to_the_minimum():
    result = minimise(lambda x: 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 2) ** 2, [3, -3])

    assert result.x == pytest.approx([1, 1], abs=1e-3)


def test_a_minimum_on_a_bound_is_returned_exactly_on_it():
    result = minimise(rosen, [-1.2, 1], bounds=[(-2, 0.5), None])

    assert result.success
    assert result.x[0] == 0.5
    assert result.x[1] == pytest.approx(0.25)
    assert result.jac == pytest.approx([-1, 0], abs=1e-6)


def test_many_bounds_can_hold_at_once():
    target = np.linspace(-1, 2, 30)

    result = minimise(noisy(lambda x: np.sum((x - target) ** 2), 1e-3), [0.5] * 30, bounds=[(0, 1)] * 30)

    assert result.x == pytest.approx(target.clip(0, 1), abs=0.03)


def test_a_fixed_parameter_never_moves_and_has_no_derivative():
    cluster = Cluster()

    result = minimise(bowl, [0, 5, 0], cluster, bounds=[None, (5, 5), None])

    assert result.x == pytest.approx([1, 5, 3])
    assert {x[1] for x in cluster.runs} == {5}
    assert np.isnan(result.jac).tolist() == [False, True, False]


def test_only_values_that_a_format_can_write_are_run():
    problem, cluster = Problem((Parameter("a", format=".2f"), Parameter("b"))), Cluster()

    result = minimise(lambda x: (x[0] - 1.2345) ** 2 + (x[1] - x[0]) ** 2, {"b": 0, "a": 3}, cluster, problem)

    assert result.success
    assert result.x == pytest.approx([1.23, 1.23])
    assert all(float(f"{a:.2f}") == a for a, _ in cluster.runs)


def test_a_seeded_simulator_has_one_seed_for_every_run():
    def offset(x, seed):
        return bowl(x) + np.random.default_rng(seed).normal()

    cluster = Cluster()

    result = minimise(offset, [0, 0, 0], cluster, Problem(seeded=True))

    assert result.x == pytest.approx(CENTRE, abs=1e-6)
    assert len({seed for _, seed in cluster.runs}) == 1


def test_runs_that_fail_at_random_do_not_stop_it():
    rng = np.random.default_rng(0)

    result = minimise(lambda x: np.nan if x[0] != -1.2 and rng.random() < 0.15 else rosen(x), [-1.2, 1])

    assert result.x == pytest.approx([1, 1], abs=1e-4)


def test_a_step_into_a_region_that_crashes_is_taken_back():
    def barrier(x):
        if x.min() <= 0:
            raise ValueError("negative thickness")
        return np.sum(100 * x - np.log(x))

    result = minimise(barrier, [3, 5])

    assert result.success
    assert result.x == pytest.approx([0.01, 0.01], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("RK45", 1e-3), ("LSODA", 1e-3)])
def test_the_jumps_of_an_adaptive_solver_are_not_taken_for_minima(method, tolerance):
    def populations(p, method, rtol):
        def rates(_, y):
            return [y[0] * (p[0] - p[1] * y[1]), y[1] * (p[2] * y[0] - p[3])]

        return solve_ivp(rates, (0, 5), [1, 1], method, np.linspace(0, 5, 15), rtol=rtol, atol=rtol / 100).y

    truth = [1.5, 1, 1, 3]
    data = populations(truth, "DOP853", 1e-9) + 0.05 * np.random.default_rng(3).normal(size=(2, 15))
    exact = least_squares(lambda p: (populations(p, "DOP853", 1e-9) - data).ravel(), truth)

    def misfit(p):
        return np.sum((populations(p, method, tolerance) - data) ** 2)

    result = minimise(misfit, [1.3, 1.1, 0.9, 2.7], bounds=[(0.1, 10)] * 4, slots=32, max_rounds=30)

    assert result.x == pytest.approx(exact.x, rel=0.03)
