import numpy as np
import optimagic
import pytest
from scipy.optimize import NonlinearConstraint, least_squares, minimize, rosen, rosen_der

import gradfan
from gradfan._api.objective import Objective
from gradfan_core.evaluation import EvaluationRequest, plan_evaluation
from gradfan_core.mapped import run_mapped
from gradfan_core.problem import Problem

PAIRS = 4


class Bench:
    """An `Objective` on the real plans, run in this process so that every run can be counted."""

    def __init__(self, f, **options):
        self.runs, self._f = [], f
        self.objective = Objective(self._gradient, self._evaluate, **{"seed": 1, **options})

    @property
    def repeats(self):
        return len(self.runs) - len(set(self.runs))

    def _run(self, x):
        self.runs.append(tuple(x))
        return self._f(x)

    def _gradient(self, x, **options):
        return gradfan.gradient(self._run, x, workers=map, **options)

    def _evaluate(self, points, seed):
        request = EvaluationRequest(objective="f", points=points, seed=seed)
        return run_mapped(plan_evaluation(request, Problem()), self._run)


def printed(f):
    return lambda x: float(f"{f(x):.6g}")


def test_scipy_minimises_a_function_that_prints_six_digits():
    bench = Bench(printed(rosen))

    result = minimize(bench.objective.fun, [-1.2, 1], jac=bench.objective.jac, method="L-BFGS-B")

    assert result.x == pytest.approx([1, 1], abs=1e-3)
    assert bench.repeats == 0


def test_value_and_grad_reaches_a_minimum_on_a_bound_without_crossing_it():
    bounds = [(-2, 0.5), (None, None)]
    bench = Bench(rosen, bounds=bounds)

    result = minimize(bench.objective.value_and_grad, [-1.2, 1], jac=True, bounds=bounds)

    assert result.x == pytest.approx([0.5, 0.25], abs=1e-5)
    assert max(x for x, _ in bench.runs) <= 0.5
    assert bench.repeats == 0


def test_one_vector_output_serves_as_cost_and_constraint():
    bench = Bench(lambda x: [x[0] + 2 * x[1], x @ x])
    fun, jac = bench.objective.fun, bench.objective.jac
    disc = NonlinearConstraint(lambda x: fun(x)[1:], -np.inf, 5, jac=lambda x: jac(x)[1:])

    result = minimize(lambda x: fun(x)[0], [1, 1], jac=lambda x: jac(x)[0], constraints=disc, method="SLSQP")

    assert result.x == pytest.approx([-1, -2], abs=1e-3)
    assert bench.repeats == 0


def test_least_squares_fits_parameters_of_very_different_sizes():
    times = np.linspace(0, 1e-3, 8)
    bench = Bench(lambda p: np.float32(p[0] * np.exp(-times / p[1])) - 300 * np.exp(-times / 2e-4))

    result = least_squares(bench.objective.fun, [100, 1e-3], jac=bench.objective.jac, x_scale="jac")

    assert result.x == pytest.approx([300, 2e-4], rel=1e-5)
    assert bench.repeats == 0


def test_optimagic_takes_fun_and_jac():
    objective = Bench(rosen).objective

    result = optimagic.minimize(
        objective.fun,
        np.array([-1.2, 1]),
        "scipy_lbfgsb",
        jac=objective.jac,
        fun_and_jac=objective.value_and_grad,
    )

    assert result.params == pytest.approx([1, 1], abs=1e-3)


def test_a_later_gradient_costs_about_2n_runs():
    bench, x = Bench(printed(rosen)), np.linspace(-1.2, 0.8, 8)
    bench.objective.jac(x)
    bench.runs.clear()

    result = bench.objective.gradient(1.02 * x)

    assert len(bench.runs) <= 2 * x.size + 3
    assert result.tolerance_met
    assert (abs(result.gradient - rosen_der(1.02 * x)) * abs(x)).max() < 0.01 * abs(rosen_der(x) * x).max()


def test_more_accuracy_is_bought_only_as_the_gradient_shrinks_and_never_beyond_the_full_price():
    rng = np.random.default_rng(0)
    objective = Bench(lambda x: np.sum((x - 2) ** 2) + 1e-5 * rng.normal()).objective

    large, small, none = (objective.gradient(np.full(3, 2 + gap)) for gap in (1, 0.003, 0))

    assert large.evaluations < 2 * 3 + 12
    assert small.gradient == pytest.approx([0.006] * 3, rel=0.02)
    assert (none.tolerance_met, none.evaluations <= 12 * 3 + 20) == (False, True)


def test_a_move_too_small_to_show_through_the_noise_costs_nothing_and_a_larger_one_is_run():
    bench = Bench(printed(lambda x: 5 + (x[0] - 2) ** 2))
    for x in (1, 2.001):
        bench.objective.jac([x])
    bench.runs.clear()

    bench.objective.jac([2.001 + 1e-8])
    assert not bench.runs
    assert bench.objective.jac([2.0015]) == pytest.approx([0.003], rel=0.1)


