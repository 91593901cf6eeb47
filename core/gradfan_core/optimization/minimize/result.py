"""Where a minimisation has got to, and why it stopped. The names are SciPy's where SciPy has one."""

from dataclasses import dataclass, field
from typing import Any, Literal

from gradfan_core.arrays import Floats, to_json
from gradfan_core.optimization.history import Iterate

Status = Literal[
    "running",
    "converged",
    "stalled",
    "infeasible",
    "unbounded",
    "max_rounds",
    "max_evaluations",
    "cancelled",
    "failed",
]
"""The last two are set by the service, on the best point of a job that ended early."""


@dataclass(frozen=True, eq=False)
class MinimizationResult:
    """`jac` is the gradient at `x` and `error` its 95% half-width, both NaN where they are not known.

    `fun`, `jac` and `noise` are those of the chosen `output`, with its own sign even under `maximize`.
    `constraints` holds each limited output's value at `x`, and `violation` the most by which one is beyond
    its `limits`, in that output's units. A multiplier is how much `fun` would improve for each unit that the
    limit is relaxed, or an equality's target raised: 0 unless it is `binding`, and NaN if not known.
    """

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
    output: str | None = None
    maximize: bool = False
    constraints: dict[str, float] = field(default_factory=dict)
    limits: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    violation: float = 0.0
    binding: tuple[str, ...] = ()
    multipliers: dict[str, float] = field(default_factory=dict)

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
            "output": self.output,
            "maximize": self.maximize,
            "constraints": dict(self.constraints),
            "limits": {name: list(pair) for name, pair in self.limits.items()},
            "violation": self.violation,
            "binding": list(self.binding),
            "multipliers": {name: to_json(value) for name, value in self.multipliers.items()},
            "warnings": [],  # The service adds its own.
        }
