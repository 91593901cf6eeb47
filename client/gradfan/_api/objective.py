"""An objective in the form that other optimisers take: a function and its gradient."""

import secrets
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.arrays import Floats, to_json
from gradfan_core.errors import InvalidRequest, JobFailed
from gradfan_core.evaluation import EvaluationResult
from gradfan_core.gradient.result import GradientResult
from gradfan_core.points import SEEDS, describe

Answer = TypeVar("Answer")

FAR = 5.0
"""Steps are tuned again once a coordinate has grown or shrunk by this factor."""
WORSE = 10.0
"""Carried steps no longer fit when the error is this many times what it was on tuning…"""
HARMLESS = 0.01
"""…and more than this share of the gradient."""


class Objective:
    """`fun`, `jac` and `value_and_grad`, for SciPy's optimisers, `least_squares` and optimagic.

    The first gradient tunes the steps and later ones reuse them, at 2mn runs in one round, until they no
    longer fit. Answers are remembered, so asking again costs nothing. Every call uses the same seeds, so
    that a seeded simulator gives a function of x alone.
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
        self._values: dict[bytes, Floats | JobFailed] = {}
        self._results: dict[bytes, GradientResult | JobFailed] = {}
        self._tuned: GradientResult | None = None

    def fun(self, x: ArrayLike) -> Any:
        """A float, or shape (k,) for k outputs. Raises `JobFailed` if the run fails."""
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
        """Shape (n,), or (k, n). A fixed coordinate is 0, and a failed one raises `JobFailed`."""
        result = self.gradient(x)
        failed = [axis for axis, status in enumerate(result.status) if status == "failed"]
        if failed:
            names = [result.parameters[axis] if result.parameters else f"x[{axis}]" for axis in failed[:8]]
            where = describe(result.x, result.parameters)
            raise JobFailed(f"no derivative for {', '.join(names)} at {where}: the runs beside it failed")
        return np.where(np.array(result.status) == "fixed", 0.0, result.gradient)

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Floats]:
        """For `scipy.optimize.minimize(..., jac=True)` and optimagic's `fun_and_jac`."""
        gradient = self.jac(x)
        return self.fun(x), gradient

    def gradient(self, x: ArrayLike) -> GradientResult:
        """The whole result behind `jac`, with its error bars and warnings."""
        point = _as_point(x)
        key = point.tobytes()
        if key not in self._results:
            try:
                self._results[key] = self._twin(point) or self._with_carried_steps(point) or self._tune(point)
            except JobFailed as failure:
                self._results[key] = failure
        return _unless_failed(self._results[key])

    def _twin(self, point: Floats) -> GradientResult | None:
        """A stalled line search asks a rounding error away, where the stencil would be the same points."""
        for result in self._results.values():
            if isinstance(result, GradientResult) and result.x.shape == point.shape:
                farthest = abs(point) + 10 * np.nan_to_num(result.sigma)
                if (abs(point - result.x) <= 4 * np.spacing(farthest)).all():
                    return result
        return None

    def _tune(self, point: Floats) -> GradientResult:
        self._tuned = self._run(point)
        return self._tuned

    def _with_carried_steps(self, point: Floats) -> GradientResult | None:
        """None if the steps have to be tuned here."""
        tuned = self._tuned
        if tuned is None or "sigma" in self._options or _is_far(point, tuned):
            return None
        try:
            # The noise is not carried: the stencil measures it for nothing, and it changes with |f|.
            result = self._run(point, sigma=to_json(tuned.sigma))
        except (JobFailed, InvalidRequest):
            return None
        return result if _still_fits(result, tuned) else None

    def _run(self, point: Floats, **carried: Any) -> GradientResult:
        if (known := self._values.get(point.tobytes())) is not None:
            carried["value"] = _unless_failed(known).tolist()
        result = self._gradient(point.tolist(), **self._options, **carried)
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


def _is_far(point: Floats, tuned: GradientResult) -> bool:
    if point.shape != tuned.x.shape:
        return True
    # A step says little about a coordinate's size near zero, so sizes count from a few steps up.
    smallest = np.where(tuned.x == 0, 1.0, np.nan_to_num(tuned.sigma))
    now, then = np.maximum(abs(point), smallest), np.maximum(abs(tuned.x), smallest)
    return bool(np.any((now > FAR * then) | (then > FAR * now)))


def _still_fits(result: GradientResult, tuned: GradientResult) -> bool:
    if "failed" in result.status:
        return False
    # Entries are compared as changes of output over one step, since parameters differ in their units.
    error, error_then, gradient = (
        np.linalg.norm(np.nan_to_num(entries * tuned.sigma), axis=-1)
        for entries in (result.error, tuned.error, result.gradient)
    )
    return not np.any((error > WORSE * error_then) & (error > HARMLESS * gradient))
