"""Caps, failures, replay and bad input."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.optimization.fit.result import FitResult
from gradfan_core.problem import Parameter, Problem
from tests.core.optimization.fit.models import (
    DATA,
    DEVIATION,
    START,
    TIMES,
    Cluster,
    codes,
    decay,
    fit,
    noisy,
    plan,
    printed,
)

SERIES = Problem(tuple(map(Parameter, "abc")), (*(f"y[{index}]" for index in range(30)), "end"))


def series(x):
    return dict(zip(SERIES.outputs, [*decay(x), x[2]], strict=True))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 25), st.integers(1, 90), st.floats(1e-3, 2), st.floats(0, 1))
def test_caps_and_bounds_are_kept_and_no_point_runs_twice(slots, rounds, evaluations, width, share):
    cluster, lower = Cluster(), np.array(START) - share * width
    caps = {"slots": slots, "max_rounds": rounds, "max_evaluations": evaluations}

    result = fit(printed(decay), START, DATA, cluster, bounds=np.c_[lower, lower + width], **caps)

    assert result.nfev == len(cluster.runs) == len(np.unique(cluster.runs, axis=0)) <= evaluations
    assert result.rounds == sum(-(-len(batch) // slots) for batch in cluster.batches) <= rounds
    assert (np.clip(cluster.runs, lower, lower + width + 1e-15) == cluster.runs).all()
    assert result.prediction == pytest.approx(decay(result.x), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("evaluations", range(16, 24))
def test_a_cap_with_no_room_for_a_stencil_ends_the_fit(evaluations):
    assert fit(lambda x: x @ x, [0.5, 1, 1], [1], max_evaluations=evaluations, slots=2).cost < 1e-6


def test_a_tight_cap_is_spent_on_steps():
    result = fit(printed(decay), START, DATA, max_evaluations=10, slots=2)

    assert result.status == "max_evaluations"
    assert result.cost < result.history[0].cost / 10
    assert np.isnan(result.stderr).all()


def test_the_same_values_give_the_same_batches():
    first, second = Cluster(), Cluster()

    results = [fit(noisy(decay, 1e-3), START, DATA, cluster).to_dict() for cluster in (first, second)]

    assert np.array_equal(first.runs, second.runs)
    assert results[0] == results[1]


def test_a_result_survives_json():
    result = fit(printed(decay), [*START, 1], [None, *DATA[1:]], uncertainty=DEVIATION)

    again = FitResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))

    assert again.stderr[3] == again.covariance[3, 3] == np.inf
    assert again.to_dict() == result.to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("slots", [2, 32])
@pytest.mark.parametrize("trouble", ["crash", "nan", "garbage", 1e12, 1e30, 1e200])
def test_one_bad_run_in_eight_changes_nothing(trouble, slots):
    clean, rng = fit(decay, START, DATA), np.random.default_rng(3)

    def flaky(x):
        if np.array_equal(x, START) or rng.random() > 1 / 8:
            return printed(decay)(x)
        if trouble == "crash":
            raise RuntimeError("no licence")
        if isinstance(trouble, float):
            return np.full(TIMES.size, trouble)
        return decay(x) + np.where(TIMES > 4, np.nan if trouble == "nan" else 100, 0)

    result = fit(flaky, START, DATA, slots=slots)

    assert result.success
    assert not result.warnings
    assert abs((result.x - clean.x) / clean.stderr).max() < 0.5
    assert result.stderr == pytest.approx(clean.stderr, rel=0.03)


def fenced(least):
    return lambda x: decay(x) if x[1] > least else None


def test_an_optimum_beside_a_region_that_fails_is_found():
    result = fit(fenced(0.69), START, DATA)

    assert result.success
    assert result.stderr == pytest.approx(fit(decay, START, DATA).stderr, rel=0.01)


@pytest.mark.slow
def test_an_optimum_within_a_region_that_fails_is_no_success():
    result = fit(fenced(0.9), START, DATA)

    assert result.status == "stalled"
    assert "fail" in result.message
    assert result.x[1] == pytest.approx(0.9, abs=0.01)
    assert result.nfev < 500


def test_a_start_that_fails_gives_the_simulators_error():
    with pytest.raises(JobFailed, match="ZeroDivisionError"):
        fit(lambda x: 1 / 0, START, DATA)


def test_an_output_that_is_always_nan_is_left_out():
    result = fit(lambda x: np.append(np.nan, x[0] * TIMES + x[1]), [1, 1], [1, *(2 * TIMES + 1)])

    assert codes(result) == ["missing_output"]
    assert result.x == pytest.approx([2, 1])
    assert (result.stderr < 1e-6).all()


def test_with_every_parameter_fixed_only_the_start_runs():
    result = fit(decay, START, DATA, bounds=np.c_[START, START])

    assert (result.success, result.nfev) == (True, 1)
    assert result.fun == pytest.approx(decay(START) - DATA)


def test_data_are_matched_to_outputs_by_name():
    result = fit(series, START, {"y": DATA}, problem=SERIES, uncertainty={"y": DEVIATION}, abscissa=TIMES)

    assert result.prediction_stderr[-1] == pytest.approx(result.stderr[2])
    assert result.abscissa[:30] == pytest.approx(TIMES)


@pytest.mark.parametrize(
    ("heading", "output"),
    [
        ("Temp (C)", "temp"),
        ("CELL TEMP / K", "cell_temp"),
        ("Voltage [V]", "Voltage [V]"),
        ("voltage", "Voltage [V]"),
        ("T (out)", "T (out)"),
    ],
)
def test_a_heading_finds_an_undeclared_output_whatever_its_case_and_unit(heading, output):
    result = fit(lambda x: {"T (in)": x[0], output: x[0] * TIMES}, [1], {heading: 2 * TIMES})

    assert result.x == pytest.approx([2])


@pytest.mark.parametrize("heading", ["T", "V (mV)"])
def test_a_heading_that_could_be_either_of_two_outputs_or_has_another_unit_is_refused(heading):
    with pytest.raises(JobFailed, match="unknown output"):
        fit(lambda x: dict.fromkeys(["T (in)", "T (out)", "V (V)"], x[0]), [1], {heading: 2})


@pytest.mark.parametrize(("height", "noise"), [(1e120, None), (1e300, None), (1, 1e200)])
def test_a_start_too_large_to_compute_with_ends_the_fit_with_that_cause(height, noise):
    result = fit(decay, [height, 1, 0], DATA, noise=noise, slots=1)

    assert (result.status, result.nfev) == ("stalled", 1)
    assert "too large" in result.message


def test_a_single_declared_output_keeps_its_name():
    result = fit(lambda x: x[0] ** 2, [1], {"area": 4}, problem=Problem(outputs=("area",)), uncertainty=0.1)

    assert result.outputs == ("area",)
    assert result.x == pytest.approx([2], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data": {"yy": DATA}}, "did you mean 'y'"),
        ({"data": {"y": DATA[1:]}}, "29 values, but the objective gives 30"),
        ({"data": {"y": DATA, "y[3]": 1}}, r"y\[3\] twice"),
        ({"data": {"end": None}}, "no measured value"),
        ({"uncertainty": 0}, "positive"),
        ({"uncertainty": {"end": 1}}, r"uncertainty of y\[0\] is missing"),
        ({"log": ["d"]}, "unknown parameter 'd'"),
        ({"log": ["c"]}, "c = -1 must be positive"),
        ({"priors": {7: (1, 1)}}, "unknown parameter"),
        ({"priors": {"a": (1, 0)}}, "greater than 0"),
        ({"abscissa": [1, 2]}, "abscissa has 2 values"),
    ],
)
def test_bad_input_is_refused_before_any_run(options, cause):
    with pytest.raises(InvalidRequest, match=cause):
        plan([1, 1, -1], problem=SERIES, **{"data": {"y": DATA}, **options})


def test_data_of_the_wrong_length_cost_one_run():
    cluster = Cluster()

    with pytest.raises(JobFailed, match="29 values, but the objective gives 30"):
        fit(decay, START, DATA[1:], cluster, slots=2)

    assert len(cluster.runs) == 1


def test_a_simulator_that_fails_after_the_start_gives_no_errors_and_no_diagnosis():
    result = fit(lambda x: decay(x) if np.array_equal(x, START) else None, START, DATA)

    assert result.status == "stalled"
    assert "fail" in result.message
    assert not result.warnings
    assert np.isnan([*result.stderr, *result.prediction_stderr]).all()
