"""Two models of the Hessian: in full for few parameters, and by its last few updates for many."""

from collections import deque
from typing import Protocol

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.derivatives import SECOND_DIFFERENCE_NOISE, Derivatives
from gradfan_core.optimization.minimize.stencil import Frame

MOST_IN_FULL = 20
"""Beyond this many parameters a run has too few iterations to learn a whole matrix."""
_MEMORY = 20
"""Secant pairs that L-BFGS keeps: more than a budget of 40 rounds gives it."""
_CONDITION = 1e14
"""The largest ratio of eigenvalues that double precision can still solve with."""

Room = tuple[Floats, Floats]
"""The least and the greatest move that the bounds allow."""


class Hessian(Protocol):
    def along_axes(self, size: Floats) -> Floats:
        """Second derivatives, per `size` squared. NaN until something is known."""

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        """The directions in which to measure next, and the second derivative expected along each."""

    def learn(self, derivatives: Derivatives, before: Derivatives | None) -> None: ...

    def step(self, gradient: Floats, damping: Floats, room: Room) -> Floats:
        """Towards the minimum of the model with `damping` added to its diagonal."""

    def line(self, gradient: Floats, room: Room) -> Floats:
        """A direction that is worth a plain line search."""


class FullBfgs:
    """A positive definite matrix, from BFGS updates and whatever second differences the stencils give.

    Its frame is its eigenvectors. Along a narrow valley a stencil can then take the long step that noise
    demands, where a step along any axis would climb the wall.
    """

    def __init__(self, n: int) -> None:
        self._matrix = np.full((n, n), np.nan)

    def along_axes(self, size: Floats) -> Floats:
        return np.diag(self._matrix) * size**2

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        basis, expected = np.eye(size.size), self.along_axes(size)
        scaled = self._matrix * np.outer(size, size)
        if not np.isfinite(scaled).all():
            return Frame(size, np.ones_like(aligned), basis), expected
        turned = np.ix_(~aligned, ~aligned)
        expected[~aligned], basis[turned] = np.linalg.eigh(scaled[turned])
        return Frame(size, aligned, basis), abs(expected)

    def learn(self, derivatives: Derivatives, before: Derivatives | None) -> None:
        # The work is done in units of the stencil's own steps, where every entry has the same noise.
        frame, step = derivatives.stencil.frame, np.nan_to_num(derivatives.step, nan=1.0)
        into, back = frame.move(np.diag(step)).T, (frame.lengths(np.eye(step.size)) / step).T
        matrix, measured = into.T @ self._matrix @ into, _second_differences(derivatives)
        if not np.isfinite(matrix).all():
            matrix = np.diag(_filled(measured, derivatives))
        elif secant := _secant(derivatives, before):
            matrix = bfgs_update(matrix, back @ secant[0], into.T @ secant[1])
        factor = np.nan_to_num(np.sqrt(measured / np.diag(matrix)), nan=1.0)
        matrix = _with_corners(matrix * np.outer(factor, factor), derivatives)
        if np.isfinite(matrix).all():
            # Where the objective curves downwards, taking the size of the curvature still leads downhill.
            levels, vectors = np.linalg.eigh(matrix)
            least = max(SECOND_DIFFERENCE_NOISE * float(derivatives.noise), abs(levels).max() / _CONDITION)
            self._matrix = back.T @ (vectors * np.maximum(abs(levels), least)) @ vectors.T @ back

    def step(self, gradient: Floats, damping: Floats, room: Room) -> Floats:
        matrix = self._matrix + np.diag(damping + np.diag(self._matrix) / _CONDITION)
        step, free = np.zeros(gradient.size), ~held(gradient, room)
        # The first coordinate to reach a bound stays there, and the others make up for it.
        while free.any():
            pull = gradient[free] + matrix[np.ix_(free, ~free)] @ step[~free]
            try:
                step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], pull)
            except np.linalg.LinAlgError:
                break
            inside = np.clip(step, *room)
            share = np.where(abs(inside) < abs(step), inside / step, 1)
            if share.min() == 1:
                break
            first = share.argmin()
            step[first], free[first] = inside[first], False
        return np.clip(step, *room)

    def line(self, gradient: Floats, room: Room) -> Floats:
        return self.step(gradient, np.zeros(gradient.size), room)


