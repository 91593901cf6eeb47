import math
import shutil
from pathlib import Path

import pytest

import gradfan

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRADFAN_WORK_DIR", str(tmp_path_factory.mktemp("work")))
        with gradfan.Client.local(EXAMPLES / "tune_filter" / "gradfan.toml", slots=2) as local:
            yield local


@pytest.mark.skipif(shutil.which("ngspice") is None, reason="ngspice is not installed")
def test_the_filter_is_tuned_to_butterworths_components(client):
    resistance, corner = 100, 2 * math.pi * 1000
    butterworth = [resistance / (math.sqrt(2) * corner), math.sqrt(2) / (resistance * corner)]

    result = client.minimize("mismatch", {"L": 0.047, "C": 1e-7}, seed=1)

    assert result.success
    assert result.x == pytest.approx(butterworth, rel=1e-5)
