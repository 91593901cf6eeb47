"""What the data cannot tell is named, and never gets a small standard error."""

import numpy as np
import pytest

from gradfan_core.problem import Parameter, Problem
from tests.core.optimization.fit.models import (
    DATA,
    DEVIATION,
    START,
    TIMES,
    TRUTH,
    Cluster,
    codes,
    decay,
    decay_jacobian,
    fit,
    measured,
    noisy,
    printed,
)

NAMED = Problem(tuple(map(Parameter, ["height", "rate", "level", "extra"])))
SPOILERS = {"exact": lambda model: model, "printed": printed, "noisy": lambda model: noisy(model, 1e-3)}
TANGLES = {
    "product": (lambda x: decay([x[0] * x[3], x[1], x[2]]), 0),
    "ratio": (lambda x: decay([x[0], x[1] / x[3], x[2]]), 1),
    "sum": (lambda x: decay([x[0], x[1], x[2] + np.sin(x[3])]), 2),
}
STDERR = DEVIATION * np.linalg.norm(np.linalg.pinv(decay_jacobian(TRUTH)), axis=1)


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_a_parameter_without_effect_is_named_and_spoils_no_other(spoiler):
    result = fit(SPOILERS[spoiler](decay), [*START, 1], DATA, problem=NAMED, uncertainty=DEVIATION)

    assert result.success
    assert codes(result) == ["no_effect"]
    assert "extra" in result.warnings[0].message
    assert result.parameter_status == ("ok", "ok", "ok", "no_effect")
    assert result.stderr == pytest.approx([*STDERR, np.inf], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("uncertainty", [DEVIATION, None])
@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("tangle", TANGLES)
def test_parameters_that_act_only_together_are_named(tangle, spoiler, uncertainty):
    model, partner = TANGLES[tangle]
    tangled = np.isin(range(4), [partner, 3])

    result = fit(SPOILERS[spoiler](model), [*START, 0.8], DATA, problem=NAMED, uncertainty=uncertainty)

    assert result.success
    assert codes(result) == ["inseparable"]
    assert f"{NAMED.parameters[partner].name} and extra" in result.warnings[0].message
    assert np.isinf(result.stderr[tangled]).all()
    assert result.stderr[~tangled] == pytest.approx(STDERR[~tangled[:3]], rel=0.25)


def test_separate_tangles_get_separate_warnings():
    result = fit(printed(lambda x: decay([x[0] * x[3], x[1] + x[4], x[2]])), [*START, 1, 0.1], DATA)

    assert sorted(each.message.split(":")[0][-13:] for each in result.warnings) == [
        "x[0] and x[3]",
        "x[1] and x[4]",
    ]


def test_only_a_prediction_that_the_data_determine_has_an_error():
    def model(x):
        return np.append(decay([x[0] * x[3], x[1], x[2]]), [x[0] * x[3], x[3]])

    result = fit(printed(model), [*START, 1], [*DATA, None, None], uncertainty=DEVIATION)

    assert result.prediction_stderr[-2] == pytest.approx(STDERR[0], rel=0.05)
    assert np.isnan(result.prediction_stderr[-1])


def test_a_prior_untangles():
    result = fit(
        printed(TANGLES["product"][0]), [*START, 1], DATA, uncertainty=DEVIATION, priors={3: (2, 0.1)}
    )

    assert result.success
    assert not result.warnings
    assert result.x[[0, 3]] == pytest.approx([1, 2], abs=0.02)
    assert result.stderr[[0, 3]] == pytest.approx([0.05, 0.1], rel=0.03)


def test_strong_correlation_is_not_called_inseparable():
    powers = np.vander(100 + TIMES, 3)
    stderr = DEVIATION * np.linalg.norm(np.linalg.pinv(powers), axis=1)

    result = fit(lambda x: powers @ x, START, measured(powers @ [1, 5, 100]), uncertainty=DEVIATION)

    assert not result.warnings
    assert result.stderr == pytest.approx(stderr, rel=1e-3)


@pytest.mark.parametrize(("bounds", "side", "end"), [((0.8, 2), "lower", 0.8), ((0, 0.6), "upper", 0.6)])
def test_a_parameter_that_ends_on_a_bound_is_named(bounds, side, end):
    cluster, start = Cluster(), [1.5, np.mean(bounds), 0.5]

    result = fit(printed(decay), start, DATA, cluster, bounds=[None, bounds, None])

    assert result.success
    assert result.x[1] == end
    assert result.x[::2] == pytest.approx(
        np.linalg.lstsq(decay_jacobian([1, end])[:, ::2], DATA)[0], abs=2e-3
    )
    assert codes(result) == ["at_bound"]
    assert f"{side} bound x[1] = {end}" in result.warnings[0].message
    assert (np.clip(cluster.runs[:, 1], *bounds) == cluster.runs[:, 1]).all()


@pytest.mark.parametrize(("factor", "code"), [(0.4, "poor_fit"), (3, "uncertainty_overstated")])
def test_residuals_that_belie_the_uncertainty_are_reported(factor, code):
    assert codes(fit(printed(decay), START, DATA, uncertainty=factor * DEVIATION)) == [code]


def test_a_poor_fit_points_at_its_worst_residual():
    result = fit(printed(decay), START, DATA + 0.3 * (np.arange(30) == 12), uncertainty=DEVIATION)

    assert "f[12]" in result.warnings[0].message


def test_as_many_data_as_parameters_give_errors_only_with_a_stated_uncertainty():
    unstated, stated = (fit(lambda x: x**2, [1, 1], [4, 9], uncertainty=level) for level in (None, 0.12))

    assert unstated.x == pytest.approx([2, 3])
    assert codes(unstated) == ["no_degrees_of_freedom"]
    assert np.isnan(unstated.stderr).all()
    assert stated.stderr == pytest.approx([0.03, 0.02], rel=1e-3)


def test_fewer_data_than_parameters_determine_none():
    result = fit(lambda x: x @ x, [0.5, 1, 1], [1], uncertainty=0.01)

    assert result.x @ result.x == pytest.approx(1, abs=1e-3)
    assert np.isinf(result.stderr).all()


def test_a_simulator_that_ignores_its_parameters_is_no_success():
    result = fit(lambda x: decay(TRUTH), START, DATA)

    assert result.status == "stalled"
    assert np.isinf(result.stderr).all()


@pytest.mark.parametrize("slots", [2, 32])
def test_a_peak_that_has_left_the_data_is_no_success(slots):
    def peak(x):
        return x[0] * np.exp(-(((TIMES - x[1]) / x[2]) ** 2))

    data = peak([1, 1, 0.2]) + abs(measured(0 * TIMES)) * (TIMES < 3)

    result = fit(printed(peak), [1, 5, 0.4], data, slots=slots)

    assert not result.success or result.x[1] == pytest.approx(1, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("digits", [6, 15])
@pytest.mark.parametrize("uncertainty", [DEVIATION, None])
def test_terms_that_have_merged_are_a_success_only_if_the_uncertainty_vouches_for_it(uncertainty, digits):
    def two_rates(x):
        return np.exp(-x[0] * TIMES) + np.exp(-x[1] * TIMES) + x[2]

    # A sum of exponentials cannot have a longer shoulder than one alone, so the best rates are equal.
    data = measured(2 * np.exp(-((0.7 * TIMES) ** 1.02)))

    result = fit(printed(two_rates, digits), [0.3, 2, 0], data, uncertainty=uncertainty)

    assert result.x[0] == pytest.approx(result.x[1], rel=0.01)
    assert codes(result) == ["inseparable"]
    assert result.success == (uncertainty is not None)


@pytest.mark.parametrize("start", [[0, 0, 0], [-1, -0.2, 2]])
def test_a_curve_that_straightens_into_a_line_as_its_parameters_run_away_is_no_success(start):
    result = fit(printed(decay), start, DATA, uncertainty=DEVIATION)

    assert not result.success or result.x == pytest.approx(TRUTH, abs=0.02)


def test_a_robust_loss_does_not_take_a_far_start_for_the_best_that_a_format_allows():
    line, problem = (
        np.vander(2000 + TIMES, 2),
        Problem((Parameter("slope", format=".4g"), Parameter("level"))),
    )
    data = measured(line @ [0.5, 2])

    result = fit(lambda x: line @ x, [100, 100], data, problem=problem, uncertainty=DEVIATION, loss="huber")

    assert result.x[0] == pytest.approx(0.5, rel=0.02)


def test_a_start_so_high_that_its_rounding_hides_the_data_is_no_success():
    result = fit(printed(lambda x: decay([*x, 0.3])), [1e60, 1], DATA, max_evaluations=400)

    assert not result.success or result.x == pytest.approx(TRUTH[:2], abs=0.02)
