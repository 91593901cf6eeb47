"""What every method ends with, and how it becomes a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints, from_json
from gradfan_core.estimation.error_budget import PARTS
from gradfan_core.gradient.advice import Finding, Outlier, advise, name_outliers, tolerance_limit
from gradfan_core.gradient.result import GradientResult, NoiseSource
from gradfan_core.gradient.task import Task
from gradfan_core.sampling.evaluations import Evaluations


@dataclass(eq=False)
class Estimate:
    """Entries have shape (k, n), outputs (k,) and axes (n,). What is unknown is NaN.

    `most_variance` is the `variance_bound`, and `noise` the estimate that a stated noise overrides. `found`
    marks the entries of each warning, and under "flat" those whose values never changed.
    """

    gradient: Floats
    parts: dict[str, Floats]
    variance: Floats
    most_variance: Floats
    noise: Floats
    value: Floats
    jumps: Floats
    sigma: Floats
    one_sided: Bools
    degraded: Bools
    bias_bound: float = np.nan
    found: dict[str, Bools] = field(default_factory=dict)
    outliers: list[Outlier] = field(default_factory=list)
    calibration: Callable[[], dict[str, Any] | None] = lambda: None

    @classmethod
    def unknown(cls, outputs: int, sigma: Floats) -> Self:
        def entries() -> Floats:
            return np.full((outputs, sigma.size), np.nan)

        most_variance, noise, value, jumps = np.full((4, outputs), np.nan)
        one_sided, degraded = np.zeros((2, sigma.size), dtype=bool)
        parts = {name: entries() for name in PARTS}
        return cls(
            entries(), parts, entries(), most_variance, noise, value, jumps, sigma, one_sided, degraded
        )

    @property
    def error(self) -> Floats:
        error = np.zeros_like(self.gradient)
        for part in self.parts.values():
            np.hypot(error, part, out=error)
        return error

    @property
    def flat(self) -> Bools:
        return self.found.get("flat", np.zeros(self.gradient.shape, dtype=bool))

    def note(self, code: str, outputs: Ints | slice, where: Bools) -> None:
        if where.any():
            self.found.setdefault(code, np.zeros(self.gradient.shape, dtype=bool))[outputs] = where


def allowance(task: Task, estimate: Estimate, rtol: float) -> Floats:
    """The error that a tolerance allows each entry.

    An output that never changes while others do has no largest entry, and is measured against its value.
    """
    scale, free = task.region.scale, task.region.free
    largest = np.fmax.reduce(np.where(free, np.abs(estimate.gradient) * scale, 0), axis=1)
    constant = (estimate.flat | ~free).all(axis=1)
    if (largest > 0).any():
        largest = np.where(constant, np.fmax(np.abs(estimate.value), 0), largest)
    allowed: Floats = rtol * largest[:, None] / scale
    return allowed


def shortfall(task: Task, estimate: Estimate, rtol: float | None = None) -> Floats:
    """Each entry's error over what the tolerance allows: infinite if unknown, and 0 if none is wanted."""
    rtol = rtol or task.request.rtol
    if rtol is None:
        return np.zeros_like(estimate.gradient)
    error = estimate.error
    ratio = np.where(error == 0, 0, error / allowance(task, estimate, rtol))
    wanted = task.region.free & ~np.isnan(estimate.gradient).all(axis=1, keepdims=True)
    return np.where(wanted, np.where(np.isnan(ratio), np.inf, ratio), 0)


