"""The paper's Gaussian smoothing baselines: differences along random directions, averaged."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest
from gradfan_core.estimation.error_budget import remainder
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.report import Estimate, report
from gradfan_core.gradient.rescaling import FIRST_STEP
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.task import Task
from gradfan_core.points import Points
from gradfan_core.sampling.evaluations import Evaluations, Rounds

_FEWEST_FOR_ERROR = 8
_DEVIATIONS = 2.6
"""The terms are products of normals, whose mean has heavier tails than a normal."""


def check_room(task: Task) -> None:
    region = task.region
    for axis in np.flatnonzero(region.free & (region.room.min(axis=0) < 8 * region.grain(0)))[:1]:
        raise InvalidRequest(
            f"{task.method} steps to both sides, but {region.domain.label(axis)} is at a bound. "
            "Use nmxfd, which can step to one side."
        )


def smoothing(task: Task) -> Rounds[GradientResult]:
    region, central = task.region, task.method == "cgsg"
    evaluations = Evaluations(task.request.max_evaluations, region.domain.names)
    count = task.least_cost // 2 if central else task.least_cost - 1
    draws = np.random.default_rng(task.request.seed).standard_normal((region.x.size, count))
    room = np.minimum(region.room.min(axis=0), task.limit(region.size))
    asked = np.where(task.tuned, np.maximum(FIRST_STEP * region.size, 4 * region.grain(0)), task.sigma)
    sigma = np.where(region.free, np.minimum(asked, room / np.abs(draws).max(axis=1)), 0)
    ahead = region.coordinates(sigma[:, None] * draws)
    behind = region.coordinates(-sigma[:, None] * draws) if central else region.x[:, None]
    seeds = task.seeds(np.tile(np.arange(count), 2) if central else 0)
    runs = yield from evaluations.run(Points.whole(np.hstack([behind, ahead]).T, seeds))
    if evaluations.shape is None:
        raise evaluations.give_up("every run failed")

    values = evaluations.values(runs)
    rise = values[:, -count:] - values[:, :-count]
    good = ~np.isnan(rise).all(axis=0)
    moves = region.offsets(ahead) - region.offsets(behind)
    weights = (moves / (1 + central) ** 2 / sigma[:, None] / sigma[:, None])[:, good] / good.sum()
    gradient = rise[:, good] @ weights.T if good.any() else np.full((len(values), sigma.size), np.nan)
    shared = (weights**2).sum(axis=1) if central else weights.sum(axis=1) ** 2
    noise = task.stated_noise(evaluations.shape)
    variance = noise[:, None] ** 2 * ((weights**2).sum(axis=1) + shared)
    bias = _bias(task, sigma)
    sampling = _sampling_error(rise[:, good], weights, gradient)
    error = bias + sampling
    estimate = Estimate.unknown(len(values), sigma)
    estimate.gradient, estimate.variance, estimate.noise = gradient, variance, noise
    estimate.parts = {
        "noise": sampling,
        "truncation": remainder(error, sampling),
        "trend": np.zeros_like(error),
        "solver": np.zeros_like(error),
    }
    estimate.most_variance = np.where(region.free, variance, 0).sum(axis=1)
    estimate.degraded = region.free & (not good.all())
    estimate.value = estimate.value if central else values[:, 0]
    estimate.bias_bound = float(np.hypot.reduce(bias[region.free]))
    estimate.note("flat", slice(None), (rise[:, good] == 0).all(axis=1, keepdims=True))
    findings = [Finding("untuned", task.tuned), Finding("bias_unknown", np.isnan(error))]
    return report(task, evaluations, estimate, findings)


def _bias(task: Task, sigma: Floats) -> Floats:
    """H/6 · E[‖σu‖³·|u_i|] / σ_i bounds the bias of each entry, and this bounds that. NaN without H."""
    if task.request.hessian_lipschitz is None:
        return np.full(sigma.size, np.nan)
    length = np.hypot(np.hypot.reduce(sigma), 2 * sigma.max())
    bias: Floats = task.request.hessian_lipschitz * length**3 / (6 * sigma)
    return bias


def _sampling_error(rise: Floats, weights: Floats, gradient: Floats) -> Floats:
    """From the scatter of the directions' terms, which holds the noise as well."""
    count = rise.shape[1]
    if count < _FEWEST_FOR_ERROR:
        return np.full(gradient.shape, np.nan)
    error: Floats = _DEVIATIONS * np.sqrt(rise**2 @ weights.T**2)
    return error
