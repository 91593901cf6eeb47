"""How the slots of a batch are shared among the stencil, the search and the noise probe."""

from dataclasses import dataclass

from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.minimize.curvature import MOST_IN_FULL
from gradfan_core.optimization.minimize.probe import PROBE_POINTS
from gradfan_core.optimization.minimize.stencil import SIDES

MOST_TRIALS = 32
"""A finer search gains nothing, so on a larger cluster the other slots stay free."""
_FEWEST_ALONE, _FEWEST_BESIDE_STENCIL, _AMPLE = 3, 6, 12
_FEWEST_FOR_FORWARD = 13


@dataclass(frozen=True)
class Allotment:
    """Counts of points: on the stencil's `lines` and `corners`, and `trials` other than the lead."""

    lines: int = 0
    corners: int = 0
    trials: int = 0
    probe: bool = False


def stencil_sides(n: int, budget: Budget, *, careful: bool, rough: bool) -> int:
    """Points a direction: 4 cancel the cubic term, 2 are central differences, and 1 saves rounds."""
    if careful or 1 + SIDES * n + _pairs(n) + _AMPLE <= budget.slots:
        sides = SIDES
    elif rough and n >= _FEWEST_FOR_FORWARD and budget.waves(n) < budget.waves(2 * n):
        sides = 1
    else:
        sides = 2
    # A coarser gradient and a step are worth more than a fine gradient and no step.
    while sides > 1 and budget.filled(sides * n) == budget.left < sides * n + _FEWEST_ALONE:
        sides //= 2
    return sides


def fit_together(lines: int, budget: Budget) -> bool:
    """Whether a stencil and a search fit in one round, which halves the time of an iteration."""
    return 1 + lines + max(_FEWEST_BESIDE_STENCIL, PROBE_POINTS) <= min(budget.slots, budget.left)


def search_alone(budget: Budget, *, probe: bool) -> Allotment:
    probe = probe and budget.left > 4 * PROBE_POINTS
    taken = 1 + probe * PROBE_POINTS
    return Allotment(trials=min(budget.filled(taken + _FEWEST_ALONE) - taken, MOST_TRIALS), probe=probe)


def stencil_alone(n: int, sides: int, budget: Budget, *, probe: bool) -> Allotment:
    lines = sides * n
    # With so few parameters the whole Hessian is worth some extra time.
    spare = budget.filled(lines + (_pairs(n) if _pairs(n) <= n else 0)) - lines
    probe = probe and spare >= PROBE_POINTS
    spare -= probe * PROBE_POINTS
    if sides == 1:
        return Allotment(lines + min(spare, n), probe=probe)
    return Allotment(lines, min(spare, 2 * _pairs(n)), probe=probe)


def together(n: int, sides: int, budget: Budget, *, probe: bool) -> Allotment:
    lines, pairs = sides * n, _pairs(n) * (sides > 1)
    free = min(budget.slots, budget.left) - 1 - lines
    free -= probe * PROBE_POINTS
    spare = max(free - _FEWEST_BESIDE_STENCIL, 0)
    corners = 2 * pairs if 2 * pairs + _AMPLE + 2 <= free else min(pairs, spare)
    return Allotment(lines, corners, min(free - corners, MOST_TRIALS), probe)


def _pairs(n: int) -> int:
    """The mixed second derivatives that the model can use."""
    return n * (n - 1) // 2 if n <= MOST_IN_FULL else 0
