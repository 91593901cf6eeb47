"""A gradient request, checked against its objective and put in the terms that plans use."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.errors import InvalidRequest
from gradfan_core.gradient.per_output import noise_by_output, value_by_output
from gradfan_core.gradient.previous import Previous, is_far
from gradfan_core.gradient.request import GradientRequest, Method, Sigma
from gradfan_core.outputs import Shape
from gradfan_core.points import SEEDS
from gradfan_core.problem import Domain, Problem, locate
from gradfan_core.sampling.probe import FINE_NODES, WIDE_NODES
from gradfan_core.sampling.region import Region
from gradfan_core.sampling.stencil import FORWARD, Stencil, nmxfd

USUAL_PAIRS = 4
"""The paper's largest m without noise."""
PROBE_COST = 1 + WIDE_NODES.size + FINE_NODES.size
PILOT_COST = 4
"""Evaluations for each tuned axis."""
_USUAL_MAX_STEP = 0.5
"""A parameter then keeps its sign and its order of magnitude."""


@dataclass(frozen=True, eq=False)
class Task:
    """`sigma` is NaN where it is to be tuned, and `max_step` where the caller set none.

    A `sequential` task adds pairs axis by axis until a tolerance is met or its budget spent. Any other runs
    one stencil of `m` pairs on every axis.
    """

    request: GradientRequest
    problem: Problem
    region: Region
    sigma: Floats
    max_step: Floats
    method: Method
    m: int
    sequential: bool

    @classmethod
    def check(cls, request: GradientRequest, problem: Problem) -> Self:
        """Raises `InvalidRequest` if the request cannot be carried out."""
        domain = locate(problem, request.x, request.bounds)
        region = Region.of(domain)
        if not region.free.any():
            raise InvalidRequest("the bounds fix every coordinate, so there is no derivative to take")
        sigma = _for_each_axis("sigma", request.sigma, domain)
        max_step = _for_each_axis("max_step", request.max_step, domain)
        tuned = bool(np.isnan(sigma[region.free]).all())
        task = cls(request, problem, region, sigma, max_step, *_strategy(request, problem, region, tuned))
        task._check_outputs()
        task._check_previous()
        task._check_cap()
        task._check_steps()
        return task

    @property
    def n(self) -> int:
        """The coordinates that can move."""
        return int(self.region.free.sum())

    @cached_property
    def given_previous(self) -> Previous | None:
        given = self.request.previous
        return given.in_order(self.region.domain.names) if isinstance(given, Previous) else None

    @cached_property
    def previous(self) -> Previous | None:
        """The earlier gradient, if it is near enough to build on."""
        given = self.given_previous
        if given is None or is_far(self.region.x, np.array(given.x), np.array(given.step, dtype=float)):
            return None
        return given

    @property
    def random_directions(self) -> bool:
        return self.method in ("gsg", "cgsg")

    @property
    def baseline(self) -> bool:
        return self.method not in ("nmxfd", "refined")

    @property
    def span(self) -> float:
        return 1.0 if self.baseline else self.request.span

    @cached_property
    def stencil(self) -> Stencil:
        return FORWARD if self.method == "forward" else nmxfd(1 if self.baseline else self.m, self.span)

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
        if self.method == "forward" or (self.sequential and self.method == "refined"):
            return self.n + 1
        pairs = 1 if self.method == "central" or self.sequential else self.m
        return 2 * self.n * pairs + (self.method == "gsg")

    def limit(self, size: Floats) -> Floats:
        """The longest step along each axis. A given sigma is limited only by a given `max_step`."""
        share = np.where(np.isnan(self.max_step) & np.isnan(self.sigma), _USUAL_MAX_STEP, self.max_step)
        share = np.where(self.region.domain.log, np.log1p(share), share)
        limit = share * np.where(np.isnan(self.max_step), size, self.region.size)
        return np.where(np.isnan(limit), np.inf, limit)

    def stated_noise(self, shape: Shape) -> Floats:
        """NaN where it is not stated, or is stated for other outputs."""
        noise = noise_by_output(self.request.noise, self._named(shape))
        return np.full(shape.size, np.nan) if noise is None else noise

    def stated_value(self, shape: Shape) -> Floats | None:
        return value_by_output(self.request.value, self._named(shape))

    def misfit(self, option: str, shape: Shape) -> str | None:
        """What is wrong with `noise` or `value`, if it was given and does not fit these outputs."""
        given, shape = getattr(self.request, option), self._named(shape)
        by_output = noise_by_output if option == "noise" else value_by_output
        if given is None or by_output(given, shape) is not None:
            return None
        if isinstance(given, dict):
            return f"{option} names {list(given)[:10]}, but the objective returns {shape}"
        return f"{option} has {np.size(given)} entries, for {shape.size} outputs"

    def _named(self, shape: Shape) -> Shape:
        return shape._replace(names=shape.names or self.problem.outputs)

    def seeds(self, pairs: ArrayLike) -> Ints | int:
        """A different seed for each pair's number, or 0 if the simulator takes none."""
        if not self.problem.seeded:
            return 0
        first = np.random.default_rng(self.request.seed).integers(SEEDS)
        # An odd stride visits every seed once, and keeps neighbours apart for simple generators.
        seeds: Ints = (first + np.asarray(pairs) * 1_327_217_885) % SEEDS
        return seeds

    def _check_outputs(self) -> None:
        outputs = self.problem.outputs
        for name, given in (("noise", self.request.noise), ("value", self.request.value)):
            is_several = isinstance(given, list | dict)
            if outputs and is_several and (misfit := self.misfit(name, Shape(len(outputs), False))):
                raise InvalidRequest(misfit)

    def _check_previous(self) -> None:
        if isinstance(self.request.previous, str):
            raise InvalidRequest("previous is a job's id, which only a server knows: give the result itself")
        n, given = self.region.x.size, self.given_previous
        if given and {len(given.x), len(given.step)} != {n}:
            raise InvalidRequest(f"previous is a gradient of {len(given.x)} parameters, but x has {n}")

    def _check_cap(self) -> None:
        cap = self.request.max_evaluations
        if cap is not None and cap < self.least_cost:
            remedy = ", or lower m or leave it out" if self.request.m and self.m > 1 else ""
            raise InvalidRequest(
                f"max_evaluations is {cap}, but {self.method} needs at least {self.least_cost} "
                f"here. Raise it{remedy}."
            )

    def _check_steps(self) -> None:
        region, room = self.region, self.region.room.max(axis=0)
        m = 1 if self.sequential else self.stencil.m
        nodes = 1 if self.method == "forward" else 2 * m
        remedy = "Widen the bounds, make them equal to fix it, or lower m."
        region.refuse_lost_steps(room, room / nodes, "the bounds leave", remedy)
        reach = np.minimum(self.reach, room)
        region.refuse_lost_steps(reach, reach / m, "sigma gives", "Raise sigma, or omit it to have it tuned.")
        limit = np.minimum(self.max_step * region.size, room)
        region.refuse_lost_steps(limit, limit / m, "max_step gives", "Raise max_step.")


