"""A gradient request, checked against its objective and put in the terms that plans use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.arrays import Bools, Floats
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.region import Region
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.gradient.stencil import FORWARD, Stencil, nmxfd
from gradfan_core.points import SEEDS
from gradfan_core.problem import Domain, Problem, locate


@dataclass(frozen=True, eq=False)
class Task:
    """`sigma` is NaN where it is to be tuned."""

    request: GradientRequest
    problem: Problem
    region: Region
    sigma: Floats

    @classmethod
    def check(cls, request: GradientRequest, problem: Problem) -> Self:
        """Raises `InvalidRequest` if the request cannot be carried out."""
        request = request.model_copy(update={"m": request.m or 4, "method": request.method or "nmxfd"})
        domain = locate(problem, request.x, request.bounds)
        task = cls(request, problem, Region.of(domain), _sigma(request, domain))
        if not task.region.free.any():
            raise InvalidRequest("the bounds fix every coordinate, so there is no derivative to take")
        task._check_outputs()
        task._check_cap()
        task._check_steps()
        return task

    @property
    def random_directions(self) -> bool:
        return self.request.method in ("gsg", "cgsg")

    @property
    def baseline(self) -> bool:
        return self.request.method not in ("nmxfd", "refined")

    @property
    def m(self) -> int:
        return 1 if self.baseline else self.request.m

    @property
    def span(self) -> float:
        return 1.0 if self.baseline else self.request.span

    @cached_property
    def stencil(self) -> Stencil:
        return FORWARD if self.request.method == "forward" else nmxfd(self.m, self.span)

    @property
    def reach(self) -> Floats:
        """The widest step that was asked for."""
        return self.sigma * self.span

    @property
    def tuned(self) -> Bools:
        return np.isnan(self.sigma) & self.region.free

    @property
    def least_cost(self) -> int:
        """The evaluations that the method itself takes, without tuning."""
        n, method = int(self.region.free.sum()), self.request.method
        if method == "forward":
            return n + 1
        return 2 * n * (1 if method == "central" else self.request.m) + (method == "gsg")

    def stated_noise(self, outputs: int) -> Floats:
        """NaN where it is not stated, or is stated for another number of outputs."""
        noise = np.array(self.request.noise, dtype=float)
        return np.full(outputs, noise if noise.shape in ((), (outputs,)) else np.nan)

    def seeds(self, pairs: ArrayLike) -> ArrayLike:
        """A different seed for each pair's number, or 0 if the simulator takes none."""
        if not self.problem.seeded:
            return 0
        first = np.random.default_rng(self.request.seed).integers(SEEDS)
        # An odd stride visits every seed once, and keeps neighbours apart for simple generators.
        seeds: ArrayLike = (first + np.asarray(pairs) * 1_327_217_885) % SEEDS
        return seeds

    def _check_outputs(self) -> None:
        outputs = self.problem.outputs
        for name, given in (("noise", self.request.noise), ("value", self.request.value)):
            if outputs and isinstance(given, list) and len(given) != len(outputs):
                raise InvalidRequest(f"{name} has {len(given)} entries, for {len(outputs)} outputs")

    def _check_cap(self) -> None:
        cap = self.request.max_evaluations
        if cap is not None and cap < self.least_cost:
            remedy = "" if self.request.method in ("forward", "central") else ", or lower m"
            raise InvalidRequest(
                f"max_evaluations is {cap}, but {self.request.method} needs at least {self.least_cost} "
                f"here. Raise it{remedy}."
            )

    def _check_steps(self) -> None:
        region, room = self.region, self.region.room.max(axis=0)
        reach = np.minimum(self.reach, room)
        nodes = 1 if self.request.method == "forward" else 2 * self.m
        remedy = "Widen the bounds, make them equal to fix it, or lower m."
        region.refuse_lost_steps(room, room / nodes, "the bounds leave", remedy)
        region.refuse_lost_steps(
            reach, reach / self.m, "sigma gives", "Raise sigma, or omit it to have it tuned."
        )


def _sigma(request: GradientRequest, domain: Domain) -> Floats:
    sigma, n = request.sigma, domain.x.size
    if isinstance(sigma, dict):
        names = domain.names or ()
        if unknown := sorted(sigma.keys() - set(names)):
            raise InvalidRequest(
                f"sigma has unknown parameters {unknown[:10]}; the objective has {names[:20]}"
            )
        sigma = [sigma.get(name) for name in names] or None
    if isinstance(sigma, list) and len(sigma) != n:
        raise InvalidRequest(f"sigma has {len(sigma)} entries, but x has {n}")
    return np.full(n, np.array(sigma, dtype=float))
