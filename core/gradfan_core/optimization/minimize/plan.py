"""A minimisation as a plan: it runs the start, and then the shared loop of batches."""

from collections.abc import Generator

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.loop import iterate
from gradfan_core.optimization.minimize import stopping
from gradfan_core.optimization.minimize.formulation import Formulation
from gradfan_core.optimization.minimize.hazards import Hazards
from gradfan_core.optimization.minimize.hessian import MOST_IN_FULL
from gradfan_core.optimization.minimize.iteration import Iteration
from gradfan_core.optimization.minimize.layout import MOST_TRIALS
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.minimize.noise import NoiseTracker
from gradfan_core.optimization.minimize.noise_line import FINEST, LINE_POINTS, NoiseLine, Span, without_flukes
from gradfan_core.optimization.minimize.proposal import Proposer
from gradfan_core.optimization.minimize.report import Report
from gradfan_core.optimization.minimize.request import MinimizationRequest
from gradfan_core.optimization.minimize.result import MinimizationResult
from gradfan_core.optimization.minimize.sqp import refuse_if_too_large
from gradfan_core.optimization.minimize.stencil import SIDES
from gradfan_core.optimization.quiet import quietly
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.start import run_start
from gradfan_core.outputs import Shape, Values
from gradfan_core.plan import Plan, Round, Steps
from gradfan_core.points import SEEDS, Points
from gradfan_core.problem import Problem, locate
from gradfan_core.sampling.region import Region

_BESIDE_STENCIL = 16
"""The points that an iteration can put to good use beyond its central differences."""
_USUAL_ITERATIONS, _MOST_ITERATIONS = 15, 200
_FIRST_LINE = 1e-6
"""The length of the first noise line, in the coordinates' sizes."""


def plan_minimization(request: MinimizationRequest, problem: Problem) -> Plan[MinimizationResult]:
    """Raises `InvalidRequest` before anything runs. The request's seed is already set."""
    with np.errstate(all="ignore"):
        run = _Minimization(request, problem)
    n = run.space.n
    in_full = SIDES * n + n * (n - 1) if n <= MOST_IN_FULL else 0
    return Plan(run.parameters, run.expected(), 1 + MOST_TRIALS + LINE_POINTS + in_full, quietly(run.steps()))


class _Minimization:
    """The shared loop's `Method`."""

    def __init__(self, request: MinimizationRequest, problem: Problem) -> None:
        assert request.seed is not None
        domain = locate(problem, request.x, request.bounds)
        self.parameters = domain.x.size
        self._request, self._seed, self._names, self._seeded = (
            request,
            request.seed,
            domain.names,
            problem.seeded,
        )
        # One seed serves every run, so that differences between points are not noise.
        self.space = Space(Region.of(domain), request.seed % SEEDS if problem.seeded else 0)
        refuse_if_too_large(self.space.n, len(request.constraints or ()))
        if problem.outputs:
            Formulation.check(request, problem.outputs)
        self._usual_batch = 2 * self.space.n + _BESIDE_STENCIL
        slots = request.slots or self._usual_batch
        max_rounds = request.max_rounds or _MOST_ITERATIONS * -(-self._usual_batch // slots)
        self._budget = Budget(slots, max_rounds, request.max_evaluations)
        self._rng = np.random.default_rng(request.seed)
        self._hazards, self._declared = Hazards(self.space), problem.outputs

    def steps(self) -> Steps[MinimizationResult]:
        start = yield from self._start()
        self._iteration = Iteration(
            self.space, self._formulation, self._noise, self._hazards, start, self._rng
        )
        self._proposer = Proposer(self._iteration, self._budget, self._rng)
        self._report = Report(self._iteration, self._budget, self._seed, self._names)
        return (yield from iterate(self, self._budget))

    def expected(self) -> int:
        """Evaluations still to come: a guess, since that depends on the objective."""
        usual = _USUAL_ITERATIONS * self._usual_batch - self._budget.evaluations
        return min(max(usual, 3 * self._usual_batch), self._budget.left) if self.space.n else 1

    def conclusion(self) -> MinimizationResult | None:
        self._report.record()
        verdict = self._iteration.verdict()
        return self._report.result(verdict) if verdict else None

    def propose(self) -> Points | None:
        self._batch = self._proposer.propose()
        return self._batch.points(self.space) if self._batch else None

    def absorb(self, values: Values) -> None:
        assert self._batch is not None
        self._iteration.absorb(self._batch, self._formulation.select(values.table))

    def interim(self) -> MinimizationResult:
        return self._report.result(stopping.RUNNING)

    def capped(self) -> MinimizationResult:
        return self._report.result(stopping.out_of(self._budget.limit))

    def _start(self) -> Generator[Round, Values, Sample]:
        """Runs x and a first noise line and nothing more, so that a wrong start costs little."""
        space, budget = self.space, self._budget
        fits_idle_slots = budget.limit == "max_rounds" and LINE_POINTS < budget.slots < budget.left
        has_room = fits_idle_slots or budget.left > 2 * self._usual_batch
        line = self._line(_FIRST_LINE, "fine") if space.n and has_room else None
        points = space.whole(np.vstack([space.start, line.points]) if line else space.start)
        later = self.expected() if space.n else 0
        values = yield from run_start(points, budget, later, self._names, seeded=self._seeded)
        assert values.shape is not None
        self._formulation = self._formulate(values.shape)
        rows = self._formulation.select(values.table)
        self._noise = NoiseTracker(rows.shape[1], self._request.noise)
        start = Sample(space.start, rows[0], support=LINE_POINTS)
        if line is None:
            self._noise.read_digits(rows[0], rows[1:], np.empty(0))
        elif self._neighbour_instead(line, rows[0], rows[1:]):
            # Either the start's value is a fluke, or it lies on a feature that is narrower than the line.
            line = self._line(FINEST, "fine")
            points = space.whole(line.points)
            budget.spend(points)
            values = yield Round(points, later)
            self._noise = NoiseTracker(rows.shape[1], self._request.noise)
            return self._neighbour_instead(line, rows[0], self._formulation.select(values.table)) or start
        return start

    def _line(self, length: float, span: Span) -> NoiseLine:
        space = self.space
        reach = length * space.size(space.start) * self._rng.uniform(0.5, 1, space.n)
        return NoiseLine.along(space, space.start, reach, span)

    def _neighbour_instead(self, line: NoiseLine, centre: Floats, rows: Floats) -> Sample | None:
        """Reads the line. If it does not bear out the value at its centre, gives a point that it does."""
        self._hazards.read_line(rows)
        sound = without_flukes(centre, rows, self._noise.level)
        self._noise.read_digits(centre, sound, self.space.vector(line.points))
        self._noise.read_line(line, centre, rows, np.zeros(centre.size))
        index = line.instead_of_centre(centre, rows, self._noise.level)
        return None if index is None else Sample(line.points[index], rows[index], support=LINE_POINTS)

    def _formulate(self, shape: Shape) -> Formulation:
        declared = self._declared
        if shape.names is None and declared and len(declared) == shape.size:
            shape = shape._replace(names=declared)
        try:
            formulation = Formulation.of(self._request, shape)
            refuse_if_too_large(self.space.n, len(formulation.names))
        except InvalidRequest as error:
            raise JobFailed(error.message) from None
        for column in set(formulation.columns.tolist()) & set(shape.missing):
            raise JobFailed(
                f"the simulator returned nan for {shape.label(column)} at the start and beside it"
            )
        return formulation
