"""Why a fit stopped, and what to do about it."""

from gradfan_core.optimization.budget import Cap
from gradfan_core.optimization.fit.diagnosis import FALSE_ALARM
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.misfit import HUGE
from gradfan_core.optimization.fit.result import Status

Verdict = tuple[Status, str]

_EXACT = 2.0
"""A cost of this many times the squared noise has residuals of twice the noise."""

RUNNING: Verdict = "running", "The best point so far."
CONVERGED: Verdict = "converged", "A Jacobian measured at the end shows no step that would improve the fit."
NOTHING_FREE: Verdict = "converged", "Every parameter is fixed by its bounds."
UNCHANGING: Verdict = (
    "stalled",
    "No parameter changes the measured outputs by more than the noise. Check that the parameters reach the "
    "simulator and that it prints enough digits, or start elsewhere.",
)
OUT_OF_RANGE: Verdict = (
    "stalled",
    f"At the start a residual, or `noise`, exceeds {HUGE:g}, which is too large to compute with. Start "
    "nearer to the data, or state an `uncertainty` in their units.",
)
PLATEAU: Verdict = (
    "stalled",
    "The search ended where a parameter, or a combination of them, lacks the effect that it has "
    "elsewhere, so x may be on a plateau and not at the best fit. Start elsewhere, or give bounds or priors. "
    "With a stated `uncertainty`, a fit that is as good as the data allow is accepted.",
)
SWAMPED: Verdict = (
    "stalled",
    "The noise in the runs around x is larger than the data, so they cannot show whether x is the best fit. "
    "If the outputs there are huge, start from x to go on, or nearer to the data.",
)
FENCED_IN: Verdict = (
    "stalled",
    "No better point was found, and runs near x fail. If x is at the edge of what the simulator can do, give "
    "that edge as a bound.",
)
STALLED: Verdict = (
    "stalled",
    "No better point was found, though the Jacobian at x says that there is one. The outputs may have a kink "
    "or a jump near x, or a valley too narrow for their noise.",
)


def out_of(limit: Cap) -> Verdict:
    return limit, f"Stopped by {limit} before x was shown to be the best fit. Start from x to go on."


def at_optimum(inference: Inference, has_degenerated: bool, negligible: float) -> Verdict:
    """For a point from which no step would help. A plateau does not matter if no fit could be better."""
    space, point, misfit = inference.space, inference.point, inference.misfit
    if not inference.decomposition.resolved.any():
        return PLATEAU if has_degenerated else UNCHANGING
    if 0 < misfit.norm(misfit.observations.target) < misfit.norm(inference.noise):
        return SWAMPED
    least = _EXACT * (negligible + misfit.norm(inference.noise) ** 2)
    is_exact = misfit.cost(inference.residuals, point) <= least
    fits = is_exact or (misfit.is_stated and inference.chi_squared_tails[1] > FALSE_ALARM / 2)
    # An amplitude that ends on its bound of zero rightly takes the effect of other parameters with it.
    on_bound = ((point <= space.lower) | (point >= space.upper)).any()
    return PLATEAU if has_degenerated and not (fits or on_bound) else CONVERGED
