import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.problem import Problem
from tests.core.optimization.minimize.simulators import Cluster, all_printed, minimise, plan, sometimes

BEAM = {"bounds": [(0.02, 0.2), (0.02, 0.3)], "constraints": {"stress": (None, 250e6), "sag": (None, 0.01)}}
HEIGHT = (4 * 5000 * 8 / (210e9 * 0.02 * 0.01)) ** (1 / 3)
"""At the least width, the height that makes the sag 0.01."""


def beam(x):
    b, h = x
    return {"mass": 15700 * b * h, "stress": 60000 / (b * h**2), "sag": 4 * 5000 * 8 / (210e9 * b * h**3)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("f", "start", "slots"),
    [
        (beam, [0.05, 0.1], 2),
        (all_printed(beam), [0.05, 0.1], 2),
        (all_printed(beam), [0.02, 0.02], 32),
        (sometimes(all_printed(beam), 0.2, lambda _: 1 / 0, seed=1), [0.1, 0.25], None),
        (sometimes(all_printed(beam), 0.03, lambda run: run | {"sag": 0.0}), [0.05, 0.1], None),
    ],
    ids=["exact", "six digits", "far from feasible", "runs fail", "flukes"],
)
def test_a_beam_ends_on_its_bound_and_its_limit_with_the_price_of_that(f, start, slots):
    cluster = Cluster()

    result = minimise(f, start, cluster, slots=slots, **BEAM)

    assert (result.success, result.binding, result.output) == (True, ("sag",), "mass")
    assert result.x == pytest.approx([0.02, HEIGHT], rel=1e-5)
    # The mass goes as the limit to the power −1/3.
    assert result.multipliers == pytest.approx({"stress": 0, "sag": result.fun / 0.03}, rel=0.02)
    assert result.violation < 1e-7
    assert np.min(cluster.runs) >= 0.02


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_hock_and_schittkowskis_problem_71_has_its_published_solution(noise):
    rng = np.random.default_rng(0)

    def f(x):
        return np.array([x[0] * x[3] * x[:3].sum() + x[2], x.prod(), x @ x]) * rng.normal(1, noise, 3)

    result = minimise(f, [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints={1: (25, None), 2: 40}, slots=32)

    assert result.success
    assert result.x == pytest.approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-5 + 200 * noise)
    assert result.multipliers == pytest.approx({"1": 0.5522937, "2": 0.1614686}, rel=0.02)


def test_a_can_of_given_volume_is_as_tall_as_it_is_wide():
    def can(x):
        return {"volume": math.pi * x[0] ** 2 * x[1], "area": 2 * math.pi * x[0] * (x[0] + x[1])}

    result = minimise(all_printed(can), [1, 1], output="area", constraints={"volume": (330, 330)})

    radius = (330 / (2 * math.pi)) ** (1 / 3)
    assert result.x == pytest.approx([radius, 2 * radius], rel=5e-3)
    assert result.multipliers["volume"] == pytest.approx(-2 / radius, rel=0.01)


def test_a_linear_programme_is_maximised_at_its_vertex():
    def f(x):
        return [3 * x[0] + 2 * x[1], x[0] + x[1], x[0] + 3 * x[1]]

    limits = {1: (None, 4), 2: (None, 9)}
    result = minimise(f, [0, 0], maximize=True, bounds=[(0, 3), (0, None)], constraints=limits)

    assert (result.success, result.fun) == (True, pytest.approx(11))
    assert result.jac == pytest.approx([3, 2])
    assert result.multipliers == pytest.approx({"1": 2, "2": 0})


def test_a_constraint_that_levels_off_does_not_make_the_search_swing():
    f = all_printed(lambda x: {"mass": 80 * x[0] * x[1], "sag": 1e-4 * (x[0] / x[1]) ** 3})
    options = {"bounds": [(0.5, 3), (0.01, 1)], "constraints": {"sag": (0.1, None)}, "maximize": True}

    result = minimise(f, [2, 0.5], slots=2, max_evaluations=300, **options)

    assert (result.success, result.x) == (True, pytest.approx([3, 0.3], rel=1e-5))


def test_a_thickness_with_no_bound_does_not_jump_its_pole():
    result = minimise(lambda x: [80 * x[0], x[0] ** -2], [0.3], constraints={1: (None, 100)})

    assert (result.success, result.x[0]) == (True, pytest.approx(0.1))


