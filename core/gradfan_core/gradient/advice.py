"""The warnings that a gradient can carry. Each says what was seen, and what to do about it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools
from gradfan_core.gradient.ledger import Ledger
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.gradient.task import Task
from gradfan_core.points import describe

_MESSAGES = {
    "not_smooth": "{output} is not smooth along {axes}: it has a kink or a jump at or near x, where it has "
    "no derivative. Use a sigma that stays clear of it, or move x.",
    "step_too_large": "{output} varies along {axes} faster than the steps can follow, or is mostly noise. "
    "Lower sigma, or omit it to have it tuned.",
    "fine_structure": "{output} is smooth only very near x, and the gradient is that local slope. If the "
    "features further out are numerical error, give a sigma that spans them. Where they are slight, `error` "
    "is widened to reach the slope of the trend.",
    "solver_noise": "{output} is smooth in patches with small jumps between, as from an adaptive solver. "
    "`error` includes a guess at the solver's own bias, which can be far larger. To check, repeat the "
    "gradient at a tighter tolerance.",
    "constant_output": "{output} never changed when {axes} moved. Check that the input reaches the simulator "
    "and that it prints enough digits; if sigma was given, raise it.",
    "within_error": "The gradient of {output} is within its error of zero: x is a stationary point, or noise "
    "hides the slope. To tell which, lower the noise or raise m. If sigma was given, try without: "
    "steps that span several oscillations look like noise too.",
    "noise_understated": "{output} scatters more than the stated noise allows, so `error` uses the scatter "
    "seen and `variance` is too small. Omit noise to have it estimated, or lower sigma if f bends within the "
    "steps.",
    "noise_unknown": "The noise cannot be estimated from so few points, so variance and error are unknown. "
    "State noise, or use nmxfd with m of 2 or more.",
    "bias_unknown": "The bias cannot be estimated from these points, so error is unknown. Use nmxfd with m "
    "of 2 or more.",
    "lipschitz_understated": "{output} bends more along {axes} than hessian_lipschitz allows, so bias_bound "
    "is too small and `error` does not use it. Raise it or omit it.",
    "step_shortened": "The steps along {axes} were shortened to stay within bounds or clear of failed runs. "
    "The result's sigma is the one used.",
    "untuned": "The steps along {axes} are a guess from the size of x. Give sigma, or let nmxfd tune it with "
    "a higher max_evaluations.",
    "runs_failed": "{failed} of {evaluations} runs failed, and `status` shows what that cost. If the "
    "simulator cannot run there, give bounds. The first, at {point}: {failure}",
    "overflow": "The derivative along {axes} is too large for floating point. Rescale the problem.",
    "noise_ignored": "The stated noise was ignored, because it does not have one entry for each output.",
}


@dataclass(frozen=True, eq=False)
class Finding:
    """`where` marks the entries concerned, and broadcasts to (k, n)."""

    code: str
    where: Bools | bool


def advise(task: Task, ledger: Ledger, findings: Iterable[Finding]) -> tuple[GradientWarning, ...]:
    assert ledger.shape is not None
    k, free = ledger.shape.size, task.region.free
    ignored = isinstance(task.request.noise, list) and len(task.request.noise) != k
    warnings = []
    for finding in (*findings, Finding("noise_ignored", ignored)):
        where = finding.where & free
        if where.any():
            message = _MESSAGES[finding.code].format(
                **_blanks(task, ledger, np.broadcast_to(where, (k, free.size)))
            )
            start = message[0].upper() if message.startswith(("the ", "output")) else message[0]
            warnings.append(GradientWarning(finding.code, start + message[1:]))
    return tuple(warnings)


def _blanks(task: Task, ledger: Ledger, where: Bools) -> dict[str, object]:
    assert ledger.shape is not None
    names = ledger.shape.names or task.problem.outputs
    outputs, axes = np.flatnonzero(where.any(axis=1)), np.flatnonzero(where.any(axis=0))
    if names is not None and len(names) != len(where):
        names = None
    labels = [names[index] if names else str(index) for index in outputs[:5]]
    blanks: dict[str, object] = {
        "output": "the output" if ledger.shape.scalar else f"output {_listed(labels, outputs.size)}",
        "axes": _listed([task.region.domain.label(axis) for axis in axes[:5]], axes.size),
        "failed": ledger.failed,
        "evaluations": ledger.evaluations,
    }
    if ledger.failure is not None:
        blanks |= {"point": describe(ledger.failure[0], ledger.names), "failure": ledger.failure[1].message}
    return blanks


def _listed(labels: Sequence[str], count: int) -> str:
    return ", ".join(labels) + (f" and {count - len(labels)} more" if count > len(labels) else "")
