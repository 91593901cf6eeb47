"""What a check found, as text and as JSON."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gradfan._display.tables import Table, number, printable
from gradfan_core.entries import arrays_in

RTOL = 0.01
_SERIES = 10
"""A vector shorter than this is more likely a few different quantities than one quantity at many times."""
_ENDS = 3
"""The rows shown at each end of a series."""
_REPEATING = {
    (False, True): "It repeats exactly.",
    (False, False): "It does not repeat. If it can take a seed, `seeded = true` cancels much of its noise.",
    (True, True): "It repeats exactly with the same seed. The noise is that between seeds.",
    (True, False): "It does not repeat with the same seed: draw every random number from that seed.",
}


def series_in(names: Sequence[str]) -> list[list[int]]:
    """The positions of the entries of each long vector."""
    return [members.ravel().tolist() for members in arrays_in(names).values() if members.size >= _SERIES]


@dataclass
class Report:
    """`repeats` is whether the same point, with the same seed if it takes one, gives the same value.

    A warning is `fatal` if no gradient could be trusted until it is mended.
    """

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
    warnings: list[dict[str, Any]] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures and not any(warning["fatal"] for warning in self.warnings)

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **dataclasses.asdict(self)}

    def warn(self, code: str, message: str, is_fatal: bool) -> None:
        self.warnings.append({"code": code, "message": message, "fatal": bool(is_fatal)})

    def warn_of_missing(self, outputs: list[int]) -> None:
        self.warn(
            "missing_output", f"NaN at this point, and so without a gradient: {self._names(outputs)}.", False
        )

    def warn_of_noise(self, outputs: list[int], is_fatal: bool) -> None:
        first = self.outputs[outputs[0]]
        if self.repeats and not self.seeded:
            advice = (
                "Tighten the solver's tolerance, or print more digits. If 1% is a long way for a parameter, "
            )
            advice += "declare its `scale`. If the program reads only short numbers, give each a `format`."
        elif self.repeats:
            advice = "A gradient shares seeds between its runs, which may cancel it, and averages over more."
        else:
            advice = "Average over more samples in each run, or use a seed."
        self.warn(
            "noise_near_value",
            f"The noise is near the size of the value in {self._names(outputs)}: {number(first['noise'], 2)} "
            f"on {number(first['value'], 3)}, and no step stands clear of it. {advice}",
            is_fatal,
        )

    def __str__(self) -> str:
        title = f"{self.objective}: {len(self.failures)} of {self.runs} runs failed"
        troubles = [
            f"{'problem' if each['fatal'] else 'warning'} ({each['code']}): {each['message']}"
            for each in self.warnings
        ]
        troubles += [f"A run failed at {failure}" for failure in self.failures[:1]]
        if not self.outputs:
            return printable("\n".join([title, *troubles]))
        return str(
            Table(title, ["output", "value", "noise"], "<>>", self._rows(), [*self._findings(), *troubles])
        )

    def _names(self, outputs: list[int]) -> str:
        more = f" and {len(outputs) - 5:,} more" if len(outputs) > 5 else ""
        return ", ".join(self.outputs[index]["name"] for index in outputs[:5]) + more

    def _rows(self) -> list[list[str] | None]:
        """Without the middle of each series, which JSON has."""
        hidden = {
            index
            for each in series_in([each["name"] for each in self.outputs])
            for index in each[_ENDS:-_ENDS]
        }
        return [
            None if index in hidden else [each["name"], number(each["value"], 10), number(each["noise"], 2)]
            for index, each in enumerate(self.outputs)
            if not {index, index - 1} <= hidden
        ]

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
        if self.cost and not any(warning["fatal"] for warning in self.warnings):
            findings += self._prices(self.cost, self.cost["at_rtol"])
        return findings

    def _prices(self, full: dict[str, Any], quick: dict[str, Any]) -> list[str]:
        price = f"{quick['evaluations']:,} runs: {_duration(quick['seconds'])}."
        if not quick["tolerance_met"]:
            cheaper = (
                f"The noise may put {RTOL:.0%} out of reach. With --rtol {RTOL}, it stops after about {price}"
            )
        elif self.seeded:  # A check does not measure how the slopes differ between seeds.
            cheaper = f"To {RTOL:.0%}, with --rtol {RTOL}, it takes at least {price}"
        else:
            cheaper = f"To {RTOL:.0%}, with --rtol {RTOL}, it takes about {price}"
        return [
            f"A gradient takes about {full['evaluations']:,} runs: {_duration(full['seconds'])} "
            f"at {full['slots']} at a time.",
            cheaper,
        ]


def _duration(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60), ("s", 1)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1000:.3g} ms"
