"""A fit as a plan: it finds the parameters' sizes, searches, and checks where the search has ended."""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.fit import verdicts
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.jacobian import Jacobian
from gradfan_core.optimization.fit.loss import LOSSES
from gradfan_core.optimization.fit.measurement import Measurement
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.observations import Observations, check_alone
from gradfan_core.optimization.fit.parameters import Priors, domain_of
from gradfan_core.optimization.fit.report import Report
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.optimization.fit.result import FitResult
from gradfan_core.optimization.fit.samples import Samples
from gradfan_core.optimization.fit.scaling import Scaling
from gradfan_core.optimization.fit.search import Search
from gradfan_core.optimization.fit.verdicts import Verdict
from gradfan_core.optimization.loop import iterate
from gradfan_core.optimization.quiet import quietly
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.start import run_start
from gradfan_core.outputs import Shape, Values
from gradfan_core.plan import Plan, Steps
from gradfan_core.points import SEEDS, Points
from gradfan_core.problem import Problem
from gradfan_core.sampling.region import Region

_USUAL_JACOBIANS, _MOST_JACOBIANS = 15, 200
_BESIDE_STENCIL = 4
"""Trial steps in a batch when the slots are not known."""
_CHECKS = 3
"""Checks in a row that may find x short of the optimum, with no gain between them."""
_OTHER_SEEDS = 8


def plan_fit(request: FitRequest, problem: Problem) -> Plan[FitResult]:
    """Raises `InvalidRequest` before anything runs. The request's seed is already set."""
    with np.errstate(all="ignore"):
        fit = _Fit(request, problem)
    return Plan(fit.region.x.size, fit.expected(), fit.largest_batch, quietly(fit.steps()))


