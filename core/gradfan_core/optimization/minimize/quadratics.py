"""A quadratic model of every output, all from the same runs.

Each output keeps a symmetric Hessian of its own, which may be indefinite. The Lagrangian's is then their sum
under any multipliers, and a step can follow a curved constraint with no second-order correction.
"""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.derivatives import SECOND_DIFFERENCE_NOISE, Derivatives

# These are calibrated on the design race.
_SHARPER = 4.0
_ACROSS = 0.2
"""A cosine."""


@dataclass(frozen=True)
class Quadratics:
    """The outputs after a move d are values + jacobian·d + ½ dᵀ·hessians·d."""

    values: Floats
    jacobian: Floats
    hessians: Floats

    def __call__(self, move: Floats) -> Floats:
        values: Floats = self.values + (self.jacobian + self.hessians @ move / 2) @ move
        return values

    def __getitem__(self, outputs: np.ndarray) -> "Quadratics":
        return Quadratics(self.values[outputs], self.jacobian[outputs], self.hessians[outputs])

    def gradients(self, move: Floats) -> Floats:
        return self.jacobian + self.hessians @ move

    def scaled(self, length: Floats | float, unit: Floats | float = 1.0) -> "Quadratics":
        """With moves measured in `length`, and each output in its `unit`."""
        per_output = np.broadcast_to(unit, self.values.shape)[:, None]
        hessians = self.hessians * np.reshape(length, (-1, 1)) * length / per_output[..., None]
        return Quadratics(self.values / unit, self.jacobian * length / per_output, hessians)

    def swing(self) -> Floats:
        """The most that each output can change in a move of length 1."""
        bending = np.hypot.reduce(self.hessians.reshape(self.values.size, -1), axis=1, initial=0)
        swing: Floats = np.hypot.reduce(self.jacobian, axis=1, initial=0) + bending / 2
        return swing


def updated(
    hessians: Floats, derivatives: Derivatives, before: Derivatives | None, has_pole: Bools
) -> Floats:
    """The Hessians after a new stencil: a secant update, and then the entries that it measured.

    The work is done in units of the stencil's own steps, where every second difference has the same noise.
    The curvature of an output that `has_pole` may change by orders of magnitude in one step.
    """
    frame, step = derivatives.stencil.frame, np.nan_to_num(derivatives.step, nan=1.0)
    into, back = frame.move(np.diag(step)).T, (frame.lengths(np.eye(step.size)) / step).T
    local = into.T @ hessians @ into
    measured = np.full(local.shape, np.nan) if derivatives.cross is None else derivatives.cross.copy()
    measured[:, range(step.size), range(step.size)] = derivatives.curvature
    measured *= np.outer(step, step)
    noise = SECOND_DIFFERENCE_NOISE * derivatives.noise[:, None, None]
    if before is not None:
        move = back @ (derivatives.stencil.centre - before.stencil.centre)
        # The secant shows the mean Hessian between the two stencils, so half of the fading comes before it.
        fading = np.where(has_pole[:, None, None], _fading(local, measured, noise) ** 0.5, 1)
        local = local * fading
        change = _significant(measured / fading - local, noise)
        midway = local + change / 2
        residual = (derivatives.gradient - before.gradient) @ into - midway @ move
        earlier = before.stencil.frame.gradient(np.eye(step.size)) @ into
        deviation = np.hypot(derivatives.deviation * step, np.sqrt(before.deviation**2 @ earlier**2))
        # A curvature's mean may lie anywhere between its two ends, and that is no sign of a mixed one.
        leeway = has_pole[:, None] * np.diagonal(change, axis1=1, axis2=2) * move / 2
        deviation = np.hypot(deviation, leeway / 2)
        local = (local + secant_update(move, _significant(residual, deviation))) * fading
    result = back.T @ (local + _significant(measured - local, noise)) @ back
    return np.where(np.isfinite(result).all(axis=(1, 2), keepdims=True), result, hessians)


def _fading(expected: Floats, measured: Floats, noise: Floats) -> Floats:
    """The share of each output's expected curvatures that a stencil still found, as a factor for the rest.

    A stress that goes as 1/x curves a thousand times less at ten times the x. A secant corrects one direction
    at a time, so the mixed derivatives would stay far too large. This is Oren and Luenberger's self-scaling.
    """
    old, new = (abs(np.diagonal(each, axis1=1, axis2=2)) for each in (expected, measured))
    most = np.where(np.isnan(new), old, new) + 2 * noise[:, 0]
    share: Floats = np.fmin(np.hypot.reduce(most, axis=1) / np.hypot.reduce(old, axis=1), 1)
    return share[:, None, None]


def unless_far_sharper(hessians: Floats, earlier: Floats, size: Floats) -> Floats:
    """Each output's Hessian from a stencil that was left behind, or its earlier one if that is far gentler.

    A step towards a pole shows a curvature that holds nowhere else.
    """
    new, old = (
        abs(each * np.outer(size, size)).max(axis=(1, 2), keepdims=True) for each in (hessians, earlier)
    )
    return np.where((new > _SHARPER * old) & (old > 0), earlier, hessians)


def secant_update(move: Floats, residuals: Floats) -> Floats:
    """For each row r, a symmetric matrix that maps the move s to r.

    It is the rank-two update (rcᵀ + crᵀ)/cᵀs − (rᵀs)·ccᵀ/(cᵀs)² of Dennis and Moré, with c = sign(s)·|r|.
    That choice does not depend on the coordinates' scales, and leaves alone those that an output ignores.
    Where c lies almost across s the update would be huge, so c is turned halfway to s, as in Powell's update.
    """
    c = np.sign(move) * abs(residuals)
    lengths = np.linalg.norm(c, axis=1, keepdims=True) / np.linalg.norm(move)
    c = np.where((c @ move)[:, None] < _ACROSS * lengths * (move @ move), c + lengths * move, c)
    c = np.nan_to_num(c / (c @ move)[:, None], posinf=0, neginf=0)
    half = (residuals - c * (residuals @ move)[:, None] / 2)[:, :, None] * c[:, None, :]
    update: Floats = half + half.transpose(0, 2, 1)
    return update


def through(model: Quadratics, move: Floats, values: Floats, noise: Floats) -> Quadratics:
    """The model about the end of a move, bent along it so as to meet the `values` found there."""
    error = _significant(values - model(move), noise)
    bend = np.nan_to_num(2 * error[:, None, None] * np.outer(move, move) / (move @ move) ** 2)
    return Quadratics(values, model.jacobian + (model.hessians + bend) @ move, model.hessians + bend)


def _significant(change: Floats, deviation: Floats) -> Floats:
    """A change shrunk by what noise of twice that deviation explains, and 0 where it is unknown."""
    return np.nan_to_num(change * np.clip(1 - (2 * deviation / change) ** 2, 0, 1), posinf=0, neginf=0)
