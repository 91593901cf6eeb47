"""A minimisation as a plan: its rounds, its history and its result."""

from collections.abc import Generator

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.sampling.region import Region
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.history import History, Iterate, if_short
from gradfan_core.optimization.minimize import stopping
from gradfan_core.optimization.minimize.allotment import MOST_TRIALS
from gradfan_core.optimization.minimize.curvature import MOST_IN_FULL
from gradfan_core.optimization.minimize.descent import Descent
from gradfan_core.optimization.minimize.noise import NoiseLevel
from gradfan_core.optimization.minimize.probe import PROBE_POINTS, Probe
from gradfan_core.optimization.minimize.progress import Spot
from gradfan_core.optimization.minimize.request import MinimizationRequest
from gradfan_core.optimization.minimize.result import MinimizationResult
from gradfan_core.optimization.minimize.stencil import SIDES
from gradfan_core.optimization.minimize.stopping import Verdict
from gradfan_core.optimization.quiet import quietly
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.start import run_start
from gradfan_core.outputs import Values
from gradfan_core.plan import Plan, Round, Steps
from gradfan_core.points import SEEDS, Points
from gradfan_core.problem import Problem, locate

_BESIDE_STENCIL = 16
"""The points that an iteration can put to good use beyond its central differences."""
_USUAL_ITERATIONS, _MOST_ITERATIONS = 15, 200
_PATIENCE = 10
"""Searches in a row that may gain less than the noise."""
_FIRST_PROBE = 1e-6
_ONE_OUTPUT = "only one number can be minimised, but the objective"
_COMBINE = "Combine them into one, or pass `client.objective(name)` to scipy.optimize.least_squares"


def plan_minimization(request: MinimizationRequest, problem: Problem) -> Plan[MinimizationResult]:
    """Raises `InvalidRequest` before anything runs. The request's seed is already set."""
    if len(problem.outputs or ()) > 1:
        raise InvalidRequest(f"{_ONE_OUTPUT} has {len(problem.outputs or ())} outputs. {_COMBINE}")
    with np.errstate(all="ignore"):
        run = _Run(request, problem)
    n = run.space.n
    in_full = SIDES * n + n * (n - 1) if n <= MOST_IN_FULL else 0
    return Plan(
        len(request.x), run.expected(), 1 + MOST_TRIALS + PROBE_POINTS + in_full, quietly(run.steps())
    )


class _Run:
    def __init__(self, request: MinimizationRequest, problem: Problem) -> None:
        assert request.seed is not None
        domain = locate(problem, request.x, request.bounds)
        self._seed, self._names = request.seed, domain.names
        # One seed serves every run, so that differences between points are not noise.
        self.space = Space(Region.of(domain), request.seed % SEEDS if problem.seeded else 0)
        self._iteration = 2 * self.space.n + _BESIDE_STENCIL
        slots = request.slots or self._iteration
        max_rounds = request.max_rounds or _MOST_ITERATIONS * -(-self._iteration // slots)
        self._budget = Budget(slots, max_rounds, request.max_evaluations)
        self._noise = NoiseLevel(request.noise)
        self._rng = np.random.default_rng(request.seed)
        self._history: History[Iterate] = History()
        self._seeded = problem.seeded

    def expected(self) -> int:
        """Evaluations still to come: a guess, since that depends on the objective."""
        usual = _USUAL_ITERATIONS * self._iteration - self._budget.evaluations
        return min(max(usual, 3 * self._iteration), self._budget.left) if self.space.n else 1

    def steps(self) -> Steps[MinimizationResult]:
        value = yield from self._start()
        descent = Descent(self.space, self._budget, self._noise, value, self._rng)
        changed = False
        while True:
            self._record(descent)
            if verdict := self._verdict(descent, changed):
                return self._result(descent, verdict)
            if (batch := descent.propose()) is None:
                return self._result(descent, stopping.out_of(self._budget.limit))
            values = (yield from self._run(batch.points, self._result(descent, stopping.RUNNING))).table[:, 0]
            changed |= bool((abs(values - value) > 0).any())
            descent.absorb(batch, values)

    def _start(self) -> Generator[Round, Values, float]:
        """Runs x and a first noise probe and nothing more, so that a wrong start costs little."""
        space, probe = self.space, None
        points = space.start[None]
        if space.n and not self._noise.is_stated and self._budget.left > 2 * self._iteration:
            reach = _FIRST_PROBE * space.size(space.start) * self._rng.uniform(0.5, 1, space.n)
            probe = Probe.along(space, space.start, reach)
            points = np.concatenate([points, probe.points])
        later = self.expected() if space.n else 0
        values = yield from run_start(
            space.whole(points), self._budget, later, self._names, seeded=self._seeded
        )
        if values.shape and values.shape.size > 1:
            raise JobFailed(f"{_ONE_OUTPUT} returned {values.shape}. {_COMBINE}")
        value, around = float(values.table[0, 0]), values.table[1:, 0]
        self._noise.read_digits(value, around, space.vector(points[1:]).ravel())
        if probe:
            self._noise.read_probe(probe, value, around, 0.0)
        return value

    def _run(self, points: Points, interim: MinimizationResult | None) -> Generator[Round, Values, Values]:
        self._budget.spend(points)
        return (yield Round(points, self.expected() if self.space.n else 0, interim))

    def _verdict(self, descent: Descent, changed: bool) -> Verdict | None:
        if not self.space.n:
            return stopping.NOTHING_FREE
        if self.space.has_run_away(descent.progress.best.point):
            return stopping.UNBOUNDED
        if descent.converged and not changed:
            return stopping.UNCHANGING
        if descent.converged:
            return stopping.CONVERGED if descent.progress.has_seen_shape else stopping.DROWNED
        if descent.progress.idle < _PATIENCE:
            return None
        if descent.met_failures:
            return stopping.FENCED_IN
        return stopping.STALLED if changed else stopping.UNCHANGING

    def _record(self, descent: Descent) -> None:
        best, norm = descent.progress.best, np.nan
        if descent.search:
            norm = float(np.hypot.reduce(descent.search.slopes.gradient / self.space.unit, initial=0))
        x = self.space.vector(best.point)
        spent = self._budget.rounds, self._budget.evaluations
        self._history.add(Iterate(*spent, best.value, norm, if_short(x)))

    def _result(self, descent: Descent, verdict: Verdict) -> MinimizationResult:
        best = descent.progress.best
        jac, error = self._gradient_at(best)
        return MinimizationResult(
            x=self.space.vector(best.point),
            fun=best.value,
            jac=jac,
            error=error,
            noise=self._noise.level if self._noise.is_known else np.nan,
            status=verdict[0],
            message=verdict[1],
            nit=descent.progress.moves,
            nfev=self._budget.evaluations,
            rounds=self._budget.rounds,
            seed=self._seed,
            parameters=self._names,
            history=self._history.lines,
        )

    def _gradient_at(self, spot: Spot) -> tuple[Floats, Floats]:
        jac = error = np.full(self.space.n, np.nan)
        if slopes := spot.slopes:
            unmeasured = np.isnan(slopes.stencil.frame.by_axis(slopes.slope))
            jac = np.where(unmeasured, np.nan, slopes.gradient)
            error = slopes.error if self._noise.is_known else error
        return self.space.gradient(spot.point, jac), self.space.gradient(spot.point, error)
