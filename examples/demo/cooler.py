"""A chip under a finned heat sink. It behaves like a real simulator: slow, noisy, and with six digits."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

NOISE = 1e-3  # °C. gradfan is not told.
AMBIENT = 25.0  # °C
CONDUCTIVITY = 200.0  # W/(m·K), aluminium
FINS, FIN_LENGTH = 20, 0.06  # m


def temperature(x: NDArray[np.float64]) -> float:
    time.sleep(0.05)
    return float(f"{exact_temperature(x) + np.random.default_rng().normal(scale=NOISE):.6g}")


def exact_temperature(x: NDArray[Any]) -> Any:
    """Straight fins with insulated tips, in laminar flow."""
    power, airspeed, height, thickness = x
    film = 3.9 * np.sqrt(airspeed / FIN_LENGTH)
    decay = np.sqrt(2 * film / (CONDUCTIVITY * thickness))
    conductance = FINS * CONDUCTIVITY * thickness * FIN_LENGTH * decay * np.tanh(decay * height)
    return AMBIENT + power / conductance


def exact_gradient(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """By complex steps, which are exact to rounding but need the formula."""
    return np.array([exact_temperature(x + 1e-30j * axis).imag / 1e-30 for axis in np.eye(x.size)])
