"""A fit, with everything that says how far to trust it. The names are SciPy's where SciPy has one."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

import numpy as np

from gradfan_core.arrays import Floats, from_json, to_json
from gradfan_core.gradient.result import GradientWarning
from gradfan_core.optimization.fit.request import LossName

Status = Literal["running", "converged", "stalled", "max_rounds", "max_evaluations", "cancelled", "failed"]
"""The last two are set by the service, on the best point of a job that ended early."""
ParameterStatus = Literal["ok", "fixed", "at_bound", "no_effect", "inseparable"]
UNDETERMINED = ("no_effect", "inseparable")

_ARRAYS = ("x", "fun", "stderr", "prediction", "prediction_stderr", "noise")
_OPTIONAL_ARRAYS = ("jac", "covariance", "correlation", "data", "uncertainty", "abscissa")
_NUMBERS = ("cost", "residual_std")
_SEQUENCES = ("parameter_status", "parameters", "outputs")
_PLAIN = ("dof", "loss", "abscissa_name", "status", "message", "nit", "nfev", "rounds", "seed")


@dataclass(frozen=True, eq=False)
class FitIterate:
    """The best point after a batch. `x` is left out where there are many parameters."""

    round: int
    evaluations: int
    cost: float
    x: Floats | None

    def to_dict(self) -> dict[str, Any]:
        x = None if self.x is None else self.x.tolist()
        return {"round": self.round, "evaluations": self.evaluations, "cost": to_json(self.cost), "x": x}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        x = None if fields["x"] is None else from_json(fields["x"])
        return cls(fields["round"], fields["evaluations"], float(from_json(fields["cost"])), x)


@dataclass(frozen=True, eq=False)
class FitResult:
    """For n parameters and k outputs. What cannot be known is NaN, and null in JSON.

    x, stderr           (n,). `stderr` is one standard deviation: 0 for a fixed parameter, and infinite for
                        one that the data do not determine. `parameter_status` says which.
    covariance          (n, n), as is `correlation`. With `jac`, they are None while the fit runs.
    prediction          (k,): the outputs at x. `prediction_stderr` is from that of x and the run's noise.
    data, uncertainty   (k,), NaN where an output was not measured, or None if they were not given.
    fun                 (k,): (prediction − data) / uncertainty, NaN where an output was not measured.
    jac                 (k, n): the derivatives of `fun`.
    cost                Half the sum of the losses of `fun`, and of the squared misfits to the priors.
    residual_std        The scatter of `fun`, on `dof` degrees of freedom. It is near 1 if `uncertainty` is
                        right, and estimates the uncertainty if none was given.
    noise               (k,): the standard deviation of the simulator's own error.
    abscissa            (k,) or None: what to plot each output against.
    """

    x: Floats
    stderr: Floats
    covariance: Floats | None
    correlation: Floats | None
    parameter_status: tuple[ParameterStatus, ...]
    prediction: Floats
    prediction_stderr: Floats
    data: Floats | None
    uncertainty: Floats | None
    fun: Floats
    jac: Floats | None
    cost: float
    residual_std: float
    dof: int
    noise: Floats
    loss: LossName
    abscissa: Floats | None
    abscissa_name: str | None
    status: Status
    message: str
    warnings: tuple[GradientWarning, ...]
    nit: int
    nfev: int
    rounds: int
    seed: int
    parameters: tuple[str, ...] | None
    outputs: tuple[str, ...] | None
    history: tuple[FitIterate, ...]

    @property
    def success(self) -> bool:
        return self.status == "converged"

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with None for what is unknown or infinite."""
        fields = self.to_fields()
        return fields | {name: to_json(fields[name]) for name in _ARRAYS + _OPTIONAL_ARRAYS}

    def to_fields(self) -> dict[str, Any]:
        """As `to_dict`, but with the arrays as they are, which takes far less memory."""
        sequences = {name: getattr(self, name) for name in _SEQUENCES}
        return {
            **{name: getattr(self, name) for name in _ARRAYS + _OPTIONAL_ARRAYS},
            **{name: to_json(getattr(self, name)) for name in _NUMBERS},
            **{name: None if items is None else list(items) for name, items in sequences.items()},
            **{name: getattr(self, name) for name in _PLAIN},
            "success": self.success,
            "warnings": [asdict(warning) for warning in self.warnings],
            "history": [iterate.to_dict() for iterate in self.history],
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that a later release adds are ignored."""
        known = {name: fields[name] for name in _PLAIN}
        known |= {name: float(from_json(fields[name])) for name in _NUMBERS}
        known |= {name: from_json(fields[name]) for name in _ARRAYS}
        known |= {
            name: None if fields[name] is None else from_json(fields[name]) for name in _OPTIONAL_ARRAYS
        }
        known |= {name: None if fields[name] is None else tuple(fields[name]) for name in _SEQUENCES}
        undetermined = np.isin(known["parameter_status"], UNDETERMINED)
        known["stderr"] = np.where(undetermined, np.inf, known["stderr"])
        if known["covariance"] is not None:
            known["covariance"] = np.where(np.diag(undetermined), np.inf, known["covariance"])
        warnings = tuple(map(GradientWarning.from_dict, fields["warnings"]))
        return cls(warnings=warnings, history=tuple(map(FitIterate.from_dict, fields["history"])), **known)
