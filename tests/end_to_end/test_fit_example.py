import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

EXAMPLE = Path(__file__).parents[2] / "examples" / "fit_ode"


def concentration(time, forming, decaying):
    return forming / (decaying - forming) * (np.exp(-forming * time) - np.exp(-decaying * time))


def test_the_awk_reactor_is_fitted_to_its_csv_as_the_exact_solution_is(tmp_path, monkeypatch):
    times, measured = np.loadtxt(EXAMPLE / "data.csv", delimiter=",", skiprows=1, unpack=True)
    rates, covariance = curve_fit(concentration, times, measured, [0.9, 0.3])
    command = [Path(sys.executable).with_name("gradfan"), "fit", "reactor", "--seed", "1", "--json"]
    files = ["--config", EXAMPLE / "gradfan.toml", "--data", EXAMPLE / "data.csv"]
    monkeypatch.setenv("GRADFAN_WORK_DIR", str(tmp_path))
    monkeypatch.delenv("GRADFAN_URL", raising=False)

    done = subprocess.run([*command, *files], cwd=tmp_path, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["x"] == pytest.approx(rates, abs=1e-4)
    assert result["stderr"] == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.01)
    assert result["abscissa"] == pytest.approx(times)
    assert result["warnings"] == []
