"""The step rule: of the reaches allowed, take the one at which a stencil's expected error is least.

A stencil of reach H has a noise error that falls as λ/H and a truncation error that grows with H. Both
follow from the line model, for each of the posterior's draws of noise, curvature and radius.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.estimation.line_model import LineModel, curve_terms
from gradfan_core.estimation.posterior import NORMAL_95, LineFit

_LOG_RADII = np.arange(-1.2, 20, 0.4)
_LOG_STRENGTHS = np.arange(-12, 42, 0.75)
_CAUTION = 0.25
"""Errors are averaged over the draws at this power: a bad step counts, but one wild draw does not decide."""


@dataclass(frozen=True)
class Design:
    """Nodes in units of the reach. `weights` gives the slope from their values. None is a fit."""

    nodes: tuple[float, ...]
    weights: tuple[float, ...] | None = None


def expected_error(fit: LineFit, value_size: Floats, design: Design, reach: Floats) -> Floats:
    """The 95% error of the slope at each reach. `reach` has the shape of the lines, and one more axis.

    `value_size` is as in `Slopes`, and broadcasts to the shape of the lines.
    """
    log_noise, log_curvature, log_radius = (fit.draws[..., None, :, part] for part in range(3))
    # The value's root mean square over the stencil, where noise is a share of it.
    change = np.abs(fit.slope)[..., None] * reach / 2 + np.abs(fit.curvature)[..., None] * reach**2 / 3
    log_noise = log_noise + np.log(np.fmax(change / value_size[..., None], 1))[..., None]
    log_reach = np.log(reach)[..., None]
    relative_radius = log_radius - log_reach
    log_error = log_noise - log_reach
    log_error += _interpolate(
        _log_deviations(design), relative_radius, log_curvature + 2 * log_reach - log_noise
    )
    # Beyond the table the series has not converged, and the points say nothing of the slope at x.
    log_error += 6 * np.maximum(_LOG_RADII[0] - relative_radius, 0)
    least = log_error.min(axis=-1, keepdims=True)
    mean = np.exp(_CAUTION * (log_error - least)).mean(axis=-1)
    error: Floats = NORMAL_95 * np.exp(least[..., 0] + np.log(mean) / _CAUTION)
    return error


def forward_step(noise: Floats, curvature: Floats) -> Floats:
    """The h that minimises 2λ²/h² + c₂²h², the squared error of a forward difference, where c₂ = f″/2."""
    step: Floats = 2**0.25 * np.sqrt(noise / np.abs(curvature))
    return step


def central_step(noise: Floats, third: Floats) -> Floats:
    """The h that minimises λ²/2h² + c₃²h⁴, the squared error of a central difference, where c₃ = f‴/6."""
    step: Floats = np.cbrt(noise / (2 * np.abs(third)))
    return step


@lru_cache(maxsize=64)
def _log_deviations(design: Design) -> Floats:
    """The log deviation of the slope's error over λ, at reach 1, for each radius and strength."""
    nodes = np.array(design.nodes)
    if design.weights is None:
        variance = LineModel.of(nodes, np.ones_like(nodes), _LOG_RADII, _LOG_STRENGTHS).slope_variance
    else:
        weights = np.array(design.weights)
        # Symmetric weights cancel the even terms exactly, but for rounding.
        leak = weights @ curve_terms(nodes, _LOG_RADII)
        leak[np.abs(leak) < 1e-14 * (np.abs(weights) @ np.abs(curve_terms(nodes, _LOG_RADII)))] = 0
        variance = weights @ weights + np.outer((leak**2).sum(axis=1), np.exp(2 * _LOG_STRENGTHS))
    return np.log(variance) / 2


def _interpolate(table: Floats, log_radius: Floats, log_strength: Floats) -> Floats:
    def locate(grid: Floats, points: Floats) -> tuple[np.ndarray, Floats]:
        position = np.clip(np.nan_to_num((points - grid[0]) / (grid[1] - grid[0])), 0, grid.size - 1.001)
        return position.astype(int), position % 1

    (row, down), (column, across) = locate(_LOG_RADII, log_radius), locate(_LOG_STRENGTHS, log_strength)
    upper = table[row, column] * (1 - across) + table[row, column + 1] * across
    lower = table[row + 1, column] * (1 - across) + table[row + 1, column + 1] * across
    beyond = np.maximum(log_strength - _LOG_STRENGTHS[-1], 0)
    interpolated: Floats = upper * (1 - down) + lower * down + beyond
    return interpolated
