"""What a gradient will cost, found by running its own plan on a cheap model of the simulator."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.plan import plan_gradient
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.mapped import run_mapped
from gradfan_core.problem import Problem
from gradfan_core.sampling.region import Region

_MOST_OUTPUTS = 20
"""The noisiest outputs decide the cost. More would only make the quote slow."""


@dataclass(frozen=True)
class LinearModel:
    """The simulator near x, as a check measured it. `slopes` has a row for each of `axes`."""

    region: Region
    axes: list[int]
    value: Floats
    slopes: Floats
    noise: Floats

    def noisiest(self) -> "LinearModel":
        """Only the outputs whose noise is largest against their response."""
        response = np.abs(self.slopes * self.region.size[self.axes, None]).max(axis=0)
        known = np.flatnonzero(np.isfinite(self.value))
        kept = known[np.argsort(-np.nan_to_num(self.noise / response)[known])[:_MOST_OUTPUTS]]
        return replace(self, value=self.value[kept], slopes=self.slopes[:, kept], noise=self.noise[kept])


def quote(
    model: LinearModel, problem: Problem, rtol: float | None, slots: int, seconds: float
) -> dict[str, Any]:
    """The runs and the seconds of a gradient, and whether it is expected to meet `rtol`.

    The parameters that were not tried are held fixed in the model, and are taken to cost what the others do.
    """
    model, x = model.noisiest(), model.region.x
    generator, rounds = np.random.default_rng(0), []

    def simulator(point: Floats, seed: int = 0) -> Floats:
        scatter = model.noise * generator.normal(size=model.noise.size)
        return model.value + (point - x)[model.axes] @ model.slopes + scatter

    def counting(function: Callable[[Any], Any], points: Iterable[Any]) -> Iterator[Any]:
        rounds.append(len(listed := list(points)))
        return map(function, listed)

    request = GradientRequest(objective="model", x=x.tolist(), rtol=rtol, slots=slots, seed=0)
    tried = set(model.axes)
    bounds = [None if axis in tried else [at, at] for axis, at in enumerate(x.tolist())]
    plan = plan_gradient(GradientRequest.parse(request.model_dump() | {"bounds": bounds}), problem)
    factor = plan_gradient(request, problem).evaluations / plan.evaluations
    result = run_mapped(plan, simulator, counting, seeded=problem.seeded)
    return {
        "evaluations": round(factor * sum(rounds)),
        "seconds": seconds * sum(math.ceil(factor * count / slots) for count in rounds),
        "tolerance_met": result.tolerance_met,
    }
