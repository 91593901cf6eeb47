"""How the slots of a batch are shared among the stencil, the search and the noise line."""

from dataclasses import dataclass

from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.minimize.hessian import MOST_IN_FULL
from gradfan_core.optimization.minimize.noise_line import LINE_POINTS
from gradfan_core.optimization.minimize.stencil import SIDES

# These are calibrated on the race.
MOST_TRIALS = 32
"""A finer search gains nothing, so on a larger cluster the other slots stay free."""
FEWEST_ALONE, _FEWEST_BESIDE_STENCIL, _AMPLE = 3, 6, 12
"""Trials in a search."""
_FEWEST_FOR_FORWARD = 13
"""With fewer parameters, central differences repay their cost."""
_LONG_STENCIL = 8
"""Rounds. One more, for a twin, then matters little."""


@dataclass(frozen=True)
class Layout:
    """Counts of points beside the likeliest step: on the stencil's directions (`axial`) and `corners`, and
    `others`, which are trials and twins. `line` is whether the noise is measured."""

    axial: int = 0
    corners: int = 0
    others: int = 0
    line: bool = False

    @property
    def count(self) -> int:
        return self.axial + self.corners + self.others + self.line * LINE_POINTS


def stencil_sides(n: int, budget: Budget, *, careful: bool, forward: bool) -> int:
    """Points a direction: 4 cancel the cubic term, 2 are central differences, and 1 saves rounds."""
    if careful or 1 + SIDES * n + _pairs(n) + _AMPLE <= budget.slots:
        sides = SIDES
    elif forward and n >= _FEWEST_FOR_FORWARD and budget.waves(n) < budget.waves(2 * n):
        sides = 1
    else:
        sides = 2
    # A coarser gradient and a step are worth more than a fine gradient and no step.
    while sides > 1 and budget.filled(sides * n) == budget.left < sides * n + FEWEST_ALONE:
        sides //= 2
    return sides


def fit_together(axial: int, budget: Budget) -> bool:
    """Whether a stencil and a search fit in one round, which halves the time of an iteration."""
    return 2 + axial + max(_FEWEST_BESIDE_STENCIL, LINE_POINTS) <= min(budget.slots, budget.left)


def search_alone(budget: Budget, *, line: bool, checks: int) -> Layout:
    line = line and budget.left > 4 * LINE_POINTS
    taken = 1 + line * LINE_POINTS
    return Layout(others=min(budget.filled(taken + checks + FEWEST_ALONE) - taken, MOST_TRIALS), line=line)


def stencil_alone(n: int, sides: int, budget: Budget, *, line: bool, twins: int, wary: bool) -> Layout:
    """`twins` that would take a round of their own wait for the next search, unless faults make us `wary`."""
    axial = sides * n
    # With so few parameters the whole Hessian is worth some extra time.
    needed = axial + (_pairs(n) if _pairs(n) <= n else 0)
    spare = budget.filled(needed + twins * (wary or budget.waves(axial) >= _LONG_STENCIL)) - axial
    others = min(twins, spare)
    line = line and spare - others >= LINE_POINTS
    spare -= others + line * LINE_POINTS
    if sides == 1:
        return Layout(axial + min(spare, n), 0, others, line)
    return Layout(axial, min(spare, 2 * _pairs(n)), others, line)


def together(n: int, sides: int, budget: Budget, *, line: bool) -> Layout:
    axial, pairs = sides * n, _pairs(n) * (sides > 1)
    free = min(budget.slots, budget.left) - 1 - axial - line * LINE_POINTS
    spare = max(free - _FEWEST_BESIDE_STENCIL, 0)
    corners = 2 * pairs if 2 * pairs + _AMPLE + 2 <= free else min(pairs, spare)
    return Layout(axial, corners, min(free - corners, MOST_TRIALS), line)


def _pairs(n: int) -> int:
    """The mixed second derivatives that the model can use."""
    return n * (n - 1) // 2 if n <= MOST_IN_FULL else 0