def _strategy(
    request: GradientRequest, problem: Problem, region: Region, tuned: bool
) -> tuple[Method, int, bool]:
    """The method, the pairs an axis, and whether they are added one by one. With `rtol`, m is the most."""
    n, cap = int(region.free.sum()), request.max_evaluations or np.inf
    short = request.m is None and cap < (2 * USUAL_PAIRS + PILOT_COST) * n + PROBE_COST
    frugal = request.rtol is not None or request.previous is not None
    adaptive = tuned and not problem.seeded
    method = request.method or ("refined" if frugal or (short and adaptive) else "nmxfd")
    if adaptive and (
        (method == "refined" and (request.rtol is not None or short or (frugal and request.m is None)))
        or (method == "nmxfd" and request.m is None and (frugal or short))
    ):
        return method, request.m or USUAL_PAIRS, True
    if request.m is None and cap < 2 * n and request.method is None:
        return "forward", 1, False
    # Three pairs are the fewest that tell noise from a cubic, and a tolerance doubles them as it needs.
    most = 3 if request.rtol and not problem.seeded and method in ("nmxfd", "refined") else USUAL_PAIRS
    return method, request.m or int(np.clip((cap - (method == "gsg")) / (2 * n), 1, most)), False


def _for_each_axis(name: str, given: Sigma | None, domain: Domain) -> Floats:
    n = domain.x.size
    if isinstance(given, dict):
        names = domain.names or ()
        if unknown := sorted(given.keys() - set(names)):
            raise InvalidRequest(
                f"{name} has unknown parameters {unknown[:10]}; the objective has {names[:20]}"
            )
        given = [given.get(name) for name in names] or None
    if isinstance(given, list) and len(given) != n:
        raise InvalidRequest(f"{name} has {len(given)} entries, but x has {n}")
    return np.full(n, np.array(given, dtype=float))
