"""How far a local model is believed, and which lengths of step a batch tries.

Lengths are in the coordinates' sizes. The radius follows the ratio of the actual decrease to the predicted
one. With noise λ in each value, both are raised by rλ, so that a step too short to judge counts as a fair one
and noise alone cannot collapse the region:

    ρ = (actual + rλ) / (predicted + rλ)

Sun and Nocedal, "A trust region method for noisy unconstrained optimization", Math. Program. 202 (2023).
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats

SIGNIFICANT = 4.0
"""r above, in deviations of the noise: about the range of the values in a batch of equally good points."""
_POOR, _GOOD = 0.25, 0.75
"""The usual thresholds of ρ: Nocedal and Wright, Numerical Optimization, algorithm 4.1."""


def agreement(actual: float, predicted: float, noise: float) -> float:
    """ρ. It is −∞ for a run that failed, whose `actual` is NaN."""
    margin = SIGNIFICANT * noise
    if np.isnan(actual) or not predicted + margin > 0:
        return -np.inf
    return (actual + margin) / (predicted + margin)


@dataclass
class TrustRegion:
    radius: float

    def update(self, length: float, actual: float, predicted: float, noise: float) -> None:
        """After a step of that length, which is the best one if a batch tried several."""
        ratio = agreement(actual, predicted, noise)
        if ratio < _POOR:
            self.radius = length / 2 or self.radius
        elif ratio > _GOOD and actual > SIGNIFICANT * noise:
            self.radius = max(self.radius, 2 * length)
        else:
            self.radius = max(self.radius, length)


def trial_lengths(length: float, count: int, rng: np.random.Generator) -> Floats:
    """Rising lengths, dense near `length` and thin far from it: stratified draws from a log-logistic law."""
    shares = np.clip((np.arange(count) + rng.random()) / max(count, 1), 0.005, 0.995)
    lengths: Floats = length * shares / (1 - shares)
    return lengths
