"""The paper's estimators and bounds, against formulas written out here."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.core.gradient.running import Logged, codes, covers, gradient, noisy, sines

X = np.array([0.3, -1.2, 2.0])
AXES = np.eye(3)


def bumpy(x):
    return np.exp(x[0] * x[1]) + np.sin(3 * x[2]) * x[0]


def weights(m, span):
    h, j = span / m, np.arange(1, m + 1)
    raw = np.where(j < m, 2, 1) * j * h**2 * (j * h) * norm.pdf(j * h)
    return raw / raw.sum()


def paper_variance(n, noise, sigma, m, span=2):
    return (
        n
        * noise**2
        / (2 * (sigma * span / m) ** 2)
        * (weights(m, span) ** 2 / np.arange(1, m + 1) ** 2).sum()
    )


@pytest.mark.parametrize(("m", "span"), [(1, 2.0), (2, 2.0), (4, 2.0), (4, 3.0), (7, 1.5), (64, 2.0)])
@pytest.mark.parametrize("sigma", [0.05, [0.01, 0.1, 0.03]])
def test_nmxfd_is_the_papers_sum_and_takes_2mn_runs(m, span, sigma):
    f = Logged(bumpy)
    result = gradient(f, X, sigma=sigma, m=m, span=span)
    steps = np.outer(np.broadcast_to(sigma, 3), np.arange(1, m + 1) * span / m)
    slopes = [
        [(bumpy(X + t * e) - bumpy(X - t * e)) / (2 * t) for t in row]
        for e, row in zip(AXES, steps, strict=True)
    ]
    np.testing.assert_allclose(result.gradient, slopes @ weights(m, span), rtol=1e-9)
    assert (len(f.points), result.evaluations, result.rounds) == (6 * m, 6 * m, 1)
    np.testing.assert_array_equal(result.sigma, np.broadcast_to(sigma, 3))


def test_forward_and_central_are_plain_differences_at_step_sigma():
    forward, central = (gradient(bumpy, X, sigma=0.01, method=name) for name in ("forward", "central"))
    ahead, behind = (np.array([bumpy(X + step * e) for e in AXES]) for step in (0.01, -0.01))
    np.testing.assert_allclose(forward.gradient, (ahead - bumpy(X)) / 0.01, rtol=1e-9)
    np.testing.assert_allclose(central.gradient, (ahead - behind) / 0.02, rtol=1e-9)
    assert (forward.evaluations, central.evaluations, forward.value) == (4, 6, bumpy(X))


@pytest.mark.parametrize(("method", "runs"), [("gsg", 25), ("cgsg", 24)])
def test_gaussian_smoothing_averages_differences_along_the_directions_it_drew(method, runs):
    f = Logged(bumpy)
    result = gradient(f, X, sigma=0.01, method=method)
    directions = [(x - X) / 0.01 for x in f.points if (x != X).any()]
    expected = np.mean([(bumpy(X + 0.01 * u) - bumpy(X)) / 0.01 * u for u in directions], axis=0)
    np.testing.assert_allclose(result.gradient, expected, rtol=1e-9)
    assert result.evaluations == len(f.points) == runs


@pytest.mark.parametrize("method", ["gsg", "cgsg"])
def test_gaussian_smoothing_converges_and_follows_its_seed(method):
    first, again, other = (
        gradient(sines, X, sigma=0.01, method=method, m=64, hessian_lipschitz=1, seed=seed)
        for seed in (1, 1, 2)
    )
    assert covers(first, np.cos(X), slack=1)
    assert (first.error < 0.4).all()
    assert first.to_dict() == again.to_dict() != other.to_dict()


def draws(**options):
    """4,000 outputs, each with a noise of its own, are 4,000 draws for the price of one."""
    return gradient(noisy(sines, np.full(4000, 1e-3)), X[:2], noise=1e-3, **options)


@pytest.fixture(scope="module")
def by_m():
    """At the same smallest step, 0.01."""
    return {m: draws(sigma=0.01 * m / 2, m=m) for m in (2, 4, 8)}


def observed(result):
    return result.gradient.var(axis=0, ddof=1).sum()


@pytest.mark.slow
def test_the_observed_variance_is_the_papers_bound(by_m):
    for m, result in by_m.items():
        np.testing.assert_allclose(result.variance_bound, paper_variance(2, 1e-3, 0.01 * m / 2, m), rtol=1e-9)
        assert observed(result) == pytest.approx(result.variance_bound[0], rel=0.06)
        assert result.noise_source == "stated"


def test_the_variance_is_below_that_of_central_differences_at_the_smallest_step(by_m):
    central = draws(sigma=0.01, method="central")
    assert observed(central) == pytest.approx(2 * 1e-6 / (2 * 0.01**2), rel=0.06)
    assert all(observed(result) < observed(central) / m * 1.1 for m, result in by_m.items())


def test_at_the_same_sigma_the_variance_falls_as_one_over_m(by_m):
    scaled = [observed(by_m[m]) * (m / 2) ** 2 * m for m in (4, 8)]
    assert scaled[1] == pytest.approx(scaled[0], rel=0.1)


@pytest.mark.parametrize("m", [1, 2, 4])
@pytest.mark.parametrize("sigma", [0.01, 0.3])
@pytest.mark.parametrize(
    ("f", "exact", "lipschitz"),
    [(sines, np.cos(X), 1), (lambda x: (x**3).sum(), 3 * X**2, 6)],
    ids=["sin", "cube"],
)
def test_the_noise_free_error_stays_under_the_bias_bound(f, exact, lipschitz, sigma, m):
    result = gradient(f, X, sigma=sigma, m=m, hessian_lipschitz=lipschitz, noise=0)
    assert result.bias_bound == pytest.approx(np.sqrt(3) * lipschitz * sigma**2 * 4 / 6)
    assert np.linalg.norm(result.gradient - exact) <= result.bias_bound * (1 + 1e-9)
    assert covers(result, exact, slack=1 + 1e-6)


def test_an_estimated_variance_bound_is_an_upper_limit_that_costs_no_runs():
    result = gradient(noisy(sines, np.full(500, 1e-3)), X, sigma=0.01)
    assert (result.evaluations, result.noise_source, result.bias_bound) == (24, "estimated", None)
    assert np.median(result.noise) == pytest.approx(1e-3, rel=0.15)
    assert 0.92 < np.mean(result.variance_bound >= paper_variance(3, 1e-3, 0.01, 4)) < 1
    assert np.mean(np.abs(result.gradient - np.cos(X)) <= result.error) > 0.93


def test_one_pair_cannot_show_the_noise_and_says_so():
    result = gradient(sines, X, sigma=0.01, m=1).to_dict()
    assert (result["noise"], result["variance_bound"], result["error"]) == (None, None, [None] * 3)
    assert (result["noise_source"], result["warnings"][0]["code"]) == ("unknown", "noise_unknown")


def test_a_lipschitz_constant_that_the_values_contradict_is_not_believed():
    result = gradient(sines, X, sigma=0.1, hessian_lipschitz=1e-6)
    assert "lipschitz_understated" in codes(result)
    assert covers(result, np.cos(X))
