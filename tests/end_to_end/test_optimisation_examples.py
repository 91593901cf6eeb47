import math
import shutil
from pathlib import Path

import pytest

import gradfan

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.setenv("GRADFAN_WORK_DIR", str(tmp_path))
    return lambda name: gradfan.Client.local(EXAMPLES / name / "gradfan.toml", slots=2)


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_filter_is_tuned_to_butterworths_components(example):
    resistance, corner = 100, 2 * math.pi * 1000
    butterworth = [resistance / (math.sqrt(2) * corner), math.sqrt(2) / (resistance * corner)]

    with example("tune_filter") as client:
        result = client.minimize("mismatch", {"L": 0.047, "C": 1e-7}, seed=1)

    assert result.success
    assert result.x == pytest.approx(butterworth, rel=1e-5)


def test_the_beam_is_sized_to_its_analytic_optimum(example):
    """The deflection is k·Σ wᵢ/hᵢ³ with w = (19, 7, 1), so the heights that it governs go as wᵢ^¼."""
    stress, deflection, k, mass_per_height = (
        200e6,
        0.03,
        4 * 2000 * 0.5**3 / (210e9 * 0.03),
        7850 * 0.03 * 0.5,
    )
    tip = math.sqrt(6 * 2000 * 0.5 / (0.03 * stress))
    c = ((19**0.25 + 7**0.25) / (deflection / k - tip**-3)) ** (1 / 3)
    heights = [c * 19**0.25, c * 7**0.25, tip]
    limits = {"stress": (None, stress), "deflection": (None, deflection)}

    with example("beam") as client:
        result = client.minimize("beam", [0.05] * 3, output="mass", constraints=limits, seed=1)

    assert result.success
    assert result.x == pytest.approx(heights, rel=2e-3)
    assert result.fun == pytest.approx(mass_per_height * sum(heights), rel=2e-5)
    assert set(result.binding) == {"stress[2]", "deflection"}
    assert result.multipliers["deflection"] == pytest.approx(mass_per_height * c**4 / (3 * k), rel=0.01)
