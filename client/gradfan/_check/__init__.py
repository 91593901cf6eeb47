"""`gradfan check`: a few runs that show whether a simulator is fit for a gradient, and what one will cost."""

import statistics
from collections.abc import Mapping, Sequence

import numpy as np

from gradfan._api.client import Client
from gradfan._api.declared import declared_by
from gradfan._check.cost import LinearModel, quote
from gradfan._check.report import RTOL, Report
from gradfan._check.trial import FAR, NEAR, Neighbours, Trial
from gradfan._check.wild import find_wild_answer
from gradfan_core.arrays import Floats, to_json
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.rounding import rounding_noise
from gradfan_core.estimation.slopes import estimate_noise
from gradfan_core.problem import locate
from gradfan_core.sampling.region import Region

_MOST_PARAMETERS = 40
"""Those that are tried one by one, so that a check stays far cheaper than a gradient."""
_SIGNIFICANT = 5
"""Two runs seldom differ by this many deviations of their noise, even if that is taken a third too low."""


def check(
    client: Client, objective: str, x: Sequence[float] | Mapping[str, float], *, progress: bool | None = None
) -> Report:
    """Runs x first and alone, so that a simulator that does not work costs one run."""
    problem = declared_by(client, objective).problem
    trial = Trial(client, objective, Region.of(locate(problem, x, None)), progress)
    report = Report(objective, problem.seeded)
    with np.errstate(all="ignore"):
        first = trial.run([trial.region.x])[0]
        model = None if np.isnan(first).all() else _examine(trial, first, report)
        if report.outputs and (
            times := [run.seconds for run in trial.runs if run.cause is None and not run.cached]
        ):
            report.seconds_per_run = seconds = statistics.median(times)
            if model is not None and model.axes:
                slots = max(1, client.cluster().slots)
                full, quick = (quote(model, problem, rtol, slots, seconds) for rtol in (None, RTOL))
                del full["tolerance_met"]
                report.cost = full | {"slots": slots, "at_rtol": quick | {"rtol": RTOL}}
    report.runs = len(trial.runs)
    report.failures = [trial.explain(run) for run in trial.runs if run.cause is not None]
    return report


def _examine(trial: Trial, first: Floats, report: Report) -> LinearModel | None:
    """Fills in the report. Returns None if the answers are too wild to be modelled."""
    free = np.flatnonzero(trial.region.free).tolist()
    report.untried = len(free[_MOST_PARAMETERS:])
    near = trial.run_neighbours(first, free[:_MOST_PARAMETERS])

    # With a seed, only the first repeat shares that of the first run, and the cache would answer for it.
    alike = _succeeded(near.repeats[:1] if report.seeded else near.repeats)
    if len(alike) and not (report.seeded and any(run.cached for run in trial.runs)):
        report.repeats = all(np.array_equal(row, first, equal_nan=True) for row in alike)
    roughness, noise = _noise(near, report.seeded)
    levels = zip(trial.names, to_json(first), to_json(noise), strict=True)
    report.outputs = [{"name": name, "value": value, "noise": level or None} for name, value, level in levels]
    if missing := np.flatnonzero(np.isnan(first)).tolist():
        report.warn_of_missing(missing)

    if (wild := find_wild_answer(trial, near)) is not None:
        report.warn(*wild)
        if wild.is_fatal:
            return None

    # A run that repeats shows any change at all. One that does not must change by more than its noise.
    least = 0 if report.repeats else _SIGNIFICANT * np.nan_to_num(roughness)
    response, slopes = _find_effects(trial, near, least, report)
    _judge_noise(trial, first, noise, response, report, is_cancelled=report.seeded and bool(report.repeats))
    return LinearModel(trial.region, near.axes, first, slopes, np.nan_to_num(roughness))


def _noise(near: Neighbours, seeded: bool) -> tuple[Floats, Floats]:
    """Each output's noise among runs that share a seed, and among any runs. NaN where none shows."""
    along = np.vstack([near.first, near.along])
    roughness = Noise.unknown(near.first.size)
    if (varies := _largest(along - near.first) > 0).any():
        measured = estimate_noise(np.r_[0, near.offsets], along.T[varies])
        roughness.level[varies], roughness.freedom[varies] = measured.level, measured.freedom
    # Printed digits can hide every change along the line, and still show in the steps beside it.
    beside = np.vstack([near.rounded, near.moved, near.joint])
    if (hidden := ~(roughness.level > 0) & (_largest(beside - near.first) > 0)).any():
        roughness.level[hidden] = rounding_noise(np.vstack([along, beside]).T[hidden])
    repeats = np.vstack([near.first, _succeeded(near.repeats[1:] if seeded else near.repeats)]) - near.first
    scatter = repeats.std(axis=0, ddof=1) if len(repeats) > 1 else np.zeros_like(near.first)
    if seeded:
        return roughness.level, np.fmax(roughness.level, scatter)
    pooled = roughness.supported_by(Noise(scatter, np.where(scatter > 0, len(repeats) - 1.0, 0.0)))
    level = np.where(pooled.freedom > 0, pooled.level, roughness.level)
    return level, level


def _find_effects(
    trial: Trial, near: Neighbours, least: Floats | int, report: Report
) -> tuple[Floats, Floats]:
    """Names the parameters to which no output responds.

    Returns each output's largest response, and its slope along each axis over the longest step taken.
    """

    def is_quiet(row: Floats, limit: Floats | int) -> bool:
        return not np.isnan(row).all() and not (np.abs(row - near.rounded) > limit).any()

    quiet = [axis for axis, row in zip(near.axes, near.moved, strict=True) if is_quiet(row, least)]
    further = trial.run([trial.moved([axis], FAR) for axis in quiet])
    for axis, row in zip(quiet, further, strict=True):
        if is_quiet(row, 0):
            report.no_effect.append(trial.region.domain.label(axis))
        elif is_quiet(row, least):
            report.within_noise.append(trial.region.domain.label(axis))

    is_far, ends = np.isin(near.axes, quiet), near.moved.copy()
    ends[is_far] = further
    reached = np.where(is_far, *(trial.moved(near.axes, share)[near.axes] for share in (FAR, NEAR)))
    steps = reached - trial.rounded(trial.region.x)[near.axes]
    slopes = np.nan_to_num((ends - near.rounded) / steps[:, None], posinf=0, neginf=0)
    return _largest(np.vstack([near.moved, further]) - near.rounded), slopes


def _judge_noise(
    trial: Trial, first: Floats, noise: Floats, response: Floats, report: Report, is_cancelled: bool
) -> None:
    """Warns where noise is near the size of the value, unless the value is small only as a residual is."""

    def drowned(response: Floats) -> list[int]:
        signal = trial.largest_in_series(np.fmax(np.abs(first), response / 2))
        return np.flatnonzero((_SIGNIFICANT * noise > signal) & ~trial.is_round_off(noise, first)).tolist()

    if drowned(response) and (axes := np.flatnonzero(trial.region.free).tolist()):
        # Beside a kink, one side may be flat.
        ends = trial.run([trial.moved(axes, FAR), trial.moved(axes, FAR, back=True)])
        response = np.fmax(response, _largest(ends - first))
    if outputs := drowned(response):
        report.warn_of_noise(outputs, is_fatal=len(outputs) == np.isfinite(first).sum() and not is_cancelled)


def _succeeded(table: Floats) -> Floats:
    return table[~np.isnan(table).all(axis=1)]


def _largest(changes: Floats) -> Floats:
    largest: Floats = np.fmax.reduce(np.abs(changes), axis=0, initial=0)
    return largest
