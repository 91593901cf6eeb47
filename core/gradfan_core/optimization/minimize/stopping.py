"""When a gradient counts as zero, and what to tell the user on stopping."""

import numpy as np

from gradfan_core.optimization.minimize.curvature import held
from gradfan_core.optimization.minimize.result import Status
from gradfan_core.optimization.minimize.slopes import Slopes
from gradfan_core.optimization.space import Space

Verdict = tuple[Status, str]

RUNNING: Verdict = "running", "The best point so far."
CONVERGED: Verdict = "converged", "The gradient is within its error of zero, or presses against a bound."
NOTHING_FREE: Verdict = "converged", "Every parameter is fixed by its bounds."
UNBOUNDED: Verdict = "unbounded", "The value keeps falling as x grows without limit. Give bounds."
UNCHANGING: Verdict = (
    "stalled",
    "The output never changed. Check that the parameters reach the simulator, and that it prints enough "
    "digits.",
)
DROWNED: Verdict = (
    "stalled",
    "No parameter changed the output by more than the noise. Start elsewhere, or give the parameters a "
    "larger `scale`.",
)
FENCED_IN: Verdict = (
    "stalled",
    "No lower value was found, and runs near x fail. If x is at the edge of what the simulator can do, give "
    "that edge as a bound.",
)
STALLED: Verdict = (
    "stalled",
    "No value lower by more than the noise was found, yet the gradient could not be shown to be zero. The "
    "objective may have a kink or a jump near x, or a valley too shallow for its noise.",
)


def out_of(limit: Status) -> Verdict:
    return limit, f"Stopped by {limit} before the gradient was shown to be zero. Start from x to go on."


def is_level(space: Space, slopes: Slopes, slack: float = 1.0) -> bool:
    """Whether the slopes are within `slack` times their error of zero, but for those held by a bound.

    The error here is that of noise alone, so that a badly fitting stencil cannot pass by being vague.
    """
    centre, frame = slopes.stencil.centre, slopes.stencil.frame
    free = ~held(slopes.gradient, (space.lower - centre, space.upper - centre))
    # A format that rounds a parameter leaves it up to half a digit from its best.
    digit = space.digit(centre) / frame.size
    doubt = slack * (slopes.doubt + digit * np.nan_to_num(abs(slopes.curvature)) / 2)
    ratios = (abs(slopes.slope) / doubt)[free]
    beyond = (abs(slopes.gradient) * frame.size > frame.by_axis(doubt))[free]
    # Among many 95% intervals a few miss by chance, but not by far.
    few = beyond.sum() <= ratios.size // 6 and ratios @ ratios <= ratios.size
    return bool(few and (ratios < 2).all() and (slopes.sides > 0).all())
