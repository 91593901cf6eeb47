"""Simulators that take a seed, and so get common random numbers."""

import numpy as np
import pytest

from tests.core.gradient.running import Logged, codes, gradient


def smooth(x, seed):
    """Each seed's output is smooth, and their mean is x0² + sin x1."""
    a, b, c = np.random.default_rng(seed).normal(size=3)
    return x[0] ** 2 * (1 + 0.05 * a) + np.sin(x[1]) * (1 + 0.05 * b) + c


def jumpy(x, seed):
    """The share of 2,000 exponential lifetimes that end before x0, whose mean is 1 − exp(−x0)."""
    return np.mean(np.random.default_rng(seed).exponential(size=2000) < x[0])


def unshared(x, seed):
    """Sharing a seed cancels nothing."""
    return np.sin(x[0]) + 1e-3 * np.random.default_rng([seed, *x.view(np.uint32)]).normal()


def test_each_pair_shares_a_seed_that_no_other_pair_has():
    f = Logged(smooth)
    gradient(f, [1, 2], sigma=0.1, seeded=True)
    points, seeds = np.array(f.points), np.array(f.seeds)
    assert (len(seeds), len(set(seeds))) == (16, 8)
    for seed in seeds:
        np.testing.assert_allclose(points[seeds == seed].mean(axis=0), [1, 2])


@pytest.mark.slow
def test_common_random_numbers_cut_the_variance_and_report_it():
    rng = np.random.default_rng(0)
    shared = [gradient(smooth, [1, 2], sigma=0.05, seeded=True, seed=seed) for seed in range(150)]
    fresh = [gradient(lambda x: smooth(x, rng.integers(2**31)), [1, 2], sigma=0.05) for _ in range(30)]
    observed, independent = (
        np.var([r.gradient for r in results], axis=0).sum() for results in (shared, fresh)
    )
    assert observed < independent / 100
    assert 0.5 < np.mean([result.variance.sum() for result in shared]) / observed < 2
    assert np.mean([result.variance_bound > observed for result in shared]) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"sigma": 0.05}, {"method": "refined"}], ids=str)
@pytest.mark.parametrize(
    ("f", "x", "exact"),
    [(smooth, [1, 2], [2, np.cos(2)]), (jumpy, [1], np.exp(-1)), (unshared, [1], np.cos(1))],
)
def test_error_bars_hold_whatever_the_seed_cancels(f, x, exact, options):
    results = [gradient(f, x, seeded=True, seed=seed, **options) for seed in range(80)]
    misses, errors = np.abs([r.gradient - exact for r in results]), np.array([r.error for r in results])
    assert np.mean(misses <= errors) >= 0.9
    assert np.median(errors) < 12 * np.median(misses) < 0.6


@pytest.mark.slow
def test_counts_that_agree_by_chance_do_not_shrink_the_steps():
    assert all(gradient(jumpy, [1], seeded=True, seed=seed).sigma > 1e-3 for seed in range(100))


def test_one_pair_has_no_error_bar():
    result = gradient(smooth, [1, 2], sigma=0.1, m=1, seeded=True)
    assert np.isnan(result.error).all()
    assert "noise_unknown" in codes(result)
