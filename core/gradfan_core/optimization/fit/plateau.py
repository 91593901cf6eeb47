"""Tells a plateau from a model whose parameters can never be separated.

No step helps on either. But an exponential that has decayed, a peak that has left the data or two terms that
have merged were not so at the start, and a better fit may lie elsewhere.
"""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit.inference import FLAT, Inference
from gradfan_core.optimization.fit.jacobian import RESOLVED, Decomposition
from gradfan_core.optimization.fit.surrogate import Surrogate

_TRUNCATION = 1e-3
"""The relative error of the first central differences, if the outputs bend over a sixth of a size."""
_MARGIN = 10.0
"""A direction that was within this factor of flat at the start has lost nothing."""
_RUNAWAY = 100.0
"""A parameter that changes by this factor, and ends undetermined, is on its way to zero or infinity."""


def has_degenerated(inference: Inference, first: Surrogate, first_size: Floats, had_effect: Bools) -> bool:
    """Whether the data determine less than at the start, where `first` was fitted with those sizes."""
    space, undetermined = inference.space, inference.undetermined
    if (had_effect & undetermined & ~inference.has_effect).any():
        return True
    if inference.rank < _rank(first, np.ones(space.n, bool), inference.unit):
        return True
    if not undetermined.any():
        return False
    unresolved = int((~inference.decomposition.resolved).sum())
    if undetermined.sum() - _rank(first, undetermined, inference.unit) < unresolved:
        return True
    start, end = (space.vector(point)[space.free] for point in (space.start, inference.point))
    factor = np.where(start != 0, abs(end / start), np.maximum(abs(inference.point) / first_size, 1))
    return bool((np.maximum(factor, 1 / factor) > _RUNAWAY)[undetermined].any())


def _rank(first: Surrogate, axes: Bools, unit: float) -> int:
    """The number of combinations of those axes that surely changed the residuals."""
    slope = first.slope[:, axes]
    variances, directions = np.linalg.eigh(first.slope_covariance[np.ix_(axes, axes)])
    least = _TRUNCATION * np.hypot.reduce(slope, axis=0) + _MARGIN * FLAT * unit / RESOLVED
    error = np.vstack([(directions * np.sqrt(abs(variances))).T, np.diag(least)])
    return int(Decomposition.of(slope, error).resolved.sum())
