"""Guards against a fluke: a value that is wrong at one point, as when a solver silently returns 0.

A minimiser seeks out such values. So a point is believed only when its twin, a run right beside it, agrees.
The twin lies on the way back to a point that is already believed: within the bounds, and at a distance that
suits the problem's scale whatever that is. A twin can be the same fluke, so more are asked for where one is
likely: once any has been seen, and at a point that stands apart from its stencil.
"""

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.trust_region import SIGNIFICANT

WHEN_WARY, WHEN_APART = 2, 4
"""Twins that must agree. If one run in ten is a fluke, one fluke in 100 and in 10,000 passes them."""
_SHARE = 1e-4
"""Of the way back, at most. A simulator that reads eight digits still sees another point."""
_APART = 64
"""Steps of floating point within which the closest twins fall, so that they are seldom the same run."""
_STEEPER = 1000.0
"""How much steeper than expected an output may be between twins: enough for √x at 0, or 1/x³ near it."""
_SHORTEST_CHORD = 1e-9
"""In sizes, and below any stencil's step. A change over less is no evidence of a slope."""
_FAR_OFF = 20.0
"""A value stands apart if it is this many times farther from its neighbours than they are from each other."""


def twin_of(space: Space, point: Floats, believed: Floats, rng: np.random.Generator) -> Floats:
    """It keeps to the point's bounds if it can, since many models are singular there."""
    back = believed - point
    inside = back * ((space.lower < point) & (point < space.upper))
    back = inside if inside.any() else back
    move = _SHARE * rng.uniform(0.5, 1) * back
    axis = abs(back / space.size(point)).argmax()
    least = max(
        space.grain(point, np.zeros(space.n))[axis], rng.integers(1, _APART) * np.spacing(abs(point[axis]))
    )
    move[axis] = np.sign(back[axis]) * max(abs(move[axis]), least)
    return space.snap(point + move)


def distance(space: Space, one: Sample, other: Sample) -> float:
    """In the coordinates' sizes."""
    return float(np.hypot.reduce((other.point - one.point) / space.size(one.point), initial=0))


def agree(space: Space, one: Sample, twin: Sample, believed: Sample, noise: Floats, slope: Floats) -> bool:
    """Whether every output differs by no more than noise and its `slope`, per size, explain."""
    apart, back = distance(space, one, twin), distance(space, one, believed)
    change, reach = abs(one.values - believed.values), min(_STEEPER * apart, max(back, 2 * apart))
    if back < _SHORTEST_CHORD:
        explained = _STEEPER * apart * slope
    elif back < 4 * apart:
        # A format, or floating point, keeps the twin about as far away as the believed point.
        explained = reach * slope + 2 * np.minimum(change, _STEEPER * back * slope)
    else:
        # The change since the believed point shows a slope too. A fluke's twin takes back all of it.
        explained = reach * slope + min(_STEEPER * apart / back, 0.5) * change
        explained[0] = min(explained[0], max(change[0] / 2, 2 * apart * slope[0]))
    return not (abs(one.values - twin.values) > 2 * SIGNIFICANT * noise + explained).any()


def stand_apart(rows: Floats, neighbours: Floats, usual: Floats) -> Bools:
    """The rows with an output far from the neighbours' median, beside their spread and a `usual` distance."""
    ran = neighbours[~np.isnan(neighbours[:, 0])]
    if len(ran) < 2:
        return np.zeros(rows.shape[:-1], dtype=bool)
    typical = np.median(ran, axis=0)
    spread = np.median(abs(ran - typical), axis=0) + np.spacing(abs(typical)) + usual
    return np.asarray((abs(rows - typical) > _FAR_OFF * spread).any(axis=-1))
