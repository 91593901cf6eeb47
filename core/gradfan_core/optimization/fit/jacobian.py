"""A Jacobian whose error is known, and the directions in which it can be told from zero."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats

RESOLVED = 4.0
"""A direction counts when the residuals change along it by this many times the Jacobian's own error."""
ACCURATE = 25.0
"""At this many times, that error changes a standard error by 4% at worst, and usually by far less."""
_FAIR_SHARE = 0.2
"""Near 1/RESOLVED, the most that the error of a resolved column of equal length can leak."""
_LEAST_ERROR = 1e-9
"""As a share of a column. Differences of doubles are never surely better."""


def triangular_factor(matrix: Floats) -> Floats:
    """R, with RᵀR = AᵀA and no more rows than columns."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


@dataclass(frozen=True, eq=False)
class Jacobian:
    """`matrix` holds the derivatives of every output by the coordinates.

    For the error δJ of the residuals' derivatives, δJᵀδJ is expected to be `error`ᵀ`error`.
    """

    matrix: Floats
    error: Floats

    @classmethod
    def from_slopes(cls, directions: Floats, slopes: Floats, errors: Floats) -> Self:
        """By weighted least squares, from a row for each line: each output's slope, and the error's norm."""
        q, r = np.linalg.qr(directions / errors[:, None])
        root = np.linalg.inv(r)
        return cls((root @ q.T @ (slopes / errors[:, None])).T, root.T)

    def with_secant(self, step: Floats, change: Floats, noise: float) -> "Jacobian":
        """With a further run, if the outputs are linear that far. `noise` is the norm of its error."""
        known = np.linalg.inv(triangular_factor(self.error)).T
        slopes = np.vstack([known @ self.matrix.T, change])
        return self.from_slopes(np.vstack([known, step]), slopes, np.append(np.ones(step.size), noise))

    def with_error(self, rows: Floats) -> "Jacobian":
        """With a further, independent error."""
        return Jacobian(self.matrix, triangular_factor(np.vstack([self.error, rows])))


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The generalised singular value decomposition of a matrix A and its error E (Van Loan, 1976).

    For each column v of `directions`, ‖Ev‖ = 1 and Av = `strength`·u, where u is that column of `responses`.
    Unlike ordinary singular values, the strengths do not depend on the units of the parameters.
    """

    directions: Floats
    strength: Floats
    responses: Floats

    @classmethod
    def of(cls, matrix: Floats, error: Floats) -> Self:
        rows, n = matrix.shape
        floor = np.diag(_LEAST_ERROR * np.hypot.reduce(matrix, axis=0, initial=0))
        whiten = np.linalg.inv(triangular_factor(np.vstack([error, floor])))
        padded = np.vstack([matrix @ whiten, np.zeros((max(n - rows, 0), n))])
        left, strength, right = np.linalg.svd(padded, full_matrices=False)
        return cls(whiten @ right.T, strength, left[:rows])

    @property
    def resolved(self) -> Bools:
        return self.strength > RESOLVED

    @property
    def inverse(self) -> Floats:
        """The pseudo-inverse of A over the resolved directions."""
        kept = self.resolved
        return (self.directions[:, kept] / self.strength[kept]) @ self.responses[:, kept].T

    def is_undetermined(self, slopes: Floats, size: Floats) -> Bools:
        """For each row of derivatives, whether its quantity depends on a direction that is not resolved.

        It does if such directions, even at the greatest strength that they may have, would give it more
        variance than all the others do. Less than that is what the Jacobian's error leaks into them,
        unless it is a fair share of the direction, when each coordinate is measured in its `size`.
        """
        moves, kept = slopes @ self.directions, self.resolved
        known = ((moves[:, kept] / self.strength[kept]) ** 2).sum(axis=1)
        unresolved = np.linalg.qr(self.directions[:, ~kept] / size[:, None])[0]
        share = np.hypot.reduce(slopes * size @ unresolved, axis=1, initial=0) / np.hypot.reduce(
            slopes * size, axis=1
        )
        undetermined: Bools = (((moves[:, ~kept] / RESOLVED) ** 2).sum(axis=1) > known) | (
            share > _FAIR_SHARE
        )
        return undetermined
