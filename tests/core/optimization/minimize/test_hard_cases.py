"""Kinds of objective on which a minimiser is apt to claim convergence far from the minimum."""

import numpy as np
import pytest

from tests.core.optimization.minimize.simulators import Cluster, minimise, noisy, printed, sometimes

pytestmark = pytest.mark.slow

START, MINIMUM = [0.5, 0.5], [3, 2]


def ellipse(x):
    return (x[0] - 3) ** 2 + 5 * (x[1] - 2) ** 2


def raised(x):
    return 10 + ellipse(x)


@pytest.mark.parametrize(
    ("centre", "width", "spoil"),
    [(57958.3, 0.05, None), (57958.3, 0.05, printed), (2457958.3, 0.01, None), (1.7e9, 2, None)],
    ids=["modified Julian date", "six digits", "Julian date", "Unix time"],
)
def test_a_narrow_dip_far_from_zero_is_not_taken_for_noise(centre, width, spoil):
    times = centre + width * np.linspace(-4, 4, 51)

    def flux(depth, middle):
        return 1 - depth * np.exp(-(((times - middle) / width) ** 2) / 2)

    def chi_squared(p):
        return np.sum(((flux(*p) - flux(0.01, centre)) / 1e-4) ** 2)

    result = minimise(spoil(chi_squared) if spoil else chi_squared, [0.008, centre + width / 2])

    assert result.success
    assert chi_squared(result.x) < 1e-3


@pytest.mark.parametrize("seed", [17, 24, 37])
@pytest.mark.parametrize(
    ("share", "wrong"),
    [(0.02, lambda _: 0), (0.1, lambda _: 0), (0.03, lambda _: 1e10), (0.03, lambda value: 0.95 * value)],
    ids=["zero", "often zero", "huge", "5% low"],
)
def test_a_fluke_is_never_the_answer(share, wrong, seed):
    result = minimise(sometimes(raised, share, wrong, seed), START, seed=seed)

    assert result.fun == raised(result.x)
    assert result.x == pytest.approx(MINIMUM, abs=1e-3)


@pytest.mark.parametrize("max_rounds", [3, 4])
def test_nor_is_it_when_a_cap_ends_the_search_and_one_twin_is_a_fluke_too(max_rounds):
    runs, flukes = [], []

    def spoiled(x):
        """Every step of the last batch is a fluke, and so is the first run beside each."""
        runs.append(x)
        beside = [fluke for fluke in flukes if np.linalg.norm(fluke - x) < 1e-2]
        is_step = all(np.linalg.norm(run - x) > 1e-2 for run in runs[:-1])
        if len(beside) == 1 or (is_step and len(cluster.batches) == max_rounds):
            flukes.append(x)
            return 0
        return raised(x)

    cluster = Cluster()
    result = minimise(spoiled, START, cluster, max_rounds=max_rounds)

    assert flukes
    assert result.fun == raised(result.x)


@pytest.mark.parametrize("max_rounds", [2, None])
def test_a_fluke_at_the_start_is_left_behind(max_rounds):
    result = minimise(lambda x: 0 if x.tolist() == START else raised(x), START, max_rounds=max_rounds)

    assert result.fun == raised(result.x)
    assert max_rounds or (result.success, result.fun) == (True, pytest.approx(10))


@pytest.mark.parametrize(
    ("unit", "start", "bounds"), [(1e6, 1, (0, 1e7)), (1e9, 0, (0, 1e10)), (1e6, 1, None)]
)
def test_a_parameter_far_larger_than_its_start_is_found(unit, start, bounds):
    f = printed(lambda x: (x[0] / unit - 2) ** 2 + (x[1] - 1) ** 2)

    result = minimise(f, [start, 3], bounds=[bounds, None])

    assert result.success
    assert result.x == pytest.approx([2 * unit, 1], rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_is_a_share_of_the_value_is_followed_down(seed):
    factor = noisy(lambda _: 1, 0.1, seed)

    result = minimise(lambda x: ellipse(x) * factor(x), START, seed=seed, max_rounds=25)

    assert ellipse(result.x) < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_one_run_in_five_may_fail_even_the_first(seed):
    rng, runs = np.random.default_rng(seed), []

    def flaky(x):
        runs.append(x)
        if len(runs) == 1 or rng.random() < 0.2:
            raise RuntimeError("no licence")
        return ellipse(x)

    result = minimise(flaky, START, seed=seed)

    assert result.success
    assert result.x == pytest.approx(MINIMUM, abs=1e-5)