def test_a_feasible_start_never_ends_as_infeasible_in_a_corner():
    result = minimise(
        lambda x: [x.sum(), x.prod()], [2, 2], bounds=[(0, None)] * 2, constraints={1: (1, None)}, slots=16
    )

    assert (result.success, result.x) == (True, pytest.approx([1, 1], abs=1e-4))


def test_limits_that_conflict_are_named_and_the_others_are_not():
    def f(x):
        return {"cost": x[0], "disc": x @ x, "line": x[0] + 2 * x[1], "spare": x[1]}

    result = minimise(f, [0.3, 2], constraints={"disc": (None, 1), "line": (5, None), "spare": (None, 9)})

    assert (result.status, result.success) == ("infeasible", False)
    assert [name in result.message for name in ("disc", "line", "spare")] == [True, True, False]
    assert result.x[1] == pytest.approx(2 * result.x[0], rel=0.02)  # On the shortest way between the two.
    assert result.rounds < 15


def test_an_unreachable_limit_gives_the_least_violating_point():
    result = minimise(lambda x: [x.sum(), 1 + x @ x], [1, 2], constraints={1: (None, 0.5)})

    assert (result.status, result.violation) == ("infeasible", pytest.approx(0.5, abs=1e-3))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([1e-9, 1.0, 1e9]))
def test_the_nearest_point_of_a_half_space_is_found_in_any_units(seed, n, unit):
    target, normal, start = np.random.default_rng(seed).normal(size=(3, n))
    excess = max(normal @ target + 0.5, 0)

    result = minimise(
        lambda x: [np.sum((x - target) ** 2), unit * normal @ x], start, constraints={1: (None, -unit / 2)}
    )

    assert result.x == pytest.approx(target - excess * normal / (normal @ normal), abs=1e-4)
    assert result.multipliers["1"] * unit == pytest.approx(2 * excess / (normal @ normal), rel=1e-3)


def test_the_same_values_give_the_same_batches_so_a_job_can_resume():
    first, second = Cluster(), Cluster()

    for cluster in first, second:
        minimise(all_printed(beam), [0.05, 0.1], cluster, **BEAM)

    assert np.array_equal(first.runs, second.runs)


@pytest.mark.parametrize(("output", "minimum"), [(None, 1), ("b", 2), (1, 2), (-1, 2)])
def test_the_output_is_the_first_unless_one_is_named(output, minimum):
    def f(x):
        return [(x[0] - 1) ** 2, (x[0] - 2) ** 2]

    assert minimise(f, [0], problem=Problem(outputs=("a", "b")), output=output).x == pytest.approx([minimum])


def test_a_misspelt_output_is_refused_as_early_as_it_can_be():
    with pytest.raises(InvalidRequest, match="did you mean 'stress'"):
        plan([1], Problem(outputs=("mass", "stress")), constraints={"stres": (None, 1)})
    with pytest.raises(JobFailed, match="did you mean 'mass'"):
        minimise(beam, [1, 1], output="mas")


@pytest.mark.parametrize("limits", [(2, 1), (1, 2, 3), "low", (math.nan, 1)], ids=str)
def test_bad_limits_are_refused(limits):
    with pytest.raises(InvalidRequest, match="constraints"):
        plan([1], constraints={"stress": limits})


def test_two_equalities_that_say_the_same_leave_the_freedom_of_one():
    f = all_printed(lambda x: {"cost": (x[0] - 3) ** 2 + (x[1] - 2) ** 2, "a": x.sum(), "b": 2 * x.sum()})

    result = minimise(f, [0, 0], constraints={"a": 1, "b": 2})

    assert (result.success, result.x) == (True, pytest.approx([1, 0], abs=2e-3))
    assert result.multipliers["a"] + 2 * result.multipliers["b"] == pytest.approx(4, rel=0.01)


@pytest.mark.slow
def test_thirty_members_share_a_compliance_as_the_roots_of_their_loads():
    loads = np.arange(1, 31)
    f = all_printed(lambda x: {"mass": x.sum(), "compliance": np.sum(loads / x)})
    options = {"bounds": [(0.1, 99)] * 30, "constraints": {"compliance": (None, 100)}}

    result = minimise(f, [5] * 30, slots=32, max_rounds=40, **options)

    assert result.x == pytest.approx(loads**0.5 * np.sum(loads**0.5) / 100, rel=0.02)