def test_a_line_search_that_stalls_in_the_noise_pays_for_few_of_its_gradients():
    rng = np.random.default_rng(0)
    bench = Bench(lambda x: np.sum((x - 2) ** 2) + 1e-5 * rng.normal())
    for x in (2, 2 + 1e-7, 1):  # The secant between the first two is all noise.
        bench.objective.jac([x, x])
    bench.runs.clear()

    for halvings in range(10):
        bench.objective.jac(np.full(2, 2 + 1e-6 / 2**halvings))

    assert not bench.runs


def test_a_straight_stretch_is_not_taken_to_go_on():
    objective = Bench(lambda x: abs(x[0] - 2)).objective

    assert [objective.jac([x])[0] for x in (1, 1.2, 3)] == pytest.approx([-1, -1, 1], rel=0.01)


def test_with_m_given_a_later_gradient_costs_2mn_runs_in_one_round():
    bench, x = Bench(printed(rosen), m=PAIRS), np.array([-1.1, 0.9, 0.7])
    bench.objective.jac([-1.2, 1, 0.8])
    bench.runs.clear()

    result = bench.objective.gradient(x)

    assert (len(bench.runs), result.rounds) == (2 * PAIRS * 3, 1)
    assert result.gradient == pytest.approx(rosen_der(x), rel=1e-3)


@pytest.mark.parametrize("calls", ["fun jac value_and_grad fun", "jac fun jac", "value_and_grad jac fun"])
def test_no_point_is_run_twice_in_any_order_of_calls(calls):
    bench = Bench(rosen, bounds=[(0, 1), (0, 1)])

    for x in ([0.5, 0.5], [0.6, 0.4], [1, 0.4], [0.0, 0.01], [-0.0, 0.01]):
        for call in calls.split():
            getattr(bench.objective, call)(x)

    assert bench.repeats == 0


def test_a_gradient_one_rounding_error_away_costs_nothing():
    bench = Bench(printed(rosen))
    first = bench.objective.jac([0.999, 2])
    bench.runs.clear()

    assert bench.objective.jac([np.nextafter(0.999, 1), 2]).tolist() == first.tolist()
    assert not bench.runs


def test_steps_are_tuned_again_after_a_parameter_shrinks_a_thousandfold():
    objective = Bench(printed(lambda x: np.log(x[0]))).objective
    objective.jac([5.0])

    assert objective.jac([5e-3]) == pytest.approx([200], rel=1e-3)


def test_steps_are_tuned_again_where_the_function_turns_sharply():
    objective = Bench(printed(lambda x: x[0] + np.tanh(200 * (x[0] - 2)))).objective
    objective.jac([1.0])

    assert objective.jac([2.0]) == pytest.approx([201], rel=1e-2)


def test_a_fixed_coordinate_has_derivative_zero():
    objective = Bench(lambda x: x @ x, bounds=[(None, None), (2, 2)]).objective

    for x in (1.0, 1.5):
        assert objective.jac([x, 2]) == pytest.approx([2 * x, 0])


def test_a_failed_coordinate_raises_and_is_named():
    objective = Bench(lambda x: x @ x if x[1] == 0 else np.nan).objective

    with pytest.raises(gradfan.JobFailed, match=r"no derivative for x\[1\]"):
        objective.jac([1, 0])


@pytest.mark.parametrize("call", ["fun", "jac"])
def test_a_failure_is_raised_again_without_another_run(call):
    bench = Bench(lambda x: 1 / 0)

    for ask in (getattr(bench.objective, call), bench.objective.jac):
        with pytest.raises(gradfan.JobFailed, match="ZeroDivisionError"):
            ask([1.0])

    assert bench.repeats == 0


def test_an_optimiser_that_changes_an_answer_does_not_change_the_next():
    objective = Bench(lambda x: [x[0], 2 * x[0]]).objective

    objective.fun([1.0])[:] = objective.jac([1.0])[:] = 0

    assert objective.fun([1.0]).tolist() == [1, 2]
    assert objective.jac([1.0]).ravel() == pytest.approx([1, 2])


@pytest.mark.parametrize("x", [[[1, 2], [3, 4]], ["wide"], [np.nan], []])
def test_a_malformed_point_is_refused_before_anything_runs(x):
    bench = Bench(rosen)

    with pytest.raises(gradfan.InvalidRequest, match="x"):
        bench.objective.jac(x)

    assert not bench.runs


def test_a_value_for_one_point_is_refused():
    with pytest.raises(gradfan.InvalidRequest, match="value"):
        Bench(rosen, value=3.0)


def test_scipy_minimises_a_servers_objective(remote):
    objective = remote.objective("sphere")

    result = minimize(objective.fun, [1.0, -2.0], jac=objective.jac)

    assert result.x == pytest.approx([0, 0], abs=1e-5)


def test_a_seeded_simulator_gives_the_same_answers_for_the_same_seed(remote):
    first, second = (remote.objective("noisy", seed=3).value_and_grad([1.0, 2.0]) for _ in range(2))

    assert first[0] == second[0] == pytest.approx(5, abs=0.01)
    assert first[1].tolist() == second[1].tolist() == pytest.approx([2, 4], abs=0.1)
