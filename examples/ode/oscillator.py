"""A damped oscillator, solved with adaptive steps.

Each change of a parameter moves the solver's steps, so the answer is rough at the level of its tolerance even
though it repeats exactly.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

DURATION = 5.0


def released(x: NDArray[np.float64]) -> dict[str, float]:
    """Where a unit mass is, and how fast it moves, some time after it is let go at a distance of 1."""
    stiffness, damping = x

    def motion(time: float, state: NDArray[np.float64]) -> NDArray[np.float64]:
        position, velocity = state
        return np.array([velocity, -stiffness * position - damping * velocity])

    solution = solve_ivp(motion, (0, DURATION), [1.0, 0.0], rtol=1e-6, atol=1e-9)
    return {"position": solution.y[0, -1], "velocity": solution.y[1, -1]}
