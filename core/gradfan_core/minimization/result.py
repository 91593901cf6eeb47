"""Where a minimisation has got to, and why it stopped. The names are SciPy's where SciPy has one."""

from dataclasses import dataclass
from typing import Any, Literal

from gradfan_core.arrays import Floats, to_json

Status = Literal[
    "running", "converged", "stalled", "unbounded", "max_rounds", "max_evaluations", "cancelled", "failed"
]
"""The last two are set by the service, on the best point of a job that ended early."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """One line of the history. `x` is left out where there are many parameters."""

    round: int
    evaluations: int
    fun: float
    gradient_norm: float
    x: Floats | None

    def to_dict(self) -> dict[str, Any]:
        return {
            "round": self.round,
            "evaluations": self.evaluations,
            "fun": self.fun,
            "gradient_norm": to_json(self.gradient_norm),
            "x": None if self.x is None else self.x.tolist(),
        }


@dataclass(frozen=True, eq=False)
class MinimizationResult:
    """`jac` is the gradient at `x` and `error` its 95% half-width, both NaN where they are not known."""

    x: Floats
    fun: float
    jac: Floats
    error: Floats
    noise: float
    status: Status
    message: str
    nit: int
    nfev: int
    rounds: int
    seed: int
    parameters: tuple[str, ...] | None
    history: tuple[Iterate, ...]

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def to_dict(self) -> dict[str, Any]:
        return {
            "x": self.x.tolist(),
            "fun": self.fun,
            "jac": to_json(self.jac),
            "error": to_json(self.error),
            "noise": to_json(self.noise),
            "success": self.success,
            "status": self.status,
            "message": self.message,
            "nit": self.nit,
            "nfev": self.nfev,
            "rounds": self.rounds,
            "seed": self.seed,
            "parameters": None if self.parameters is None else list(self.parameters),
            "history": [iterate.to_dict() for iterate in self.history],
            "warnings": [],  # The service adds its own.
        }
