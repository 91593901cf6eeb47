"""A gradient, with everything that says how far to trust it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

from gradfan_core.arrays import Floats, from_json, to_json
from gradfan_core.gradient.request import Method

Status = Literal["ok", "one_sided", "degraded", "fixed", "failed"]
NoiseSource = Literal["stated", "estimated", "unknown"]

_ARRAYS = ("gradient", "error", "variance", "sigma", "x")
_PER_OUTPUT = ("variance_bound", "bias_bound", "noise", "value")
_SEQUENCES = ("status", "parameters", "outputs")
_PLAIN = ("noise_source", "method", "evaluations", "rounds", "seed")


@dataclass(frozen=True)
class GradientWarning:
    """`code` is stable, and `message` says what to do. Both can also be read as keys, as in JSON."""

    code: str
    message: str

    def __getitem__(self, key: str) -> str:
        return {"code": self.code, "message": self.message}[key]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        return cls(fields["code"], fields["message"])


@dataclass(frozen=True, eq=False)
class GradientResult:
    """`gradient`, `error` and `variance` have shape (n,), or (k, n) for k outputs.

    `error` is the half-width of a 95% interval for the true derivative, and `variance` what noise alone
    causes. `variance_bound`, `noise` and `value` are numbers, or have shape (k,). What cannot be known is
    NaN in an array and None otherwise.

    `error_parts` holds the terms of `error`, which add in quadrature. `tolerance_met` is None without `rtol`.
    `calibration` is what `previous` reuses, and its contents may change in any release.
    """

    gradient: Floats
    error: Floats
    variance: Floats
    variance_bound: float | Floats | None
    bias_bound: float | None
    noise: float | Floats | None
    noise_source: NoiseSource
    sigma: Floats
    value: float | Floats | None
    status: tuple[Status, ...]
    warnings: tuple[GradientWarning, ...]
    evaluations: int
    rounds: int
    seed: int
    x: Floats
    method: Method
    parameters: tuple[str, ...] | None
    outputs: tuple[str, ...] | None
    error_parts: dict[str, Floats] = field(default_factory=dict)
    tolerance_met: bool | None = None
    calibration: dict[str, Any] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON, with None for what is unknown."""
        fields = self.to_fields()
        fields |= {name: to_json(fields[name]) for name in _ARRAYS + _PER_OUTPUT}
        return fields | {"error_parts": {name: to_json(part) for name, part in self.error_parts.items()}}

    def to_fields(self) -> dict[str, Any]:
        """As `to_dict`, but with the arrays as they are, which takes a quarter of the memory."""
        sequences = {name: getattr(self, name) for name in _SEQUENCES}
        return {
            **{name: getattr(self, name) for name in _ARRAYS + _PER_OUTPUT},
            **{name: None if items is None else list(items) for name, items in sequences.items()},
            "warnings": [asdict(warning) for warning in self.warnings],
            **{name: getattr(self, name) for name in _PLAIN},
            "error_parts": dict(self.error_parts),
            "tolerance_met": self.tolerance_met,
            "calibration": self.calibration,
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `to_dict`. Keys that a later release adds are ignored."""
        known = {name: fields[name] for name in _PLAIN + _PER_OUTPUT}
        known |= {name: from_json(fields[name]) for name in _ARRAYS}
        known |= {name: from_json(known[name]) for name in _PER_OUTPUT if isinstance(known[name], list)}
        known |= {name: None if fields[name] is None else tuple(fields[name]) for name in _SEQUENCES}
        known |= {name: fields.get(name) for name in ("tolerance_met", "calibration")}
        known["error_parts"] = {name: from_json(part) for name, part in fields.get("error_parts", {}).items()}
        warnings = tuple(map(GradientWarning.from_dict, fields["warnings"]))
        return cls(warnings=warnings, **known)
