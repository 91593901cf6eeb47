"""The warnings that a gradient can carry. Each says what was seen, and what to do about it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.gradient.task import Task
from gradfan_core.outputs import Shape
from gradfan_core.points import describe
from gradfan_core.sampling.evaluations import Evaluations

_MESSAGES = {
    "not_smooth": "{output} is not smooth along {axes}: it has kinks or jumps at or near x, so its local "
    "slope and its trend differ. Among close jumps the gradient is the trend, and otherwise the "
    "local slope. To choose, give a sigma that spans them or stays clear of them.",
    "step_too_large": "{output} varies along {axes} faster than the steps can follow, or is mostly noise. "
    "Declare the parameter's `scale`, the distance over which it matters, or give a smaller sigma.",
    "fine_structure": "{output} has ripples or a narrow feature along {axes}, so its local slope and its "
    "trend differ. The gradient is one of them, and `error` reaches the other. If the ripples are "
    "numerical error, give a sigma that spans them.",
    "solver_noise": "{output} is smooth in patches with small jumps between, as from an adaptive solver or "
    "a changing mesh. The `solver` part of `error` is a guess at the smooth bias that comes with them. To "
    "check, repeat the gradient at a tighter tolerance.",
    "outliers": "Some values lie far off the curve through their neighbours: {detail}. They were left out of "
    "the fit. Check those runs: each went wrong, or lies beyond a kink or a jump.",
    "tolerance_not_met": "{output} misses rtol along {axes}{detail}",
    "missing_output": "{detail}",
    "constant_output": "{output} never changed when {axes} moved. Check that the input reaches the simulator "
    "and that it prints enough digits; if sigma was given, raise it.",
    "within_error": "The gradient of {output} is within its error of zero: x is a stationary point, or noise "
    "hides the slope. To tell which, lower the noise or raise m. If sigma was given, try without: "
    "steps that span several oscillations look like noise too, and a declared `scale` shortens them.",
    "noise_understated": "{output} scatters more than the stated noise allows, so `error` uses the scatter "
    "seen and `variance` is too small. Omit noise to have it estimated, or lower sigma if f bends within the "
    "steps.",
    "noise_unknown": "The noise cannot be estimated from so few points, so variance and error are unknown. "
    "State noise, or allow more runs: m of 2 or more, or a higher max_evaluations.",
    "bias_unknown": "The bias cannot be estimated from these points, so error is unknown. Allow more runs: m "
    "of 2 or more, or a higher max_evaluations.",
    "lipschitz_understated": "{output} bends more along {axes} than hessian_lipschitz allows, so bias_bound "
    "is too small and `error` does not use it. Raise it or omit it.",
    "step_shortened": "The steps along {axes} were shortened to stay within bounds or clear of failed runs. "
    "The result's sigma is the one used.",
    "untuned": "The steps along {axes} are a guess from the size of x. Give sigma, or let nmxfd tune it with "
    "a higher max_evaluations.",
    "runs_failed": "{failed} of {evaluations} runs failed, and `status` shows what that cost. If the "
    "simulator cannot run there, give bounds. The first, at {point}: {failure}",
    "overflow": "The derivative along {axes} is too large for floating point. Rescale the problem.",
    "noise_ignored": "The stated noise was ignored, because {detail}.",
    "value_ignored": "The stated value was ignored, because {detail}.",
}
_LIMITS = {
    "noise": "The simulator's noise limits it. Print more digits, or tighten the solver. Raise max_step if "
    "the steps reached it, or lower it if they may cross a sharp feature.",
    "truncation": "The function bends too sharply for its noise. Print more digits, or tighten the solver.",
    "trend": "Its local slope and its trend differ by more than that, which no number of runs can settle.",
    "solver": "The allowance for the solver's own bias limits it. Tighten the solver's tolerance.",
}


@dataclass(frozen=True, eq=False)
class Finding:
    """`where` marks the entries concerned, and broadcasts to (k, n)."""

    code: str
    where: Bools | bool
    detail: str = ""


class Outlier(NamedTuple):
    """`axis` is −1 for x itself, whose `offset` is 0, and for a point that moves every coordinate."""

    output: int
    axis: int
    offset: float


def advise(task: Task, evaluations: Evaluations, findings: Iterable[Finding]) -> tuple[GradientWarning, ...]:
    assert evaluations.shape is not None
    k, free = evaluations.shape.size, task.region.free
    warnings = []
    for finding in findings:
        where = finding.where & free
        if where.any():
            blanks = _blanks(task, evaluations, np.broadcast_to(where, (k, free.size)))
            message = _MESSAGES[finding.code].format(detail=finding.detail, **blanks)
            start = message[0].upper() if message.startswith(("the ", "output", "no ")) else message[0]
            warnings.append(GradientWarning(finding.code, start + message[1:]))
    return tuple(warnings)


def name_outliers(task: Task, shape: Shape, outliers: Sequence[Outlier]) -> str:
    def place(outlier: Outlier) -> str:
        if outlier.axis < 0:
            return "a point that moves every coordinate" if outlier.offset else "x itself"
        offsets = np.zeros((task.region.x.size, 1))
        offsets[outlier.axis] = outlier.offset
        coordinate = float(task.region.coordinates(offsets)[outlier.axis, 0])
        return f"{task.region.domain.label(outlier.axis)} = {coordinate:.12g}"

    first = sorted(outliers, key=lambda outlier: outlier.axis < 0 and outlier.offset != 0)[:5]
    return _listed(
        [f"{_outputs(task, shape, [each.output])} at {place(each)}" for each in first], len(outliers)
    )


def tolerance_limit(parts: Mapping[str, Floats], excess: Floats, evaluations: Evaluations) -> str:
    """The end of the warning's first sentence, and what limits the entry that misses by most."""
    worst = np.unravel_index(excess.argmax(), excess.shape)
    factor = f", by up to {excess[worst]:.2g} times. " if np.isfinite(excess[worst]) else ". "
    largest = max(parts, key=lambda name: np.nan_to_num(parts[name][worst]))
    # At the best step, truncation and noise balance, and less noise lowers both.
    if largest == "truncation" and 3 * parts["noise"][worst] > parts[largest][worst]:
        largest = "noise"
    if evaluations.left < 2 and largest in ("noise", "truncation"):
        return factor + "max_evaluations is spent. Raise it."
    if np.isnan(parts[largest][worst]):
        return factor + "Its error there is unknown, and the other warnings say why."
    if np.isinf(excess[worst]):
        return factor + "Its gradient is zero, and no error is a small share of that."
    return factor + _LIMITS[largest]


def _blanks(task: Task, evaluations: Evaluations, where: Bools) -> dict[str, object]:
    assert evaluations.shape is not None
    axes = np.flatnonzero(where.any(axis=0))
    blanks: dict[str, object] = {
        "output": _outputs(task, evaluations.shape, np.flatnonzero(where.any(axis=1)).tolist()),
        "axes": _listed([task.region.domain.label(axis) for axis in axes[:5]], axes.size),
        "failed": evaluations.failed,
        "evaluations": evaluations.count,
    }
    if evaluations.failure is not None:
        point, failure = evaluations.failure
        blanks |= {"point": describe(point, evaluations.names), "failure": failure.message}
    return blanks


def _outputs(task: Task, shape: Shape, outputs: Sequence[int]) -> str:
    names = shape.names or task.problem.outputs
    labels = [names[index] if names and len(names) == shape.size else str(index) for index in outputs[:5]]
    return "the output" if shape.scalar else f"output {_listed(labels, len(outputs))}"


def _listed(labels: Sequence[str], count: int) -> str:
    return ", ".join(labels) + (f" and {count - len(labels)} more" if count > len(labels) else "")
