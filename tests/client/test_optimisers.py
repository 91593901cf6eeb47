"""What the SDK adds to fits and constrained minimisations: shapes, tables and plots."""

import pickle

import numpy as np
import pandas
import pytest
from scipy.optimize import OptimizeResult

import gradfan

T = np.linspace(0, 2, 12)
MEASURED = 3 - 2 * T + np.random.default_rng(0).normal(scale=0.1, size=T.size)


def fit(model, x0, data, **options):
    return gradfan.fit(model, x0, data, workers=map, seed=1, slots=16, **options)


def line(p):
    return p["start"] + p["slope"] * T


@pytest.fixture(scope="module")
def fitted():
    data = pandas.Series(MEASURED, index=pandas.Index(T, name="time"))
    return fit(line, {"slope": 1, "start": 1}, data, uncertainty=0.1)


def test_a_line_has_the_values_and_errors_of_linear_regression(fitted):
    values, covariance = np.polyfit(T, MEASURED, 1, w=np.full(T.size, 10), cov="unscaled")
    assert isinstance(fitted, OptimizeResult)
    assert fitted.x == pytest.approx(values, abs=2e-3)
    assert fitted.covariance["start", "slope"] == pytest.approx(covariance[1, 0], rel=0.01)
    assert fitted.to_pandas()["stderr"].tolist() == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)
    _, value, sign, error, status = next(row for row in str(fitted).splitlines() if "slope" in row).split()
    assert (float(value), float(error)) == pytest.approx((values[0], covariance[0, 0] ** 0.5), abs=3e-3)
    assert (sign, status) == ("±", "ok")
    assert pickle.loads(pickle.dumps(fitted)).to_dict() == fitted.to_dict()


def test_a_fit_plots_data_model_residuals_convergence_and_correlations(fitted):
    panels = {ax.get_title(): ax for ax in fitted.plot().axes}
    assert pytest.approx(np.array([T, line(fitted.x)])) == panels["Data and model"].lines[0].get_xydata().T
    assert panels["Residuals"].lines[0].get_ydata() == pytest.approx((line(fitted.x) - MEASURED) / 0.1)
    assert panels["Residuals"].get_xlabel() == "time"
    assert panels["Convergence"].lines[0].get_ydata()[-1] == pytest.approx(fitted.cost, rel=1e-3)
    assert panels["Correlations"].images[0].get_array()[0, 1] == fitted.correlation[0, 1]


def test_a_parameter_with_no_effect_prints_as_not_determined():
    result = fit(line, {"slope": 1, "start": 1, "idle": 1}, MEASURED)
    assert "not determined" in next(row for row in str(result).splitlines() if row.startswith("idle"))
    assert "no_effect" in [warning.code for warning in result.warnings]
    result.plot().canvas.draw()


def test_a_matrix_is_fitted_to_a_matrix_with_a_gap_and_its_transpose_is_refused():
    truth = np.array([[1.0], [2.0]])
    data = (truth * [1, 2, 3]).tolist()
    data[0][1] = None
    result = fit(lambda p: p * [1, 2, 3], np.full((2, 1), 3), data, uncertainty=[[0.1], [0.2]], bounds=(0, 5))
    assert result.prediction == pytest.approx(truth * [1, 2, 3], abs=0.01)
    assert result.stderr == pytest.approx(np.array([[0.1 / 10**0.5], [0.2 / 14**0.5]]), rel=0.01)
    assert result.jac.shape == (2, 3, 2, 1)
    with pytest.raises(gradfan.GradfanError, match=r"\[2,0\]"):
        fit(lambda p: p * [1, 2, 3], truth, np.ones((3, 2)))


def test_a_complex_impedance_is_fitted():
    def impedance(p):
        return p["R"] / (1 + 1j * T * p["R"] * p["C"])

    measured = impedance({"R": 2, "C": 0.5})
    result = fit(
        impedance, {"R": 1, "C": 1}, measured, uncertainty=1e-3 * abs(measured), bounds=([0, 0], [5, 5])
    )
    assert result.x == pytest.approx([2, 0.5], rel=1e-3)
    assert result.prediction == pytest.approx(measured, rel=1e-3)


def test_the_columns_of_a_table_are_outputs_and_an_arrays_name_covers_its_entries():
    def model(p):
        return {"rise": p["k"][0] * T, "fall": -p["k"][1] * T}

    table = pandas.DataFrame({"fall": -3 * T, "rise": 2 * T}, index=T).astype("Float64")
    table.iloc[3, 0] = pandas.NA
    result = fit(model, {"k": [1, 1]}, table, uncertainty=0.01, log=["k"], priors={"k": (2.5, 100)})
    assert result.x["k"] == pytest.approx([2, 3], rel=1e-3)
    assert result.prediction["fall"][3] == pytest.approx(-3 * T[3], rel=1e-3)


def test_constraints_are_read_and_printed_by_position_too():
    result = gradfan.minimize(
        lambda x: [x[0] + x[1], x @ x, x[0]],
        [0.5, 0.2],
        maximize=True,
        constraints={1: (None, 2), 2: (-5, 5)},
        workers=map,
        slots=32,
        seed=1,
    )
    assert result.constraints[1] == result.constraints["1"] == pytest.approx(2, rel=1e-3)
    assert result.multipliers[1] == pytest.approx(0.5, rel=0.02)  # The maximum is √(2·limit).
    rows = {row.split()[0]: row.split()[-1] for row in str(result).splitlines()}
    assert ("Highest" in rows, rows["f[1]"], rows["f[2]"]) == (True, "binding", "slack")
