"""From flags and files to printed answers, for simulators whose answers are known."""

import contextlib
import csv
import io
from pathlib import Path

import numpy as np
import pytest

from gradfan._cli.output import reporting
from gradfan._cli.places import Here

MODELS = """
import numpy as np

def six(y): return float("%.6g" % y)

def beam(p):
    mass, stress = 80 * p["width"] * p["depth"], 6 / (p["width"] * p["depth"] ** 2)
    return {"stress": six(stress), "mass": six(mass)}
def line(p): return {"y": p["start"] + p["slope"] * np.arange(8)}
def decay(p): return {"c": p["start"] * np.exp(-p["rate"] * np.linspace(0, 2, 1000))}
def odd(p): return {"=1+1": 2 * p[0], "gap": np.nan}
"""
CONFIG = """
[objectives.beam]
python = "models.py:beam"
parameters = [
    { name = "width", default = 1, lower = 0.5, upper = 2 },
    { name = "depth", default = 2, log = true },
]

[objectives.line]
python = "models.py:line"
parameters = [{ name = "start", default = 1 }, { name = "slope", default = 1 }]

[objectives.decay]
python = "models.py:decay"
parameters = ["start", "rate"]

[objectives.odd]
python = "models.py:odd"
"""
BEAM = np.array([[-1.5, -1.5], [160, 80]])
TIMES = np.arange(8)
MEASURED = (3 - 2 * TIMES + np.random.default_rng(0).normal(scale=0.1, size=8)).round(3)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "models.py").write_text(MODELS)
    (folder / "gradfan.toml").write_text(CONFIG)
    return folder / "gradfan.toml"


@pytest.fixture
def here(run, config, local_client, monkeypatch):
    """The command with --config, on the Ray that the tests share."""

    @contextlib.contextmanager
    def shared(_):
        with reporting():
            yield local_client(config)

    monkeypatch.setattr(Here, "open", shared)
    return lambda *arguments: run(*arguments, "--config", config, "--seed", 1)


def test_x_names_only_what_differs_from_the_defaults(here):
    assert here("gradient", "beam", "--rtol", 0.01, "--json").json()["x"] == [1, 2]
    assert here("gradient", "beam", "--x", "depth=3", "--rtol", 0.01, "--json").json()["x"] == [1, 3]
    assert "--x start=…,rate=…" in here("gradient", "decay").stderr


def test_a_tolerance_costs_less_and_a_saved_result_less_again(here):
    full, quick = (here("gradient", "beam", "--json", *flags) for flags in ([], ["--rtol", 0.01]))
    Path("here.json").write_text(full.stdout)
    flags = ["--x", "depth=2.01", "--previous", "here.json", "--rtol", 0.01, "--json"]
    near = here("gradient", "beam", *flags).json()

    assert (full.json()["tolerance_met"], quick.json()["tolerance_met"]) == (None, True)
    assert near["evaluations"] < quick.json()["evaluations"] < full.json()["evaluations"]
    assert quick.json()["gradient"] == pytest.approx(BEAM, rel=0.02)
    assert near["gradient"][1] == pytest.approx([80 * 2.01, 80], rel=0.01)


def test_the_table_has_the_parts_of_the_error_and_says_when_a_tolerance_was_missed(here):
    done = here("gradient", "beam", "--rtol", 1e-12)

    assert (done.code, "(noise)" in done.row("output"), "tolerance NOT met" in done.stdout) == (0, True, True)


@pytest.mark.parametrize("budget", [3, 4, 7, 13, 25])
def test_any_budget_buys_a_gradient(here, budget):
    result = here("gradient", "beam", "--max-evaluations", budget, "--max-step", 0.01, "--json").json()

    assert result["evaluations"] <= budget
    assert result["gradient"] == pytest.approx(BEAM, rel=0.02)


def test_a_thousand_outputs_each_have_their_rows_in_the_table_and_in_csv(here):
    call = ["gradient", "decay", "--x", "2,1", "--rtol", 1e-4]
    rows = list(csv.DictReader(io.StringIO(here(*call, "--csv").stdout)))

    assert [row["output"] for row in rows[::2]] == [f"c[{index}]" for index in range(1000)]
    slopes = [float(row["gradient"]) for row in rows if row["parameter"] == "start"]
    assert slopes == pytest.approx(np.exp(-np.linspace(0, 2, 1000)), rel=1e-3)
    parts = [float(cell) for heading, cell in rows[-1].items() if heading.startswith("error_")]
    assert np.linalg.norm(parts) == pytest.approx(float(rows[-1]["error"]))
    table = here(*call).stdout.splitlines()
    assert sum(line.startswith("c[") for line in table) == 2000
    assert max(map(len, table)) < 300


