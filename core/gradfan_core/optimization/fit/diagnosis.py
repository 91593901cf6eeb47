"""What the data cannot tell, in words."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from scipy.sparse.csgraph import connected_components

from gradfan_core.arrays import Floats
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.result import FitResult, ParameterStatus
from gradfan_core.optimization.fit.scan import Tried
from gradfan_core.optimization.space import Space
from gradfan_core.outputs import Shape
from gradfan_core.problem import Domain

FALSE_ALARM = 1e-3
"""How often a right `uncertainty` is questioned, half of that on each side."""
_INFLATED = 30.0
"""A standard error that is this many times what it would be if the other parameters were known. It takes a
multiple correlation of 0.9994."""
_MOST_NAMED = 8

_MESSAGES = {
    "no_effect": "near x, the measured outputs do not change with {} by more than the simulator's noise. {} "
    "Fix it with equal bounds, or measure something that depends on it.",
    "inseparable": "the data cannot separate {}: near x they can change together and leave the measured "
    "outputs the same, so only a combination of them is determined. Fix one with equal bounds, give it a "
    "prior, or measure something else.",
    "poorly_determined": "the data can barely separate {} from the other parameters: the standard error "
    "exceeds the value, and is only a rough guide. See `correlation`, and fix a parameter or give it a "
    "prior.",
    "at_bound": "the fit ends on the {} bound {}. The data may prefer a value beyond it, and the standard "
    "errors take no account of bounds.",
    "no_degrees_of_freedom": "there are no more measured values than parameters, so the residuals cannot "
    "show how uncertain the data are. State `uncertainty` to get standard errors.",
    "poor_fit": "the residuals are {:.3g} times the stated uncertainty, which is beyond chance; the largest "
    "is {:.3g} times, at {}. The model misses something, the data have outliers, x is a local minimum, or "
    "the uncertainty is too small. The standard errors assume none of these, and are too small.",
    "uncertainty_overstated": "the residuals are only {:.3g} times the stated uncertainty, which is beyond "
    "chance. If that is overstated, so are the standard errors: leave it out to have it estimated.",
}


def statuses(space: Space, n: int, point: Floats, inference: Inference | None) -> tuple[ParameterStatus, ...]:
    status = np.full(n, "fixed", dtype=object)
    status[space.free] = np.where((point <= space.lower) | (point >= space.upper), "at_bound", "ok")
    if inference is not None:
        undetermined = inference.undetermined
        status[space.free[undetermined]] = np.where(inference.has_effect, "inseparable", "no_effect")[
            undetermined
        ]
    return tuple(status.tolist())


def diagnose(
    result: FitResult, inference: Inference, domain: Domain, shape: Shape, tried: Mapping[int, Tried]
) -> tuple[GradientWarning, ...]:
    return (*_of_parameters(result, inference, domain, tried), *_of_residuals(result, inference, shape))


def _warning(code: str, *details: object) -> GradientWarning:
    return GradientWarning(code, _MESSAGES[code].format(*details))


def _of_parameters(
    result: FitResult, inference: Inference, domain: Domain, tried: Mapping[int, Tried]
) -> Iterator[GradientWarning]:
    space, point = inference.space, inference.point
    labels = np.array([domain.label(axis) for axis in space.free], dtype=object)
    if (idle := ~inference.has_effect).any():
        x, named = result.x[space.free], np.flatnonzero(idle)[:_MOST_NAMED].tolist()
        farther = (_farther(labels[axis], x[axis], tried.get(axis, Tried())) for axis in named)
        yield _warning("no_effect", _listed(labels[idle]), " ".join(farther))
    tangled = np.array(result.parameter_status)[space.free] == "inseparable"
    for group in _groups(inference, tangled):
        yield _warning("inseparable", _listed([*labels[group], *["the others"] * (group.size == 1)]))
    stderr = np.hypot.reduce(inference.covariance_root, axis=1, initial=0)
    inflation = stderr * np.hypot.reduce(inference.slopes) / inference.unit
    vague = (inflation > _INFLATED) & (result.stderr > abs(result.x))[space.free] & ~tangled & ~idle
    if vague.any():
        yield _warning("poorly_determined", _listed(labels[vague]))
    for side, on_bound in (("lower", point <= space.lower), ("upper", point >= space.upper)):
        if on_bound.any():
            ends = (f"{domain.label(axis)} = {result.x[axis]:g}" for axis in space.free[on_bound])
            yield _warning("at_bound", side, _listed(ends))


def _farther(label: str, value: float, tried: Tried) -> str:
    """What the scan showed of a parameter without effect, and no more."""
    if tried.changed:
        nearest = min(tried.changed, key=lambda other: abs(other - value))
        return f"They do at {label} = {nearest:.3g}, but no better fit was found that way."
    if not tried.unchanged:
        return f"No distant value of {label} has run, and one may fit better."
    values = [value, *tried.unchanged]
    return f"Nor did they at the values of {label} tried from {min(values):.3g} to {max(values):.3g}."


def _groups(inference: Inference, tangled: np.ndarray) -> list[np.ndarray]:
    """The sets of parameters that the unresolved directions link."""
    if not tangled.any():
        return []
    parts = inference.decomposition
    # The projector on to those directions has a block for each set, whichever basis they came in.
    moves = np.linalg.qr(parts.directions[:, ~parts.resolved] / inference.size[:, None])[0][tangled]
    moves = moves / np.hypot.reduce(moves, axis=1, keepdims=True)
    count, group = connected_components(abs(moves @ moves.T) > 0.1)
    return [np.flatnonzero(tangled)[group == each] for each in range(count)]


def _of_residuals(result: FitResult, inference: Inference, shape: Shape) -> Iterator[GradientWarning]:
    """A χ² test of the scatter against the stated uncertainty."""
    misfit = inference.misfit
    if inference.dof <= 0 and not misfit.is_stated:
        yield _warning("no_degrees_of_freedom")
    if inference.dof <= 0 or not misfit.is_stated:
        return
    scatter, (so_little, so_much) = inference.scatter, inference.chi_squared_tails
    if so_much < FALSE_ALARM / 2:
        worst = int(np.nanargmax(abs(result.fun)))
        yield _warning("poor_fit", scatter, result.fun[worst], shape.label(worst))
    elif so_little < FALSE_ALARM / 2:
        yield _warning("uncertainty_overstated", scatter)


def _listed(names: Iterable[str]) -> str:
    *first, last = names
    if len(first) >= _MOST_NAMED:
        first, last = first[:_MOST_NAMED], f"{len(first) + 1 - _MOST_NAMED} more"
    return f"{', '.join(first)} and {last}" if first else last
