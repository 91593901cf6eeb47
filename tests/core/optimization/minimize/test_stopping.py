import numpy as np
import pytest
from scipy.optimize import rosen

from gradfan_core.errors import InvalidRequest, JobFailed
from tests.core.optimization.minimize.simulators import CENTRE, Cluster, bowl, minimise, noisy, plan


@pytest.mark.parametrize("deviation", [0, 1e-6, 1e-3, 0.1])
def test_it_stops_soon_after_the_gradient_is_within_its_error_of_zero(deviation):
    result = minimise(noisy(bowl, deviation), [0, 0, 0], slots=32, max_rounds=1000)

    assert (result.status, result.success) == ("converged", True)
    assert "within its error of zero" in result.message
    assert (abs(result.jac) <= result.error).all()
    assert bowl(result.x) <= deviation + 1e-18
    assert result.rounds <= 15


@pytest.mark.slow
def test_the_final_error_bars_cover_the_true_gradient_and_the_noise_is_measured():
    results = [minimise(noisy(bowl, 1e-3, seed), [0, 0, 0], seed=seed) for seed in range(20)]

    assert np.mean([abs(r.jac - 2 * (r.x - CENTRE)) <= r.error for r in results]) >= 0.9
    assert np.median([r.noise for r in results]) == pytest.approx(1e-3, rel=0.3)


def test_a_stated_noise_is_used():
    result = minimise(noisy(bowl, 1e-3), [0, 0, 0], noise=1e-3)

    assert (result.success, result.noise) == (True, 1e-3)


def test_a_start_at_the_minimum_is_confirmed_in_a_few_rounds():
    result = minimise(bowl, CENTRE)

    assert result.success
    assert result.x == pytest.approx(CENTRE)
    assert result.rounds <= 5


@pytest.mark.parametrize("cap", ["max_rounds", "max_evaluations"])
def test_a_cap_is_named_and_is_no_success(cap):
    result = minimise(rosen, [-1.2, 1], slots=1, **{cap: 30})

    assert (result.status, result.success) == (cap, False)
    assert cap in result.message
    assert result.fun == rosen(result.x) < rosen([-1.2, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "status", "advice"),
    [
        (np.sum, "unbounded", "Give bounds"),
        (lambda x: 3.0, "stalled", "never changed"),
        (noisy(lambda x: 1e-6 * np.sum((x - 2) ** 2), 1), "stalled", "more than the noise"),
        (lambda x: np.nan if x[1] > 1 else np.sum((x - 2) ** 2), "stalled", "runs near x fail"),
        (lambda x: np.sum((x - 2) ** 2) + 1e6 * (x[0] > 1), "stalled", "jump"),
        (lambda x: np.nan if x.any() else 1.0, "stalled", "runs near x fail"),
    ],
    ids=["slope", "constant", "only noise", "crashes", "cliff", "only the start runs"],
)
def test_with_no_level_minimum_it_says_what_it_met(f, status, advice):
    result = minimise(f, [0, 0])

    assert (result.status, result.success) == (status, False)
    assert advice in result.message


def test_with_every_parameter_fixed_there_is_one_run():
    result = minimise(np.sum, [1, 2], bounds=[(1, 1), (2, 2)])

    assert (result.success, result.fun, result.nfev) == (True, 3, 1)


def test_a_start_that_fails_costs_one_small_round_and_is_explained():
    cluster = Cluster()

    with pytest.raises(JobFailed, match=r"(?s)the start, \[1.0, 2.0\].*ZeroDivisionError"):
        minimise(lambda x: 1 / 0, [1, 2], cluster)

    assert [len(batch) for batch in cluster.batches] == [8, 1, 1, 1]


@pytest.mark.parametrize(
    "options",
    [{"max_rounds": 0}, {"slots": 0}, {"noise": -1}, {"bounds": [(2, 3)]}, {"bounds": [(2, 0)]}, {"tol": 1}],
    ids=str,
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(InvalidRequest, match=next(iter(options))):
        plan([1], **options)
