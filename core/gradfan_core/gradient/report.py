"""What every method ends with, and how it becomes a result."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats, from_json
from gradfan_core.gradient.advice import Finding, advise
from gradfan_core.gradient.ledger import Ledger
from gradfan_core.gradient.result import GradientResult, NoiseSource
from gradfan_core.gradient.task import Task


@dataclass(frozen=True, eq=False)
class Estimate:
    """Entries have shape (k, n), outputs (k,) and axes (n,). What is unknown is NaN.

    `most_variance` is what `variance_bound` sums, and `noise` the estimate that a stated noise overrides.
    """

    gradient: Floats
    error: Floats
    variance: Floats
    most_variance: Floats
    noise: Floats
    sigma: Floats
    one_sided: Bools
    degraded: Bools
    value: Floats | None = None
    bias_bound: float = np.nan
    findings: Sequence[Finding] = ()


def report(task: Task, ledger: Ledger, estimate: Estimate) -> GradientResult:
    """Raises `JobFailed` if no coordinate has a derivative."""
    free, shape = task.region.free, ledger.shape
    known = free & np.isfinite(estimate.gradient)
    failed = free & ~known.any(axis=0)
    if shape is None or not known.any():
        raise ledger.give_up(
            "too few runs succeeded to give any derivative"
            if ledger.failed
            else "every derivative overflowed"
        )
    gradient, error, variance = (
        np.where(known & np.isfinite(entries), entries, np.nan)
        for entries in (estimate.gradient, estimate.error, estimate.variance)
    )
    stated = task.stated_noise(shape.size)
    noise = np.where(np.isnan(stated), estimate.noise, stated)
    status = np.select(
        [~free, failed, estimate.one_sided, estimate.degraded],
        ["fixed", "failed", "one_sided", "degraded"],
        "ok",
    )
    findings = [
        *estimate.findings,
        Finding("runs_failed", ledger.failed > 0),
        Finding("overflow", free & ~known.all(axis=0) & (ledger.failed == 0)),
        Finding("within_error", _within_error(gradient, error, estimate.findings)),
    ]
    entries = 0 if shape.scalar else slice(None)

    def per_output(numbers: Floats | None) -> float | Floats | None:
        if numbers is None or not np.isfinite(numbers).any():
            return None
        return (
            float(numbers[0]) if shape.scalar else from_json(np.where(np.isfinite(numbers), numbers, np.nan))
        )

    assert task.request.seed is not None
    return GradientResult(
        gradient=from_json(gradient[entries]),
        error=from_json(error[entries]),
        variance=from_json(variance[entries]),
        variance_bound=per_output(np.where(known, estimate.most_variance, 0).sum(axis=1)),
        bias_bound=float(estimate.bias_bound) if np.isfinite(estimate.bias_bound) else None,
        noise=per_output(noise),
        noise_source=_source(stated, noise),
        sigma=from_json(
            np.where(
                free & ~failed & (estimate.sigma > 0) & (estimate.sigma < np.inf), estimate.sigma, np.nan
            )
        ),
        value=per_output(estimate.value),
        status=tuple(status.tolist()),
        warnings=advise(task, ledger, findings),
        evaluations=ledger.evaluations,
        rounds=ledger.rounds,
        seed=task.request.seed,
        x=from_json(task.region.x),
        method=task.request.method,
        parameters=task.region.domain.names,
        outputs=shape.names or task.problem.outputs,
    )


def _source(stated: Floats, noise: Floats) -> NoiseSource:
    if np.isfinite(stated).all():
        return "stated"
    return "estimated" if np.isfinite(noise).all() else "unknown"


def _within_error(gradient: Floats, error: Floats, findings: Sequence[Finding]) -> Bools:
    """The entries of each output whose whole gradient could be zero, unless it is known not to respond."""
    unsure = ~(np.abs(gradient) > error) & ~(np.isnan(error) & ~np.isnan(gradient))
    within: Bools = unsure.all(axis=1, keepdims=True) & ~np.isnan(gradient)
    for finding in findings:
        if finding.code == "constant_output":
            within &= np.logical_not(finding.where)
    return within
