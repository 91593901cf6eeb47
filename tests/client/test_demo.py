import subprocess
import sys
from pathlib import Path

import pytest

DEMO = Path(__file__).parents[2] / "examples" / "demo" / "demo.py"


def test_the_demo_prints_a_gradient_near_the_exact_one(tmp_path):
    done = subprocess.run([sys.executable, DEMO], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = [line.split() for line in done.stdout.split("off by")[1].splitlines()[1:5]]
    assert [row[0] for row in rows] == ["power", "airspeed", "height", "thickness"]
    assert [float(row[1]) for row in rows] == pytest.approx([float(row[2]) for row in rows], rel=0.05)
