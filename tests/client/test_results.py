import dataclasses
import json
import pickle
import sys
import unicodedata

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gradfan
from gradfan._display.reports import fit_table
from gradfan._display.tables import estimate, printable
from tests.objectives.models import beam, ridge, sphere

AWKWARD = "<b>[red]$\\frac$\x1b[2J"


@pytest.fixture(scope="module")
def result():
    return gradfan.gradient(beam, {"length": 2, "depth": 0.1}, workers=map, seed=1)


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_result_is_frozen_also_after_pickling(result, protocol):
    copy = pickle.loads(pickle.dumps(result, protocol))
    assert copy.to_dict() == result.to_dict()
    for each in (result, copy):
        with pytest.raises(dataclasses.FrozenInstanceError):
            each.gradient = None
        with pytest.raises(ValueError, match="read-only"):
            each.gradient[0] = 0


def test_what_is_unknown_is_null_in_json_and_a_dash_in_the_table():
    failed = gradfan.gradient(ridge, [1, 0], workers=map)
    assert json.loads(json.dumps(failed.to_dict(), allow_nan=False))["gradient"][1] is None
    row = next(line for line in str(failed).splitlines() if line.startswith("x[1]")).split()
    assert (row[2], row[-1]) == ("-", "failed")
    assert all(warning.message in str(failed) for warning in failed.warnings)
    assert failed.warnings


def test_the_table_has_a_row_for_each_output_and_parameter(result):
    rows = {tuple(line.split()[:2]): line.split()[2:] for line in str(result).splitlines()}
    assert float(rows["mass", "depth"][1]) == pytest.approx(80 * 2)
    assert float(rows["deflection", "length"][1]) == pytest.approx(3e-4 * 2**2 / 0.1**3)
    assert result._repr_html_().count("<tr>") == 1 + 4


def test_a_long_table_is_abridged_yet_counts_every_status():
    bounds = [(1, 1) if axis == 150 else None for axis in range(300)]
    text = repr(gradfan.gradient(sphere, np.ones(300), workers=map, sigma=0.1, bounds=bounds))
    assert len(text.splitlines()) < 30
    assert "x[299]" in text
    assert "299 ok, 1 fixed" in text


def test_names_stay_text_in_tables_and_plots():
    named = gradfan.gradient(lambda x: {AWKWARD: x[0]}, {AWKWARD: 1}, workers=map)
    assert "\x1b" not in str(named)
    assert "<b>" not in named._repr_html_()
    assert "&lt;b&gt;[red]" in named._repr_html_()
    named.plot().figure.canvas.draw()


@given(st.text(st.characters()))
def test_no_control_character_is_printed(text):
    assert all(c in "\n\t" or unicodedata.category(c) not in ("Cc", "Cs") for c in printable(text))


@given(st.floats(-1e30, 1e30), st.floats(1e-12, 10))
def test_rounding_for_the_table_costs_a_small_part_of_the_error(value, relative):
    error = abs(value) * relative
    assert abs(float(estimate(value, error)) - value) <= max(0.051 * error, 1e-300)


def test_the_plot_has_the_largest_entry_first(result):
    ax = result.plot(output="mass")
    assert [label.get_text() for label in ax.get_yticklabels()] == ["depth", "length"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([160, 8])
    assert [bar.get_width() for bar in result.plot(output=1, scaled=True).patches] == pytest.approx([16, 16])
    with pytest.raises(gradfan.InvalidRequest, match="deflection"):
        result.plot(output="weight")


def test_a_minimisation_prints_a_table_and_plots_its_history():
    minimum = gradfan.minimize(sphere, {"a": 1, "b": 2}, workers=map, max_rounds=10, slots=32)
    assert minimum.message in repr(minimum)
    assert minimum._repr_html_().count("<tr>") == 1 + 2
    assert list(minimum.plot().lines[0].get_ydata()) == [entry["fun"] for entry in minimum.history]


def test_plotting_without_matplotlib_says_what_to_install(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="`plot` extra"):
        result.plot()


@pytest.mark.parametrize("status", ["running", "cancelled"])
def test_an_unfinished_fit_prints_no_verdict(status):
    fit = gradfan.fit(lambda p: p["a"] * np.arange(3), {"a": 1}, [0, 2.1, 4], workers=map, seed=1)
    unfinished = {
        **fit,
        "status": status,
        "success": False,
        "stderr": np.array([np.nan]),
        "residual_std": None,
    }
    title, _, row, cost, *_ = str(fit_table(unfinished)).splitlines()
    assert title.startswith("Fit to 3 measurements so far:")
    assert (row.split()[2:], "scatter" in cost) == (["-", "-"], False)
