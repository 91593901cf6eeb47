"""`gradfan check`: a few runs that show whether a simulator is fit for a gradient, and what one will cost."""

import dataclasses
import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gradfan._client import Client
from gradfan._tables import Table, number, printable
from gradfan_core.arrays import Floats, to_json
from gradfan_core.errors import JobFailed, NotFound
from gradfan_core.gradient.plan import plan_gradient
from gradfan_core.gradient.request import GradientRequest
from gradfan_core.jobs import Evaluation
from gradfan_core.outputs import Failure
from gradfan_core.points import SEEDS, describe
from gradfan_core.problem import Domain, Parameter, Problem, locate

_REPEATS = 3
_MOST_PARAMETERS = 40
_STEPS = (0.01, 0.3)
_ROUNDS = 3
# Uneven, so that the errors of printed digits do not fall into a pattern that a polynomial could follow.
_LINE = 1e-3 * np.array([0.113, 0.271, 0.359, 0.523, 0.631, 0.787, 0.877, 1.0])
_DEGREE = 3
_SIGNIFICANT = 5


@dataclass
class Report:
    """`repeats` is whether the same point, with the same seed if it takes one, gives the same value."""

    objective: str
    seeded: bool
    outputs: list[dict[str, Any]] = field(default_factory=list)
    repeats: bool | None = None
    no_effect: list[str] = field(default_factory=list)
    within_noise: list[str] = field(default_factory=list)
    untried: int = 0
    runs: int = 0
    seconds_per_run: float | None = None
    cost: dict[str, Any] | None = None
    failures: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **dataclasses.asdict(self)}

    def __str__(self) -> str:
        title = f"{self.objective}: {len(self.failures)} of {self.runs} runs failed"
        failures = [f"A run failed at {failure}" for failure in self.failures[:1]]
        if not self.outputs:
            return printable("\n".join([title, *failures]))
        rows = [[each["name"], number(each["value"], 10), number(each["noise"], 2)] for each in self.outputs]
        return str(Table(title, ["output", "value", "noise"], "<>>", rows, [*self._findings(), *failures]))

    def _findings(self) -> list[str]:
        if self.seconds_per_run is None:
            findings = ["The cache answered every run, so none was timed. Check another x for that."]
        else:
            findings = [f"A run takes {_duration(self.seconds_per_run)}."]
        if self.repeats is not None:
            findings.append(_REPEATING[self.seeded, self.repeats])
        if self.no_effect:
            findings.append(
                f"No effect on any output: {', '.join(self.no_effect)}. Does the simulator read it?"
            )
        if self.within_noise:
            findings.append(f"No effect that stands out from the noise: {', '.join(self.within_noise)}.")
        if self.untried:
            findings.append(f"The last {self.untried} parameters were not tried one by one.")
        if cost := self.cost:
            findings.append(
                f"A gradient takes about {cost['evaluations']} runs: {_duration(cost['seconds'])} "
                f"at {cost['slots']} at a time."
            )
        return findings


_REPEATING = {
    (False, True): "It repeats exactly.",
    (False, False): "It does not repeat. If it can take a seed, `seeded = true` cancels much of its noise.",
    (True, True): "It repeats exactly with the same seed. The noise is that between seeds.",
    (True, False): "It does not repeat with the same seed: draw every random number from that seed.",
}


def check(
    client: Client, objective: str, x: Sequence[float] | Mapping[str, float], *, progress: bool | None = None
) -> Report:
    """Runs x first and alone, so that a simulator that does not work costs one run."""
    problem = _problem(client, objective)
    trial = _Trial(client, objective, locate(problem, x, None), progress)
    report = Report(objective, problem.seeded)
    first = trial.run([trial.domain.x])[0]
    if not np.isnan(first).any():
        _examine(trial, first, report)
        if times := [run.seconds for run in trial.runs if run.cause is None and not run.cached]:
            report.seconds_per_run = statistics.median(times)
            report.cost = _cost(client, objective, trial.domain.x, problem, report.seconds_per_run)
    report.runs = len(trial.runs)
    report.failures = [trial.explain(run) for run in trial.runs if run.cause is not None]
    return report


