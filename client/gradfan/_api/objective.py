"""An objective in the form that other optimisers take: a function and its gradient."""

from __future__ import annotations  # `help()` then shows `ArrayLike`, and not all that it stands for.

import secrets
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gradfan._api.reuse import distance, serves_at, still_fits
from gradfan._results import GradientResult
from gradfan_core.arrays import Floats, to_json
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.evaluation import EvaluationResult
from gradfan_core.gradient.previous import is_far
from gradfan_core.points import SEEDS, describe

Answer = TypeVar("Answer")

USUAL_RTOL = 0.01
"""One pair of runs on each axis usually buys this, and quasi-Newton methods lose little to it."""
_STENCIL_OPTIONS = ("method", "sigma", "m", "span", "hessian_lipschitz")


class Objective:
    """`fun`, `jac` and `value_and_grad`, for SciPy's optimisers, `least_squares` and optimagic.

    `Client.objective` makes one. Each gradient starts from the nearest one so far, and costs about 2n runs in
    one round. It is accurate to `rtol` of its own size, so it costs more only once it has shrunk towards the
    noise. With an option of the stencil, such as `method`, `sigma` or `m`, and no `rtol`, each costs 2mn
    runs, and steps are tuned again when they no longer fit.

    Values, gradients and failures are remembered, so asking again costs nothing. Every call uses the same
    seeds, so that for a seeded simulator `fun` is a function of x alone.
    """

    def __init__(
        self,
        gradient: Callable[..., GradientResult],
        evaluate: Callable[..., EvaluationResult],
        **options: Any,
    ) -> None:
        self._gradient, self._evaluate = gradient, evaluate
        self._options = {name: value for name, value in options.items() if value is not None}
        if "value" in self._options:
            raise InvalidRequest("value holds at one point only, so an objective cannot take it")
        self._options.setdefault("seed", secrets.randbelow(SEEDS))
        self._first_previous = self._options.pop("previous", None)
        self._values: dict[bytes, Floats | JobFailed] = {}
        self._results: dict[bytes, GradientResult | JobFailed] = {}
        self._tuned: GradientResult | None = None

    def fun(self, x: ArrayLike) -> Any:
        """The value at x: a float, or an array for several outputs. It costs one run.

        Args:
            x: A flat sequence of numbers.

        Raises:
            JobFailed: The run failed.

        Examples:
            >>> objective.fun([1, 2])
            5.0
        """
        point = _as_point(x)
        key = point.tobytes()
        if key not in self._values:
            try:
                self._values[key] = self._evaluate([point.tolist()], seed=self._options["seed"]).values[0]
            except JobFailed as failure:
                self._values[key] = failure
        value = _unless_failed(self._values[key])
        return value.copy() if value.ndim else float(value)

    def jac(self, x: ArrayLike) -> Floats:
        """The gradient at x: shape (n,), or (k, n) for k outputs. It is 0 for a fixed coordinate.

        Args:
            x: A flat sequence of numbers.

        Raises:
            JobFailed: Some coordinate has no derivative, because the runs beside x failed.

        Examples:
            >>> objective.jac([1, 2]).round(1)
            array([2., 4.])
        """
        result = self.gradient(x)
        failed = [axis for axis, status in enumerate(result.status) if status == "failed"]
        if failed:
            names = [result.parameters[axis] if result.parameters else f"x[{axis}]" for axis in failed[:8]]
            where = describe(result.x, result.parameters)
            raise JobFailed(f"no derivative for {', '.join(names)} at {where}: the runs beside it failed")
        return np.where(np.array(result.status) == "fixed", 0.0, result.gradient)

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Floats]:
        """For `scipy.optimize.minimize(..., jac=True)` and optimagic's `fun_and_jac`.

        It saves the round that `fun` takes by itself.

        Args:
            x: A flat sequence of numbers.

        Examples:
            >>> value, gradient = objective.value_and_grad([1, 2])
        """
        gradient = self.jac(x)
        return self.fun(x), gradient

    def gradient(self, x: ArrayLike) -> GradientResult:
        """The whole result behind `jac`, with its error bars and warnings.

        Args:
            x: A flat sequence of numbers.

        Examples:
            >>> objective.gradient([1, 2]).tolerance_met
            True
        """
        point = _as_point(x)
        key = point.tobytes()
        if key not in self._results:
            try:
                self._results[key] = self._measure(point)
            except JobFailed as failure:
                self._results[key] = failure
        return _unless_failed(self._results[key])

    def _measure(self, point: Floats) -> GradientResult:
        results = [each for each in self._results.values() if not isinstance(each, JobFailed)]
        earlier = [each for each in results if each.x.shape == point.shape]
        # The last is not always the nearest: a line search steps far out, and comes back.
        nearest = min(earlier, key=lambda result: distance(point, result.x), default=None)
        if nearest is not None and serves_at(point, nearest, earlier):
            return nearest
        previous = self._first_previous if nearest is None else nearest
        if "rtol" in self._options:
            return self._run(point, previous=previous)
        if self._options.keys().isdisjoint(_STENCIL_OPTIONS):
            # At an optimum no tolerance can be met, and the full price buys about all that there is.
            most = self._options.get("max_evaluations", 12 * point.size + 20)
            return self._run(point, rtol=USUAL_RTOL, max_evaluations=most, previous=previous)
        if result := self._with_carried_steps(point):
            return result
        self._tuned = self._run(point, previous=None if nearest else self._first_previous)
        return self._tuned

    def _with_carried_steps(self, point: Floats) -> GradientResult | None:
        """None if the steps have to be tuned here."""
        tuned = self._tuned
        if tuned is None or "sigma" in self._options or point.shape != tuned.x.shape:
            return None
        if is_far(point, tuned.x, tuned.sigma):
            return None
        try:
            # The noise is not carried: the stencil measures it for nothing, and it changes with |f|.
            result = self._run(point, sigma=to_json(tuned.sigma))
        except (JobFailed, InvalidRequest):
            return None
        return result if still_fits(result, tuned) else None

    def _run(self, point: Floats, **carried: Any) -> GradientResult:
        if (known := self._values.get(point.tobytes())) is not None:
            value = _unless_failed(known)
            carried["value"] = None if np.iscomplexobj(value) else value.tolist()
        result = self._gradient(point.tolist(), **self._options | carried)
        if result.value is not None:
            self._values.setdefault(point.tobytes(), np.array(result.value))
        return result


def _unless_failed(answer: Answer | JobFailed) -> Answer:
    if isinstance(answer, JobFailed):
        raise answer
    return answer


def _as_point(x: ArrayLike) -> Floats:
    try:
        point: Floats = np.atleast_1d(np.asarray(x, dtype=float))
    except (TypeError, ValueError) as error:
        raise InvalidRequest(f"x must be a sequence of numbers: {error}") from None
    if point.ndim > 1:
        raise InvalidRequest(f"x must be flat, but has shape {point.shape}")
    return point + 0.0  # −0 and 0 are one point.