class LimitedBfgs:
    """L-BFGS, started from the second differences along the axes. It takes O(n) memory."""

    def __init__(self, unit: Floats) -> None:
        self._diagonal = np.full(unit.size, np.nan)
        self._secants: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
        self._unscaled = (unit / unit.max()) ** 2

    def along_axes(self, size: Floats) -> Floats:
        scaled: Floats = self._diagonal * size**2
        return scaled

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        return Frame(size, np.ones_like(aligned)), self.along_axes(size)

    def learn(self, derivatives: Derivatives, before: Derivatives | None) -> None:
        area = (np.nan_to_num(derivatives.step, nan=1.0) * derivatives.stencil.frame.size) ** 2
        measured = _second_differences(derivatives) / area
        known = np.isfinite(measured)
        # Forward differences measure few curvatures or none. The rest follow those, and the secant.
        carried = self._diagonal * (np.median((measured / self._diagonal)[known]) if known.any() else 1)
        if secant := _secant(derivatives, before):
            self._secants.append(secant)
            move, change = secant
            pushed = carried * move
            updated = carried - pushed**2 / (move @ pushed) + change**2 / (move @ change)
            carried = np.maximum(updated, carried / 4)
        self._diagonal = _filled(np.where(known, measured, carried) * area, derivatives) / area

    def step(self, gradient: Floats, damping: Floats, room: Room) -> Floats:
        return self._two_loops(gradient, self._diagonal, damping, room)

    def line(self, gradient: Floats, room: Room) -> Floats:
        """L-BFGS with no regard to scales. It wins where the parameters are alike, as on a mesh."""
        if self._secants:
            move, change = self._secants[-1]
            level = change @ (change / self._unscaled) / (move @ change)
        else:
            level = np.median(self._diagonal / self._unscaled)
        return self._two_loops(gradient, level * self._unscaled, np.zeros(gradient.size), room)

    def _two_loops(self, gradient: Floats, diagonal: Floats, damping: Floats, room: Room) -> Floats:
        free = ~held(gradient, room)
        damped = [(move * free, (change + damping * move) * free) for move, change in self._secants]
        secants = [(move, change, curve) for move, change in damped if (curve := move @ change) > 0]
        step, shares = -gradient * free, []
        for move, change, curve in reversed(secants):
            shares.append(move @ step / curve)
            step -= shares[-1] * change
        step /= diagonal + damping
        for (move, change, curve), share in zip(secants, reversed(shares), strict=True):
            step += (share - change @ step / curve) * move
        return np.clip(step, *room)


def held(gradient: Floats, room: Room) -> Bools:
    """The coordinates that the gradient presses against a bound."""
    pressed: Bools = ((room[0] == 0) & (gradient >= 0)) | ((room[1] == 0) & (gradient <= 0))
    return pressed


def _second_differences(derivatives: Derivatives) -> Floats:
    """Their sizes, and no less than noise could hide."""
    return np.maximum(
        abs(derivatives.curvature) * derivatives.step**2, SECOND_DIFFERENCE_NOISE * derivatives.noise
    )


def _filled(differences: Floats, derivatives: Derivatives) -> Floats:
    """Second differences, with a typical one where none is known."""
    known = np.isfinite(differences) & (differences > 0)
    if known.any():
        return np.where(known, differences, np.median(differences[known]))
    return np.full(
        known.size, np.fmax.reduce(abs(derivatives.slope) * derivatives.step**2, initial=derivatives.noise)
    )


def _with_corners(matrix: Floats, derivatives: Derivatives) -> Floats:
    if derivatives.cross is None:
        return matrix
    seen = derivatives.cross.copy()
    if np.isnan(seen).sum() == len(seen):
        # With every entry measured the signs on the diagonal mean something too.
        np.fill_diagonal(seen, derivatives.curvature)
    return np.where(np.isnan(seen), matrix, seen * np.outer(derivatives.step, derivatives.step))


def _secant(derivatives: Derivatives, before: Derivatives | None) -> tuple[Floats, Floats] | None:
    """The move between two stencils and the change of gradient, if they show curvature above the noise."""
    if before is None:
        return None
    move, change = derivatives.stencil.centre - before.stencil.centre, derivatives.gradient - before.gradient
    parts = np.concatenate([end.stencil.frame.lengths(move) * end.deviation for end in (derivatives, before)])
    return (move, change) if 2 * np.hypot.reduce(parts) < move @ change < np.inf else None


def bfgs_update(matrix: Floats, move: Floats, change: Floats) -> Floats:
    """B − Bssᵀ B / sᵀBs + yyᵀ / sᵀy, which maps the move s to the change of gradient y."""
    pushed = matrix @ move
    updated = matrix - np.outer(pushed, pushed / (move @ pushed)) + np.outer(change, change / (move @ change))
    return updated if np.isfinite(updated).all() and (np.diag(updated) > 0).all() else matrix
