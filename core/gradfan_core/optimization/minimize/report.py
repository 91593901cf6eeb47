"""The result and the history of a minimisation, in the caller's units and signs."""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.history import History, Iterate, if_short
from gradfan_core.optimization.minimize.iteration import Iteration
from gradfan_core.optimization.minimize.model import Sample
from gradfan_core.optimization.minimize.result import MinimizationResult
from gradfan_core.optimization.minimize.stopping import Verdict

_MOST_NAMED = 8


class Report:
    """It always shows the last point that was confirmed."""

    def __init__(
        self, iteration: Iteration, budget: Budget, seed: int, names: tuple[str, ...] | None
    ) -> None:
        self._state, self._budget, self._seed, self._names = iteration, budget, seed, names
        self._space, self._formulation = iteration.space, iteration.merit.formulation
        self._history: History[Iterate] = History()

    def record(self) -> None:
        space, formulation, latest = self._space, self._formulation, self._state.latest
        best, norm = self._state.progress.believed, np.nan
        if latest:
            gradient = latest.gradient[0] / space.derivative(latest.stencil.centre)
            norm = float(np.hypot.reduce(gradient, initial=0))
        spent = self._budget.rounds, self._budget.evaluations
        violation = formulation.violation(best.values) if formulation.names else None
        self._history.add(
            Iterate(*spent, self._fun(best), norm, if_short(space.vector(best.point)), violation)
        )

    def result(self, verdict: Verdict) -> MinimizationResult:
        state, formulation, names = self._state, self._formulation, self._formulation.names
        best = state.progress.believed
        jac, error = self._gradient_at(best)
        multipliers, binding = state.model.prices(best)
        return MinimizationResult(
            x=self._space.vector(best.point),
            fun=self._fun(best),
            jac=formulation.sign * jac + 0.0,
            error=error,
            noise=float(state.noise.level[0]) if state.noise.is_known else np.nan,
            status=verdict[0],
            message=verdict[1] + self._violations(best),
            nit=state.progress.moves,
            nfev=self._budget.evaluations,
            rounds=self._budget.rounds,
            seed=self._seed,
            parameters=self._names,
            history=self._history.lines,
            output=formulation.output,
            maximize=formulation.sign < 0,
            constraints=dict(zip(names, best.values[1:].tolist(), strict=True)),
            limits=formulation.limits(),
            violation=formulation.violation(best.values),
            binding=tuple(names[row] for row in np.flatnonzero(binding)),
            multipliers=dict(zip(names, multipliers.tolist(), strict=True)),
        )

    def _fun(self, sample: Sample) -> float:
        return self._formulation.sign * float(sample.values[0]) + 0.0

    def _gradient_at(self, sample: Sample) -> tuple[Floats, Floats]:
        jac = error = np.full(self._space.n, np.nan)
        if sample.derivatives:
            objective = sample.derivatives.combined(np.eye(1, sample.values.size)[0])
            unmeasured = np.isnan(objective.stencil.frame.by_axis(objective.slope))
            jac = np.where(unmeasured, np.nan, objective.gradient)
            error = objective.error if self._state.noise.is_known else error
        return self._space.gradient(sample.point, jac), self._space.gradient(sample.point, error)

    def _violations(self, sample: Sample) -> str:
        formulation, rows = self._formulation, np.flatnonzero(self._state.model.violated(sample))
        parts = []
        for row in rows[:_MOST_NAMED]:
            name, value = formulation.names[row], sample.values[1 + row]
            limit = np.clip(value, formulation.lower[row], formulation.upper[row])
            label = f"output {name}" if name.lstrip("-").isdigit() else name
            side = "above" if value > limit else "below"
            parts.append(f"{label} is {abs(value - limit):.4g} {side} its limit of {limit:.6g}")
        more = f"; and {rows.size - _MOST_NAMED} more" if rows.size > _MOST_NAMED else ""
        return f" At x, {'; '.join(parts)}{more}." if parts else ""
