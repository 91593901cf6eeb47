"""What the values along each line say about its slope at x, averaged over the model's cells."""

import math
from dataclasses import dataclass, fields

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.lines import Batch, Lines

_OUTLIER = 1e-3
"""The prior density, per e-fold of noise, that a line is noisier than the others."""
_DEVIATIONS = 2.6
"""Gives 95% for a mixture of cells, whose tails are heavier than a normal's."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """Each array has shape (k, n), and is NaN where a line has too few points.

    `error` is a 95% half-width about `slope`, and `gain` the deviation of `slope` per unit of noise.
    `noise` is the line's own, which exceeds the noise given where the model cannot explain its values.
    `curved` is the probability that it visibly bends. The rest is the distribution of log A and log R.
    """

    slope: Floats
    error: Floats
    gain: Floats
    noise: Floats
    curved: Floats
    log_amplitude: Floats
    log_radius: Floats
    amplitude_variance: Floats
    radius_variance: Floats
    covariance: Floats

    def log_size(self, order: int, caution: float) -> Floats:
        """The log size of the Taylor coefficient of that order, `caution` deviations above its mean."""
        variance = self.amplitude_variance - 2 * order * self.covariance + order**2 * self.radius_variance
        mean = self.log_amplitude - order * self.log_radius - math.lgamma(order + 1) / 2
        return mean + caution * np.sqrt(np.maximum(variance, 0))


def fit_slopes(lines: Lines, noise: Floats) -> Slopes:
    """`noise` has an entry for each output."""
    table = np.full((len(fields(Slopes)), *lines.shape), np.nan)
    for batch in lines.batches:
        level = np.fmax(noise[batch.output], lines.floor[batch.output, batch.line])
        table[:, batch.output, batch.line] = _fit(batch, lines, level)
    table[1][:, lines.count < 3] = np.nan
    return Slopes(*table)


def project(batch: Batch, lines: Lines, unit: Floats) -> tuple[Floats, Floats, Floats]:
    """The projections of the values in units of `unit`, and each cell's misfit and log prior weight."""
    model = batch.model
    z = batch.residual / unit[:, None] @ model.directions
    # A function seldom bends much faster than its parameter's scale, and may bend far more slowly.
    expected = np.minimum(np.log(lines.scale / lines.extent)[batch.line, None], model.log_radius[-1])
    excess = model.log_radius - expected
    return (
        z,
        _by_line(z**2 @ model.shrink),
        model.log_weight + np.minimum(1.0 * (excess + 0.5), -0.3 * (excess + 0.5)),
    )


def normalised(log_weight: Floats) -> Floats:
    """Probabilities along the last axis."""
    weight: Floats = np.exp(np.maximum(log_weight - log_weight.max(axis=-1, keepdims=True), -200))
    weight /= weight.sum(axis=-1, keepdims=True)
    return weight


def _fit(batch: Batch, lines: Lines, level: Floats) -> list[Floats]:
    model, extent = batch.model, lines.extent[batch.line]
    z, misfit, prior = project(batch, lines, level)
    freedom = max(model.freedom, 1)
    usual = -misfit / 2
    noisier = math.log(_OUTLIER / 2) + math.lgamma(freedom / 2) - freedom / 2 * np.log(misfit / 2 + freedom)
    weight = normalised(prior + np.maximum(usual, noisier))
    # A line that sets its own noise has few values to set it by, which the factor 2 allows for.
    excess = np.where(noisier > usual, 2 * misfit / freedom, 1)

    shift = _by_line(z @ model.correction)
    mean = np.vecdot(weight, shift)
    spread = np.vecdot(weight, np.sqrt((shift - mean[:, None]) ** 2 + excess * model.slope_variance))
    own = level * np.vecdot(weight, np.sqrt(excess))
    a, r = model.log_amplitude, model.log_radius
    moments = weight @ np.column_stack([model.noise_variance, model.curved, a, r, a * a, r * r, a * r])
    gain, curved, log_a, log_r, aa, rr, ar = moments.T
    return [
        (batch.tilt + (batch.residual @ model.straight - mean * level)) / extent,
        _DEVIATIONS * spread * level / extent,
        np.sqrt(gain) / extent,
        own,
        curved,
        log_a + np.log(own),
        log_r + np.log(extent),
        aa - log_a**2,
        rr - log_r**2,
        ar - log_a * log_r,
    ]


def _by_line(cells: Floats) -> Floats:
    """From (radius, line, strength) to (line, cell)."""
    return cells.transpose(1, 0, 2).reshape(cells.shape[1], -1)
