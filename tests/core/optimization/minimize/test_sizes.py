"""Problems whose parameters act on a scale far from that of the start."""

import numpy as np
import pytest

from tests.core.optimization.minimize.simulators import Cluster, all_printed, minimise, printed, sometimes

WIDE = [(0, 10), (1e-3, 1e10)]


def preload(p):
    """It is 25 at 0, and changes in the sixth digit only beyond 1e4."""
    return ((p - 5e8) / 1e8) ** 2


def saturating(k):
    """It is 1 to six digits beyond 1e8."""
    return 1 / (1 + 100 / k) + 1e-3 / k


LEAST_SATURATING = 2 * 1e-5**0.5 - 1e-5
"""At k / (k + 100) = √1e-5."""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "options"),
    [([1000, 0], {}), ([1e6, 0], {}), ([10, 0], {"bounds": [(0, 2000), (0, 1e9)], "slots": 2})],
    ids=["open", "distant start", "bounded"],
)
def test_a_parameter_that_acts_only_far_from_its_start_is_found(start, options):
    f = all_printed(lambda x: {"cost": 100 * x[0] + preload(x[1]), "a": x[0]})

    result = minimise(f, start, constraints={"a": (1, None)}, seed=0, **options)

    assert (result.success, result.fun) == (True, pytest.approx(100, abs=0.01))


def test_so_are_two_that_an_equality_ties_together():
    f = all_printed(lambda x: {"cost": 100 + preload(x[0]) + (x[2] - 1) ** 2, "gap": x[0] - x[1]})

    result = minimise(f, [0, 0, 30], constraints={"gap": 0})

    assert (result.success, result.x) == (True, pytest.approx([5e8, 5e8, 1], rel=0.01))


@pytest.mark.parametrize(
    ("f", "constraints"),
    [
        (lambda x: {"cost": 1 + (x[0] - 1) ** 2 + saturating(x[1])}, None),
        (lambda x: {"cost": x[0], "margin": x[0] - saturating(x[1])}, {"margin": (1, None)}),
    ],
    ids=["in the objective", "in a constraint"],
)
def test_a_parameter_that_starts_saturated_leaves_its_plateau(f, constraints):
    result = minimise(all_printed(f), [5, 1e9], bounds=WIDE, constraints=constraints)

    assert (result.success, result.fun) == (True, pytest.approx(1 + LEAST_SATURATING, abs=5e-5))


def test_a_saturated_constraint_is_not_called_infeasible():
    f = all_printed(lambda x: {"cost": 1 + (x[0] - 1) ** 2, "gain": 1 / (1 + 100 / x[1])})

    result = minimise(f, [5, 1e10], bounds=WIDE, constraints={"gain": (None, 0.5)})

    assert (result.success, result.violation) == (True, 0)


def test_a_fluke_on_a_plateau_is_not_followed():
    clean = printed(lambda x: 1 + (x[0] - 1) ** 2)
    spoiled = sometimes(clean, 0.3, lambda _: 0)

    result = minimise(lambda x: spoiled(x) if abs(x[1]) > 1e7 else clean(x), [5, 2])

    assert (result.success, result.fun, result.x[1]) == (True, 1, pytest.approx(2))


def test_a_minimum_that_curves_up_on_every_side_needs_no_distant_run():
    cluster = Cluster()

    assert minimise(printed(lambda x: 1 + np.sum((x - 2) ** 2)), [1, 3], cluster).success
    assert np.abs(cluster.runs).max() < 100


@pytest.mark.slow
def test_a_parameter_that_shrinks_a_thousandfold_towards_a_pole_converges():
    f = all_printed(lambda x: {"cost": x[0] + 1e-6 * x[1], "frequency": (x[0] * x[1]) ** -0.5})

    result = minimise(f, [1e-3, 1e-3], bounds=[(1e-9, 1), (1e-6, 1e3)], constraints={"frequency": 1e3})

    assert (result.success, result.x) == (True, pytest.approx([1e-6, 1], rel=0.01))
    assert result.nfev < 600


@pytest.mark.slow
def test_the_ten_bar_truss_grows_from_its_least_areas_to_a_published_optimum():
    nodes = 360 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    bars = np.array([(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)])
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.hypot(*spans.T)
    ends = np.eye(6)[bars[:, 1]] - np.eye(6)[bars[:, 0]]
    strains = (ends[:, :4, None] * spans[:, None]).reshape(10, 8) / lengths[:, None] ** 2
    loads = -100 * np.isin(range(8), [3, 7])

    def truss(areas):
        moves = np.linalg.solve(1e4 * strains.T * areas * lengths @ strains, loads)
        values = [0.1 * areas @ lengths, *(1e4 * strains @ moves / 25), *(moves / 2)]
        return [float(f"{value:.6g}") for value in values]

    limits = dict.fromkeys(range(1, 19), (-1, 1))
    result = minimise(truss, [0.1] * 10, bounds=[(0.1, 35)] * 10, constraints=limits, slots=2, max_rounds=500)

    assert result.success
    assert min(abs(result.fun - optimum) for optimum in (5060.85, 5076.67)) < 0.1


@pytest.mark.parametrize(("cost", "start"), [(0, [3, 1]), (7, [3, 1]), (0, [0.3, 0.1])])
def test_with_a_constant_objective_any_feasible_point_is_a_minimum(cost, start):
    f = all_printed(lambda x: {"cost": cost, "disc": x @ x, "gap": x[0] - x[1]})

    result = minimise(f, start, constraints={"disc": (None, 1), "gap": 0.2})

    assert result.success
    assert "same in every run" in result.message
    assert result.x @ result.x < 1 + 1e-5
    assert result.x[0] - result.x[1] == pytest.approx(0.2, abs=1e-5)
