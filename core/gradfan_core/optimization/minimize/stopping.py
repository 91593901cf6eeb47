"""What to tell the user on stopping."""

from gradfan_core.optimization.budget import Cap
from gradfan_core.optimization.minimize.result import Status

Verdict = tuple[Status, str]

RUNNING: Verdict = "running", "The best point so far."
CONVERGED: Verdict = "converged", "The gradient is within its error of zero, or presses against a bound."
BALANCED: Verdict = (
    "converged",
    "Every constraint is met to within its noise, and the gradient is within its error of zero in each "
    "direction that the constraints and bounds leave free.",
)
SPENT: Verdict = (
    "converged",
    "The value rises in every direction that is free, and what the gradient could still gain is below "
    "the noise.",
)
VANISHED: Verdict = "converged", "The value has fallen to zero, and no run near x is lower beyond the noise."
FEASIBLE: Verdict = (
    "converged",
    "Every constraint is met to within its noise. The objective was the same in every run, so any such point "
    "is as good as x.",
)
NOTHING_FREE: Verdict = "converged", "Every parameter is fixed by its bounds."
UNBOUNDED: Verdict = "unbounded", "The value keeps improving as x grows without limit. Give bounds."
UNCHANGING: Verdict = (
    "stalled",
    "The output never changed. Check that the parameters reach the simulator, and that it prints enough "
    "digits.",
)
DROWNED: Verdict = (
    "stalled",
    "In some direction the output does not change by more than the noise, which is large beside the "
    "progress made, so a better point may be hidden. Start elsewhere, lower the noise, or give the "
    "parameters a larger `scale`.",
)
FENCED_IN: Verdict = (
    "stalled",
    "No better value was found, and runs near x fail. If x is at the edge of what the simulator can do, give "
    "that edge as a bound.",
)
STALLED: Verdict = (
    "stalled",
    "No value better by more than the noise was found, yet the gradient could not be shown to be zero. The "
    "objective may have a kink or a jump near x, or a valley too shallow for its noise.",
)
DEAD_END: Verdict = (
    "stalled",
    "x meets every constraint, but each search from it ended at a point that breaks one and has no way back. "
    "Narrow the bounds, or start elsewhere.",
)
INFEASIBLE: Verdict = (
    "infeasible",
    "No point was found that meets every constraint, and x is the one that violates them least. The search "
    "is local: relax a limit or a bound, or start elsewhere.",
)


def out_of(limit: Cap) -> Verdict:
    return limit, f"Stopped by {limit} before the gradient was shown to be zero. Start from x to go on."
