"""The result of a fit, in the caller's terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.optimization.budget import Budget
from gradfan_core.optimization.fit.diagnosis import diagnose, statuses
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.misfit import Misfit
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.optimization.fit.result import FitIterate, FitResult
from gradfan_core.optimization.fit.scan import Tried
from gradfan_core.optimization.fit.verdicts import Verdict
from gradfan_core.optimization.history import History, if_short
from gradfan_core.outputs import Shape
from gradfan_core.problem import Domain


@dataclass(frozen=True, eq=False)
class Best:
    """The best run so far, the simulator's noise in its outputs, and the number of steps that led to it."""

    point: Floats
    outputs: Floats
    noise: Floats
    moves: int


class Report:
    def __init__(
        self, request: FitRequest, domain: Domain, shape: Shape, misfit: Misfit, budget: Budget
    ) -> None:
        self._request, self._domain, self._shape, self._budget = request, domain, shape, budget
        self.misfit = misfit
        self._history = History[FitIterate]()

    def record(self, best: Best) -> None:
        cost = self.misfit.cost(self.misfit.residuals(best.outputs), best.point)
        x = if_short(self.misfit.space.vector(best.point))
        self._history.add(FitIterate(self._budget.rounds, self._budget.evaluations, cost, x))

    def result(
        self,
        verdict: Verdict,
        best: Best,
        inference: Inference | None,
        tried: Mapping[int, Tried] | None = None,
    ) -> FitResult:
        misfit, shape, point, outputs = self.misfit, self._shape, best.point, best.outputs
        space, request, observations = self.misfit.space, self._request, misfit.observations
        assert request.seed is not None
        residuals, fun = misfit.residuals(outputs), np.full(shape.size, np.nan)
        fun[misfit.rows] = residuals
        stderr = np.zeros(self._domain.x.size)
        stderr[space.free] = np.nan
        missing = [GradientWarning("missing_output", shape.describe_missing())] if shape.missing else []
        # Far from the optimum, a Jacobian says nothing of the uncertainty.
        is_trusted = inference is not None and (verdict[0] == "converged" or inference.is_near_optimal)
        result = FitResult(
            x=space.vector(point),
            stderr=stderr,
            covariance=None,
            correlation=None,
            parameter_status=statuses(space, stderr.size, point, inference if is_trusted else None),
            prediction=outputs,
            prediction_stderr=np.full(shape.size, np.nan),
            data=observations.data,
            uncertainty=observations.uncertainty,
            fun=fun,
            jac=None,
            cost=misfit.cost(residuals, point),
            residual_std=misfit.loss.scatter(residuals, misfit.dof) if misfit.dof > 0 else np.nan,
            dof=max(misfit.dof, 0),
            noise=best.noise,
            loss=request.loss,
            abscissa=observations.abscissa,
            abscissa_name=request.abscissa_name,
            status=verdict[0],
            message=verdict[1],
            warnings=tuple(missing),
            nit=best.moves,
            nfev=self._budget.evaluations,
            rounds=self._budget.rounds,
            seed=request.seed,
            parameters=self._domain.names,
            outputs=shape.names,
            history=self._history.lines,
        )
        if verdict[0] == "running":
            return result
        n = stderr.size
        unknown = np.outer(stderr, stderr)
        result = replace(
            result,
            covariance=unknown,
            correlation=np.full((n, n), np.nan),
            jac=np.full((shape.size, n), np.nan),
        )
        if inference is None:
            return result
        jac = np.full((shape.size, n), np.nan)
        jac[np.ix_(misfit.rows, space.free)] = inference.slopes / space.derivative(point)
        result = replace(result, jac=jac, dof=inference.dof, residual_std=inference.scatter)
        if not is_trusted:
            return result
        result = self._with_uncertainty(result, inference)
        warnings = diagnose(result, inference, self._domain, shape, tried or {})
        return replace(result, warnings=result.warnings + warnings)

    def _with_uncertainty(self, result: FitResult, inference: Inference) -> FitResult:
        space, misfit, shape, n = self.misfit.space, self.misfit, self._shape, result.x.size
        per_unit = space.derivative(inference.point)
        root, slopes = inference.covariance_root, inference.jacobian.matrix
        undetermined = space.free[inference.undetermined]
        spread = np.zeros((n, root.shape[1]))
        spread[space.free] = root * per_unit[:, None]
        spread[undetermined] = np.nan
        stderr, covariance = np.hypot.reduce(spread, axis=1, initial=0), spread @ spread.T
        correlation = np.clip((spread / stderr[:, None]) @ (spread / stderr[:, None]).T, -1, 1)
        np.fill_diagonal(correlation, np.where(stderr > 0, 1, np.nan))
        stderr[undetermined] = covariance[undetermined, undetermined] = np.inf

        # A prediction is one run at x, so it also has that run's noise.
        prediction_stderr = np.hypot.reduce(np.c_[slopes @ root, inference.run_noise], axis=1)
        # The data themselves determine a measured output.
        unmeasured = np.setdiff1d(np.arange(shape.size), misfit.rows)
        prediction_stderr[
            unmeasured[inference.decomposition.is_undetermined(slopes[unmeasured], inference.size)]
        ] = np.nan
        return replace(
            result,
            stderr=stderr,
            covariance=covariance,
            correlation=correlation,
            prediction_stderr=prediction_stderr,
        )
