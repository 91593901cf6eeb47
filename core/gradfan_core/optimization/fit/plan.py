"""A fit as a plan: it finds the parameters' sizes, searches, and checks where the search has ended.

If a scan along a flat direction then finds a better point, all three begin afresh from there.
"""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.fit import verdicts
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.loss import LOSSES
from gradfan_core.optimization.fit.misfit import HUGE, Misfit
from gradfan_core.optimization.fit.observations import Observations, check_alone
from gradfan_core.optimization.fit.parameters import Priors, domain_of
from gradfan_core.optimization.fit.report import Best, Report
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.optimization.fit.result import FitResult
from gradfan_core.optimization.fit.samples import Samples
from gradfan_core.optimization.fit.scaling import Scaling
from gradfan_core.optimization.fit.scan import Scan
from gradfan_core.optimization.fit.search import Search
from gradfan_core.optimization.fit.verdicts import Verdict
from gradfan_core.optimization.fit.verification import Verification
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


def plan_fit(request: FitRequest, problem: Problem) -> Plan[FitResult]:
    """Raises `InvalidRequest` before anything runs. The request's seed is already set."""
    with np.errstate(all="ignore"):
        fit = _Fit(request, problem)
    return Plan(fit.region.x.size, fit.expected(), fit.largest_batch, quietly(fit.steps()))


