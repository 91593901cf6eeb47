from pathlib import Path

import numpy as np
from gate import pass_gate


def energy(x):
    pass_gate(x)
    return np.loadtxt(Path(__file__).with_name("stiffness.txt")) @ np.cosh(x)