def report(
    task: Task, evaluations: Evaluations, estimate: Estimate, findings: Sequence[Finding] = ()
) -> GradientResult:
    """Raises `JobFailed` if no coordinate has a derivative."""
    free, shape = task.region.free, evaluations.shape
    known = free & np.isfinite(estimate.gradient)
    failed = free & ~known.any(axis=0)
    if shape is None or not known.any():
        few = "too few runs succeeded to give any derivative"
        misfit = task.misfit("value", shape) if shape else None
        raise evaluations.give_up(misfit or (few if evaluations.failed else "every derivative overflowed"))
    calibration, error = estimate.calibration(), estimate.error
    for key, names in (("parameters", task.region.domain.names), ("outputs", shape.names)):
        if calibration and names:
            calibration[key] = list(names)
    for table in (estimate.gradient, estimate.variance, error):
        table[~(known & np.isfinite(table))] = np.nan
    for part in estimate.parts.values():
        part[np.isnan(error)] = np.nan
    stated = task.stated_noise(shape)
    noise = np.where(np.isnan(stated), estimate.noise, stated)
    status = np.select(
        [~free, failed, estimate.one_sided, estimate.degraded],
        ["fixed", "failed", "one_sided", "degraded"],
        "ok",
    )
    excess = shortfall(task, estimate)
    findings = [*_findings(task, evaluations, estimate, error), *findings]
    findings.append(
        Finding("tolerance_not_met", excess > 1, tolerance_limit(estimate.parts, excess, evaluations))
    )

    def entries(table: Floats) -> Floats:
        table.flags.writeable = False
        return table[0] if shape.scalar else table

    def per_output(numbers: Floats) -> float | Floats | None:
        if not np.isfinite(numbers).any():
            return None
        return (
            float(numbers[0]) if shape.scalar else from_json(np.where(np.isfinite(numbers), numbers, np.nan))
        )

    assert task.request.seed is not None
    usable = free & ~failed & (estimate.sigma > 0) & (estimate.sigma < np.inf)
    return GradientResult(
        gradient=entries(estimate.gradient),
        error=entries(error),
        variance=entries(estimate.variance),
        variance_bound=per_output(estimate.most_variance),
        bias_bound=float(estimate.bias_bound) if np.isfinite(estimate.bias_bound) else None,
        noise=per_output(noise),
        noise_source=_source(np.delete(stated, shape.missing), np.delete(noise, shape.missing)),
        sigma=from_json(np.where(usable, estimate.sigma, np.nan)),
        value=per_output(estimate.value),
        status=tuple(status.tolist()),
        warnings=advise(task, evaluations, findings),
        evaluations=evaluations.count,
        rounds=evaluations.rounds,
        seed=task.request.seed,
        x=from_json(task.region.x),
        method=task.method,
        parameters=task.region.domain.names,
        outputs=shape.names or task.problem.outputs,
        error_parts={name: entries(part) for name, part in estimate.parts.items()},
        tolerance_met=None if task.request.rtol is None else not (excess > 1).any(),
        calibration=calibration,
    )


def _findings(task: Task, evaluations: Evaluations, estimate: Estimate, error: Floats) -> list[Finding]:
    assert evaluations.shape is not None
    free, gradient = task.region.free, estimate.gradient
    present = np.ones((len(gradient), 1), dtype=bool)
    present[list(evaluations.shape.missing)] = False
    # An output may well ignore some coordinates, but not all of them; and some output should heed each.
    idle = (estimate.flat | ~free).all(axis=1, keepdims=True) | (estimate.flat | ~present).all(axis=0)
    clear = (np.abs(gradient) > error) | (np.isnan(error) & ~np.isnan(gradient))
    explained = idle | estimate.found.get("not_smooth", False)
    noise, value = (task.misfit(option, evaluations.shape) for option in ("noise", "value"))
    return [
        *(Finding(code, where) for code, where in estimate.found.items() if code != "flat"),
        Finding(
            "outliers", bool(estimate.outliers), name_outliers(task, evaluations.shape, estimate.outliers)
        ),
        Finding("constant_output", idle & present),
        Finding("step_shortened", (estimate.sigma < task.sigma) & ~np.isnan(gradient)),
        Finding("runs_failed", evaluations.failed > 0),
        Finding("missing_output", ~present, evaluations.shape.describe_missing()),
        Finding("overflow", present & np.isnan(gradient) & (evaluations.failed == 0)),
        Finding("within_error", ~clear.any(axis=1, keepdims=True) & ~np.isnan(gradient) & ~explained),
        Finding("noise_ignored", bool(noise), noise or ""),
        Finding("value_ignored", bool(value), value or ""),
    ]


def _source(stated: Floats, noise: Floats) -> NoiseSource:
    if np.isfinite(stated).all():
        return "stated"
    return "estimated" if np.isfinite(noise).all() else "unknown"