class _Fit:
    def __init__(self, request: FitRequest, problem: Problem) -> None:
        assert request.seed is not None
        self._request, self._seeded, self._names = request, problem.seeded, problem.outputs
        self.region = Region.of(domain_of(request, problem))
        self._priors = Priors.of(request, self.region.domain)
        if problem.outputs:
            Observations.of(request, Shape(len(problem.outputs), False, problem.outputs))
        check_alone(request)
        # One seed serves the whole search, so that differences between points are not noise.
        self._seed = request.seed % SEEDS if problem.seeded else 0
        self._space = Space(self.region, self._seed)
        self._iteration = self._space.n + _BESIDE_STENCIL
        slots = request.slots or self._iteration
        max_rounds = request.max_rounds or _MOST_JACOBIANS * -(-self._iteration // slots)
        self._budget = Budget(slots, max_rounds, request.max_evaluations)
        self.largest_batch = max(min(slots, 10 * (self._space.n + 1)), 4 * self._space.n + 16)
        self._earlier_moves, self._restart_cost = 0, np.inf
        self._leapt = np.zeros(self._space.n, bool)
        """The parameters that a scan has carried far."""
        self._begin_scaling()

    def _begin_scaling(self) -> None:
        self._scaling = Scaling(self._space, self.region, self._request.noise)
        self._phases: tuple[Search, Verification] | None = None
        """The two that alternate once the scaling is done."""
        self._batch: Floats | None = None
        self._has_measured = False
        self._scan: tuple[Scan, Verdict] | None = None
        """With the verdict that stands unless it finds a better point."""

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
        shape = values.shape
        assert shape is not None
        if shape.names is None and len(self._names or ()) == shape.size:
            shape = shape._replace(names=self._names)
        self._shape = shape
        self._samples, self._misfit = Samples(space.start, values.table[0]), self._compare(shape)
        self._report = Report(request, self.region.domain, shape, self._misfit, budget)
        noise = self._misfit.norm(np.full(shape.size, request.noise or 0))
        if not (self._misfit.ran(values.table[:1])[0] and noise < HUGE):
            return self._report.result(verdicts.OUT_OF_RANGE, self._best, None)
        if len(first) > 1:
            self._scale(self._misfit.usable(values.table[1:]))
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
        self._report.record(self._best)
        if not self._space.n:
            return self._report.result(verdicts.NOTHING_FREE, self._best, None)
        if self._phases is None:
            if len(self._scaling.propose()) + self._space.n < self._budget.left:
                return None
            # Under so tight a cap, one-sided steps gain more than knowing the sizes would.
            self._scaling.give_up(self._samples.outputs[0])
            self._phases = self._begin_search()
        if self._scan is None:
            if (verdict := self._advance(*self._phases)) is None:
                return None
            if (inference := self._inference) is None:
                return self._report.result(verdict, self._best, None)
            search = self._phases[0]
            cost = min(search.cost, self._restart_cost)
            self._scan = Scan(inference, cost, search.negligible(inference.slopes)), verdict
        scan, verdict = self._scan
        if len(scan.points):
            return None
        if scan.is_inconclusive and verdict == verdicts.CONVERGED:
            verdict = verdicts.at_optimum(scan.inference, True, scan.negligible)
        return self._report.result(verdict, self._best, scan.inference, scan.tried)

    def _advance(self, search: Search, verification: Verification) -> Verdict | None:
        """Chooses what the next batch is for, unless there is a verdict."""
        if verification.is_measuring:
            return None
        if not self._has_measured:
            if not self._budget.left:
                return None
            self._batch = search.propose(self._budget)
            if self._batch is not None:
                return None
            verification.begin()
            if verification.is_measuring:
                return None
        verdict = verification.verdict(self._scaling.has_effect, self._leapt)
        if verdict is None and self._budget.left:
            assert verification.inference is not None
            search.restart()
            step = verification.inference.step
            self._batch = search.propose(self._budget, step / max(np.hypot.reduce(step / search.size), 1))
        return verdict

    def propose(self) -> Points | None:
        if self._phases is None:
            points = self._scaling.propose()
        elif self._scan is not None:
            points = self._space.whole(self._scan[0].points)
        elif self._phases[1].is_measuring:
            points = self._phases[1].propose()
        elif self._batch is not None:
            points = self._space.whole(self._batch)
        else:
            return None
        return points if len(points) <= self._budget.left else None

    def absorb(self, values: Values) -> None:
        table = self._misfit.usable(values.table)
        if self._phases is None:
            self._scale(table)
            return
        search, verification = self._phases
        if self._scan is not None:
            self._scan[0].absorb(table)
            if better := self._scan[0].better:
                far = np.minimum(search.size, np.where(self._space.log, np.inf, abs(search.centre))) / 2
                self._leapt |= abs(better[0] - search.centre) > far
                self._restart(*better)
            return
        self._batch, self._has_measured = None, verification.is_measuring
        (verification if self._has_measured else search).absorb(table)

    def interim(self) -> FitResult:
        return self._report.result(verdicts.RUNNING, self._best, None)

    def capped(self) -> FitResult:
        return self._report.result(verdicts.out_of(self._budget.limit), self._best, self._inference)

    def _restart(self, point: Floats, outputs: Floats) -> None:
        """From a better point, where the sizes found so far do not hold."""
        self._earlier_moves = self._best.moves + 1
        self._restart_cost = self._misfit.cost(self._misfit.residuals(outputs), point)
        self.region = Region.of(replace(self.region.domain, x=self._space.vector(point)))
        self._space, scale = Space(self.region, self._seed), self._misfit.scale
        self._samples, self._misfit = Samples(self._space.start, outputs), self._compare(self._shape)
        self._misfit.scale, self._report.misfit = scale, self._misfit
        self._begin_scaling()

    def _scale(self, table: Floats) -> None:
        scaling, samples = self._scaling, self._samples
        ran = self._misfit.ran(table[: len(scaling.points)])
        samples.add(scaling.points[ran], table[: ran.size][ran])
        scaling.absorb(table, samples.outputs[0], self._misfit)
        if not scaling.is_done:
            return
        costs = list(map(self._misfit.cost, self._misfit.residuals(samples.outputs), samples.points))
        if scaling.is_masked and not self._earlier_moves and (best := int(np.argmin(costs))):
            self._restart(samples.points[best], samples.outputs[best])
        else:
            self._phases = self._begin_search()

    def _begin_search(self) -> tuple[Search, Verification]:
        rng = np.random.default_rng(self._request.seed)
        search = Search(self._samples, self._misfit, self._scaling.sizes, self._scaling.noise, rng)
        return search, Verification(search, self.region, self._request.noise, seeded=self._seeded)

    @property
    def _best(self) -> Best:
        if self._phases is None:
            outputs = self._samples.outputs[0]
            return Best(self._space.start, outputs, np.full(outputs.size, np.nan), self._earlier_moves)
        search = self._phases[0]
        return Best(search.centre, search.outputs, search.noise, self._earlier_moves + search.moves)

    @property
    def _inference(self) -> Inference | None:
        """Only one that was drawn at the best point, from a whole Jacobian."""
        inference = self._phases[1].inference if self._phases and self._phases[1].is_complete else None
        return inference if inference and np.array_equal(inference.point, self._best.point) else None