def test_in_csv_a_name_is_no_formula_and_a_missing_output_is_empty_with_a_warning(here):
    done = here("gradient", "odd", "--x", 1, "--rtol", 0.01, "--csv")
    formula, gap = csv.DictReader(io.StringIO(done.stdout))

    assert (formula["output"], gap["gradient"], gap["error"]) == ("'=1+1", "", "")
    assert "gap" in done.stderr


def test_an_adjoint_passes_only_if_it_is_right(here):
    Path("right.csv").write_text(";depth;width\nmass;80;160\nstress;-1,5;-1,5\n")
    Path("wrong.csv").write_text(",depth,width\nmass,80,160\nstress,-1.6,-1.5\n")

    right, wrong = (here("gradient", "beam", "--compare", name) for name in ("right.csv", "wrong.csv"))

    assert (right.code, "agree in 4 entries" in right.stdout) == (0, True)
    assert (wrong.code, "disagree in 1 of 4" in wrong.stdout) == (1, True)
    assert wrong.stdout.splitlines()[-1].split()[:3] == ["stress", "depth", "-1.6"]


def test_an_entry_that_the_file_leaves_out_is_not_compared(here):
    Path("some.csv").write_text(",width,depth\nmass,160,\n")

    comparison = here("gradient", "beam", "--compare", "some.csv", "--json").json()["comparison"]

    assert (comparison["ok"], comparison["checked"], comparison["unchecked"]) == (True, 1, 3)


@pytest.mark.parametrize("flag", ["--csv", "--json"])
def test_a_printed_gradient_can_be_compared(here, flag):
    Path("saved").write_text(here("gradient", "beam", flag).stdout)

    comparison = here("gradient", "beam", "--compare", "saved", "--json").json()["comparison"]

    assert (comparison["ok"], comparison["checked"]) == (True, 4)


def test_a_fit_to_a_spreadsheet_prints_the_values_and_errors_of_linear_regression(here):
    rows = [f"{t};{'' if t == 3 else y};0.1".replace(".", ",") for t, y in zip(TIMES, MEASURED, strict=True)]
    Path("lab.csv").write_text("\r\n".join(["Run 7", "time (s);y (V);sigma", *rows]), encoding="utf-8-sig")
    kept = TIMES != 3
    values, covariance = np.polyfit(TIMES[kept], MEASURED[kept], 1, w=np.full(7, 10), cov="unscaled")

    done = here("fit", "line", "--data", "lab.csv")

    assert (done.code, "Fit to 7 measurements" in done.stdout) == (0, True)
    for name, value, error in zip(["slope", "start"], values, np.sqrt(np.diag(covariance)), strict=True):
        assert [float(cell) for cell in done.row(name)[1:4:2]] == pytest.approx(
            [value, error], abs=error / 20
        )


def test_a_fits_flags_fix_a_parameter_and_add_a_prior(here):
    flags = ["--uncertainty", 0.1, "--bounds", "slope=-2:-2", "--prior", "start=2:0.1", "--json"]

    result = here("fit", "line", "--x", "slope=-2", "--data", ",".join(map(str, MEASURED)), *flags).json()

    assert result["x"] == pytest.approx([np.mean([2, *(MEASURED + 2 * TIMES)]), -2], abs=2e-3)
    assert result["stderr"] == pytest.approx([0.1 / 3, 0], rel=0.01)


@pytest.mark.parametrize(("data", "cause"), [("1,2,3", "3"), ("z=1", "'z'")])
def test_data_that_do_not_fit_the_outputs_are_refused(here, data, cause):
    done = here("fit", "line", "--data", data)

    assert (done.code, done.stdout, cause in done.stderr) == (1, "", True)


def test_a_design_ends_on_its_limit_and_prints_what_that_costs(here):
    done = here("minimize", "beam", "--output", "mass", "--constraint", "stress=:3")

    # At the least width, depth = √(12/limit) and mass = 40·depth.
    assert [float(done.row(name)[1]) for name in ("width", "depth")] == pytest.approx([0.5, 2], rel=1e-3)
    *_, multiplier, state = done.row("stress")
    assert (done.code, state, float(multiplier)) == (0, "binding", pytest.approx(80 / 6, rel=0.03))


def test_the_highest_value_keeps_its_sign(here):
    flags = ["--output", "mass", "--maximize", "--bounds", "depth=1:3", "--json"]

    assert here("minimize", "beam", *flags).json()["fun"] == pytest.approx(80 * 2 * 3, rel=1e-4)


def test_limits_that_cannot_be_met_fail_the_command_and_are_named(here):
    done = here(
        "minimize", "beam", "--output", "mass", "--constraint", "stress<=0.1", "--bounds", "depth=1:3"
    )

    assert (done.code, done.row("stress")[-1]) == (1, "violated")
    assert done.stdout.startswith("No feasible point")