class _Fit:
    def __init__(self, request: FitRequest, problem: Problem) -> None:
        assert request.seed is not None
        self._request, self._seeded = request, problem.seeded
        self.region = Region.of(domain_of(request, problem))
        self._priors = Priors.of(request, self.region.domain)
        if problem.outputs:
            Observations.of(request, Shape(len(problem.outputs), False, problem.outputs))
        check_alone(request)
        # One seed serves the whole search, so that differences between points are not noise.
        self._space = Space(self.region, request.seed % SEEDS if problem.seeded else 0)
        self._iteration = self._space.n + _BESIDE_STENCIL
        slots = request.slots or self._iteration
        max_rounds = request.max_rounds or _MOST_JACOBIANS * -(-self._iteration // slots)
        self._budget = Budget(slots, max_rounds, request.max_evaluations)
        self.largest_batch = max(min(slots, 10 * (self._space.n + 1)), 4 * self._space.n + 16)
        self._scaling = Scaling(self._space, self.region, request.noise)
        self._search: Search | None = None
        self._measurement: Measurement | None = None
        self._is_measuring = False
        self._verdict: Verdict | None = None
        self._inference: Inference | None = None
        self._batch: Floats | None = None
        self._failed_checks, self._checked_cost = 0, np.inf

    def expected(self) -> int:
        """Evaluations still to come: a guess, since that depends on the objective."""
        batch = min(max(self._budget.slots, self._iteration), self.largest_batch)
        usual = _USUAL_JACOBIANS * batch - self._budget.evaluations
        return min(max(usual, 2 * batch + 4 * self._space.n), self._budget.left) if self._space.n else 1

    def steps(self) -> Steps[FitResult]:
        space, budget, request = self._space, self._budget, self._request
        first = space.whole(space.start)
        scaling = self._scaling.propose() if space.n else None
        # Nothing but the start runs before the data are checked against it, unless slots would stand idle.
        if scaling is not None and request.slots and len(scaling) < budget.filled(1):
            first = Points.join([first, scaling])
        values = yield from run_start(
            first, budget, self.expected(), self.region.domain.names, seeded=self._seeded
        )
        assert values.shape is not None
        self._shape, self._samples = values.shape, Samples(space.start, values.table[0])
        self._misfit = self._compare(values.shape)
        self._report = Report(request, self.region.domain, space, budget)
        self._shifts = np.empty((0, values.shape.size))
        self._offset = np.zeros(values.shape.size)
        if len(first) > 1:
            self._scale(values.table[1:])
        return (yield from iterate(self, budget))

    def _compare(self, shape: Shape) -> Misfit:
        try:
            observations = Observations.of(self._request, shape)
        except InvalidRequest as error:
            raise JobFailed(error.message) from None
        misfit = Misfit(observations, shape.missing, LOSSES[self._request.loss], self._priors, self._space)
        if not misfit.rows.size:
            raise JobFailed(f"there is nothing to fit: {shape.describe_missing().partition(', only')[0]}")
        return misfit

    def conclusion(self) -> FitResult | None:
        self._report.record(
            self._point, self._misfit.cost(self._misfit.residuals(self._outputs), self._point)
        )
        if not self._space.n:
            return self._result(verdicts.NOTHING_FREE)
        if self._search is not None and not self._is_measuring and self._verdict is None:
            self._advance(self._search)
        return None if self._verdict is None else self._result(self._verdict)

    def _advance(self, search: Search) -> None:
        if not self._budget.left:
            return
        self._batch = search.propose(self._budget)
        if self._batch is not None:
            return
        inference = self._carried(search)
        if inference is None:
            region = Region.of(replace(self.region.domain, x=self._space.vector(search.centre)))
            self._measurement = Measurement(search, self._space, region, self._request.noise)
            self._measured_slope = None
            self._is_measuring = True
        else:
            self._check(search, inference)

    def _carried(self, search: Search) -> Inference | None:
        """The last measurement, if the search has moved so little since that it still serves."""
        measurement = self._measurement
        if measurement is None or self._stale:
            return None
        before = self._infer(measurement.jacobian, measurement.noise, measurement.bend)
        back = (measurement.centre - search.centre) / search.size
        change = (search.surrogate.slope - search.surrogate.jacobian(back)) / search.size
        if not np.isfinite(change).all() or abs(back).max() > 0.1:
            return None
        matrix = measurement.jacobian.matrix.copy()
        matrix[self._misfit.rows] += change / self._misfit.weights[:, None]
        after = replace(before, jacobian=Jacobian(matrix, measurement.jacobian.error).with_error(change / 2))
        is_as_good = len(after.weak_directions) == len(before.weak_directions) and (
            after.decomposition.resolved.sum() == before.decomposition.resolved.sum()
        )
        return after if is_as_good else None

    def _check(self, search: Search, inference: Inference) -> None:
        assert self._measurement is not None
        self._inference = inference
        if inference.is_optimal(search.negligible()) and not self._measurement.unmeasured.any():
            self._verdict = verdicts.at_optimum(inference, self._scaling.has_effect)
            return
        has_gained = (
            search.cost
            < self._checked_cost
            - inference.misfit.scale**2 * 0.1 * (not self._misfit.is_stated or search.cost > 1)
            - search.negligible()
        )
        self._failed_checks = 1 if has_gained else self._failed_checks + 1
        self._checked_cost, self._stale = search.cost, self._failed_checks > 1
        if self._failed_checks > _CHECKS:
            self._verdict = verdicts.FENCED_IN if search.met_failures else verdicts.STALLED
            return
        search.restart()
        step = inference.step / max(np.hypot.reduce(inference.step / search.size), 1)
        self._batch = search.propose(self._budget, step) if self._budget.left else None

    def propose(self) -> Points | None:
        points = None
        if self._search is None:
            points = self._scaling.propose()
        elif self._is_measuring:
            assert self._measurement is not None
            points = self._measurement.propose()
            if self._seeded and not len(self._shifts):
                seeds = (points.seed[0] + 1 + np.arange(_OTHER_SEEDS)) % SEEDS
                others = Points.whole(np.tile(self._space.vector(self._point), (_OTHER_SEEDS, 1)), seeds)
                points = Points.join([points, others])
        elif self._batch is not None:
            points = self._space.whole(self._batch)
        return points if points is not None and len(points) <= self._budget.left else None

    def absorb(self, values: Values) -> None:
        table, search = values.table + self._offset, self._search
        if search is None:
            self._scale(table)
        elif self._is_measuring:
            self._measure(search, table)
        else:
            search.absorb(table)
            self._batch = None

    def _remember(self, points: Floats, table: Floats) -> None:
        ran = np.isfinite(self._misfit.norm(table) ** 2) & ~np.isnan(table[:, self._misfit.rows[0]])
        self._samples.add(points[ran[: len(points)]], table[: len(points)][ran[: len(points)]])

    def _scale(self, table: Floats) -> None:
        scaling = self._scaling
        self._remember(scaling.points, table)
        scaling.absorb(table, self._outputs, self._misfit)
        if scaling.is_done:
            rng = np.random.default_rng(self._request.seed)
            self._search = Search(self._samples, self._misfit, scaling.sizes, scaling.noise, rng)

    def _measure(self, search: Search, table: Floats) -> None:
        measurement = self._measurement
        assert measurement is not None
        others = None
        if self._seeded and not len(self._shifts):
            table, others = table[:-_OTHER_SEEDS], table[-_OTHER_SEEDS:]
        self._remember(measurement.points, table)
        measurement.absorb(table)
        search.set_noise(measurement.noise)
        inference = self._infer(measurement.jacobian, measurement.noise, measurement.bend)
        self._stale = False
        self._is_measuring = (
            inference.is_near_optimal or measurement.unmeasured.any()
        ) and measurement.refine(inference.weak_directions)
        if not self._is_measuring:
            self._check(search, inference)

    def _infer(self, jacobian: Jacobian, noise: Floats, bend: Floats) -> Inference:
        return Inference(
            self._misfit, self._space, self._point, self._outputs, jacobian, noise, bend, self._shifts
        )

    @property
    def _point(self) -> Floats:
        return self._space.start if self._search is None else self._search.centre

    @property
    def _outputs(self) -> Floats:
        outputs: Floats = self._samples.outputs[0] if self._search is None else self._search.outputs
        return outputs

    def interim(self) -> FitResult:
        return self._result(verdicts.RUNNING, None)

    def capped(self) -> FitResult:
        self._inference = None
        return self._result(verdicts.out_of(self._budget.limit))

    def _result(self, verdict: Verdict, inference: object = True) -> FitResult:
        search = self._search
        noise = np.full(self._shape.size, np.nan) if search is None else search.noise
        moves = 0 if search is None else search.moves
        return self._report.result(
            verdict,
            self._misfit,
            self._shape,
            self._point,
            self._outputs,
            noise,
            moves,
            self._inference if inference else None,
        )