class _Trial:
    """Runs points, all with the same seed but for repeats, and keeps every run."""

    def __init__(self, client: Client, objective: str, domain: Domain, progress: bool | None) -> None:
        self.client, self.objective, self.domain, self.progress = client, objective, domain, progress
        self.seed = int(np.random.default_rng().integers(SEEDS))
        self.runs: list[Evaluation] = []
        self.names = ["f"]

    def run(self, points: list[Floats]) -> Floats:
        """A row for each point, which is NaN if it failed."""
        job = self.client.submit_evaluation(self.objective, points, seed=self.seed)
        try:
            result = job.result(progress=self.progress)
        except KeyboardInterrupt:
            job.cancel()
            raise
        except JobFailed:
            runs = job.evaluations()
            if not any(run.cause for run in runs):
                raise
            self.runs += runs
            return np.full((len(points), len(self.names)), np.nan)
        table = result.values.reshape(len(points), -1)
        if self.runs and table.shape[1] != len(self.names):
            raise JobFailed(f"the simulator returned {len(self.names)} numbers, and then {table.shape[1]}")
        self.runs += job.evaluations()
        unnamed = ["f"] if result.values.ndim == 1 else [f"f[{index}]" for index in range(table.shape[1])]
        self.names = list(result.outputs or unnamed)
        return table

    def step(self, fraction: float) -> Floats:
        """That fraction of each parameter's size, toward the side with more room and within it."""
        x, scale = self.domain.x, self.domain.scale
        wanted = fraction * np.where(np.isnan(scale), np.where(x == 0, 1, abs(x)), scale)
        above, below = self.domain.upper - x, x - self.domain.lower
        return np.where(above >= below, np.minimum(wanted, above / 2), -np.minimum(wanted, below / 2))

    def moved(self, axes: list[int], fraction: float) -> list[Floats]:
        x, step = self.domain.x, self.step(fraction)
        return [np.where(np.arange(x.size) == axis, x + step, x) for axis in axes]

    def explain(self, run: Evaluation) -> str:
        assert run.cause is not None
        failure = Failure(run.cause, run.error or "", run.output or "", folder=run.folder)
        return f"{describe(np.array(run.x), self.domain.names)}: {failure.explain()}"


def _examine(trial: _Trial, first: Floats, report: Report) -> None:
    x, direction = trial.domain.x, trial.step(_LINE[-1]) / _LINE[-1]
    free = np.flatnonzero(direction).tolist()
    axes, report.untried = free[:_MOST_PARAMETERS], len(free[_MOST_PARAMETERS:])
    line = [x + position * direction for position in _LINE] if free else []
    table = trial.run([*[x] * _REPEATS, *line, *trial.moved(axes, _STEPS[0])])
    repeats, along, moved = np.split(table, [_REPEATS, _REPEATS + len(line)])

    # With a seed, only the first repeat shares that of the first run, and the cache would answer for it.
    alike, apart = (repeats[:1], repeats[1:]) if report.seeded else (repeats, repeats)
    if len(_succeeded(alike)) and not (report.seeded and any(run.cached for run in trial.runs)):
        report.repeats = bool((_succeeded(alike) == first).all())
    roughness = _roughness(first, along)
    noise = np.fmax(roughness, _scatter(first, apart))
    levels = zip(trial.names, first.tolist(), to_json(noise), strict=True)
    report.outputs = [{"name": name, "value": value, "noise": level or None} for name, value, level in levels]

    # A run that repeats shows any change at all. One that does not must change by more than its noise.
    least = 0 if report.repeats else _SIGNIFICANT * (roughness if report.seeded else noise)
    quiet = [axis for axis, row in zip(axes, moved, strict=True) if (abs(row - first) <= least).all()]
    further = trial.run(trial.moved(quiet, _STEPS[1])) if quiet else ()
    for axis, row in zip(quiet, further, strict=True):
        if (row == first).all():
            report.no_effect.append(trial.domain.label(axis))
        elif (abs(row - first) <= least).all():
            report.within_noise.append(trial.domain.label(axis))


def _succeeded(table: Floats) -> Floats:
    return table[~np.isnan(table[:, 0])]


def _scatter(first: Floats, repeats: Floats) -> Floats:
    changes = np.vstack([first, _succeeded(repeats)]) - first
    return changes.std(axis=0, ddof=1) if len(changes) > 1 else np.full_like(first, np.nan)


def _roughness(first: Floats, along: Floats) -> Floats:
    """The scatter about a cubic on a short line, which printed digits and adaptive steps cause too."""
    good = np.flatnonzero(~np.isnan(along[:, 0]))
    freedom = len(good) - _DEGREE
    if freedom < 2:
        return np.full_like(first, np.nan)
    basis = np.vander(np.r_[0, _LINE[good]] / _LINE[-1], _DEGREE + 1)
    changes = np.vstack([first, along[good]]) - first
    residuals = changes - basis @ np.linalg.lstsq(basis, changes)[0]
    roughness: Floats = np.hypot.reduce(residuals, axis=0) / math.sqrt(freedom)
    return roughness


def _problem(client: Client, objective: str) -> Problem:
    known = {info.name: info for info in client.objectives()}
    if objective not in known:
        raise NotFound(f"no objective {objective!r}: there are {list(known)[:20]}", code="unknown_objective")
    parameters = tuple(Parameter(**each.model_dump()) for each in known[objective].parameters or ())
    return Problem(parameters or None, seeded=known[objective].seeded)


def _cost(client: Client, objective: str, x: Floats, problem: Problem, seconds: float) -> dict[str, Any]:
    request = GradientRequest(objective=objective, x=x.tolist(), seed=0)
    evaluations = plan_gradient(request, problem).evaluations
    slots = max(1, client.cluster().slots)
    waves = _ROUNDS * math.ceil(evaluations / _ROUNDS / slots)
    return {"evaluations": evaluations, "slots": slots, "seconds": waves * seconds}


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"
