"""The request's data, uncertainty and abscissa, lined up with the simulator's outputs."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.entries import positions, whole_name
from gradfan_core.errors import InvalidRequest
from gradfan_core.headings import find_name, without_unit
from gradfan_core.optimization.fit.request import FitRequest
from gradfan_core.outputs import Shape

Entries = float | Sequence[float | None] | None
PerOutput = Entries | Mapping[str, Entries]


@dataclass(frozen=True, eq=False)
class Observations:
    """Each array has one entry for each output, NaN where there is none. What was not given is None."""

    size: int
    data: Floats | None
    uncertainty: Floats | None
    abscissa: Floats | None

    @classmethod
    def of(cls, request: FitRequest, shape: Shape) -> Self:
        """Raises `InvalidRequest` for a name or a length that does not fit the outputs."""
        data = None if request.data is None else _spread("data", request.data, shape, broadcast=False)
        measured = np.ones(shape.size, bool) if data is None else ~np.isnan(data)
        uncertainty = None
        if request.uncertainty is not None:
            uncertainty = _spread("uncertainty", request.uncertainty, shape, broadcast=True)
            uncertainty[~measured] = np.nan
            for position in np.flatnonzero(measured & ~(uncertainty > 0))[:1]:
                given = "missing" if np.isnan(uncertainty[position]) else f"{uncertainty[position]:g}"
                raise InvalidRequest(
                    f"the uncertainty of {shape.label(position)} is {given}: each measured value needs a "
                    "positive one"
                )
        return cls(shape.size, data, uncertainty, _abscissa(request, shape))

    @property
    def target(self) -> Floats:
        """What the outputs should be. Without data they are residuals."""
        return np.zeros(self.size) if self.data is None else self.data

    @property
    def measured(self) -> Bools:
        return ~np.isnan(self.target)


def check_alone(request: FitRequest) -> None:
    """Raises `InvalidRequest` for what is wrong whatever the outputs turn out to be."""
    data, uncertainty = request.data, request.uncertainty
    if data is not None and np.isnan(_numbers(data)).all():
        raise InvalidRequest("data holds no measured value: every entry is null or NaN")
    if isinstance(uncertainty, float) and uncertainty <= 0:
        raise InvalidRequest(
            f"uncertainty is a standard deviation, and must be positive, not {uncertainty:g}"
        )
    if isinstance(data, list) and not isinstance(uncertainty, dict):
        Observations.of(request, Shape(len(data), False))


def _numbers(given: PerOutput) -> Floats:
    parts = given.values() if isinstance(given, Mapping) else [given]
    return np.concatenate([np.array(part, dtype=float, ndmin=1) for part in parts])


def _spread(field: str, given: PerOutput, shape: Shape, *, broadcast: bool) -> Floats:
    """With `broadcast`, one number stands for all the outputs that its name covers."""
    spread, taken = np.full(shape.size, np.nan), np.zeros(shape.size, bool)
    for name, where, entries in _parts(field, given, shape):
        numbers = _numbers(entries)
        is_spread = entries is None or (broadcast and not isinstance(entries, Sequence))
        if numbers.size != len(where) and not is_spread:
            subject = field if name is None else f"{field}[{name!r}]"
            raise InvalidRequest(
                f"{subject} has {numbers.size} value{'s' * (numbers.size != 1)}, but the objective gives "
                f"{len(where)}{_listed(shape, where)}. Give one for each, with null where there is none"
            )
        for position in np.array(where)[taken[where]][:1]:
            raise InvalidRequest(f"{field} gives {shape.label(position)} twice")
        spread[where], taken[where] = numbers, True
    return spread


def _parts(field: str, given: PerOutput, shape: Shape) -> list[tuple[str | None, list[int], Entries]]:
    """Each name, the positions of the outputs that it covers, and its entries."""
    everything = list(range(shape.size))
    if not isinstance(given, Mapping):
        return [(None, everything, given)]
    if shape.names is None and len(given) == 1:
        [(name, entries)] = given.items()
        # A column of a table has a heading, though the outputs that it measures have no name.
        if isinstance(entries, Sequence) or shape.size == 1 or field != "data":
            return [(name, everything, entries)]
    return [(name, _find(field, name, shape), entries) for name, entries in given.items()]


def _find(field: str, name: str, shape: Shape) -> list[int]:
    if shape.names is None:
        if (match := re.fullmatch(r"f?\[(\d{1,9})\]|(\d{1,9})", without_unit(name)[0])) and (
            position := int(match[1] or match[2])
        ) < shape.size:
            return [position]
        raise InvalidRequest(
            f"{field} names {name!r}, but the objective returns {shape} without names: give {field} as a list"
        )
    if found := positions(shape.names, name):
        return found
    # An objective that declares no outputs shows their names only now, so a file's headings come as typed.
    for names in (list(dict.fromkeys(map(whole_name, shape.names))), shape.names):
        if meant := find_name(name, names):
            return positions(shape.names, meant)
    known = list(dict.fromkeys(whole_name(each) or each for each in shape.names))
    close = difflib.get_close_matches(name.lower(), {each.lower(): each for each in known}, 1)
    hint = f" (did you mean {next(each for each in known if each.lower() == close[0])!r}?)" if close else ""
    raise InvalidRequest(f"{field} names an unknown output {name!r}{hint}; the objective has {known[:20]}")


def _listed(shape: Shape, where: list[int]) -> str:
    if shape.names is None:
        return ""
    labels = [shape.label(position) for position in (where if len(where) <= 4 else (where[0], where[-1]))]
    return f" ({(', ' if len(where) <= 4 else ' … ').join(labels)})"


def _abscissa(request: FitRequest, shape: Shape) -> Floats | None:
    if request.abscissa is None:
        return None
    given = _numbers(request.abscissa)
    series = [where for _, where, _ in _parts("data", request.data, shape) if len(where) == given.size]
    if not series and given.size != shape.size:
        raise InvalidRequest(
            f"abscissa has {given.size} values, which is the length of neither the outputs nor a list in data"
        )
    abscissa = np.full(shape.size, np.nan)
    for where in series or [list(range(shape.size))]:
        abscissa[where] = given
    return abscissa
