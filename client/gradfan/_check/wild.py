"""Finds a point near x whose answer is out of all proportion, and asks the simulator why."""

from typing import NamedTuple

import numpy as np

from gradfan._check.trial import NEAR, Neighbours, Trial
from gradfan._display.tables import number
from gradfan_core.arrays import Floats

_WILD = 10
"""No smooth function changes this many times more over a short step than over a longer one."""
_SHARE_OF_OUTPUTS = 0.1
"""A misread input spoils many outputs at once. Among a thousand, a few always look odd by chance."""
_FORMAT = 'give each parameter a `format` that fits the program\'s fields, such as format = ".4e"'


class Finding(NamedTuple):
    code: str
    message: str
    is_fatal: bool


def find_wild_answer(trial: Trial, near: Neighbours) -> Finding | None:
    """Costs two more runs if it finds one: the same point again, and that point in short numbers."""
    if not len(near.line):
        return None
    is_command = trial.region.domain.digits is not None
    if is_command and np.isnan(near.along).all() and np.isfinite([*near.moved, near.joint]).any(axis=1).all():
        said = "Every run at numbers with many digits failed, and none at short numbers"
        return Finding("long_numbers", f"{said}: {_FORMAT}.", True)
    steps = [*([axis] for axis in near.axes), np.flatnonzero(trial.region.free).tolist()]
    points = [trial.region.x, *near.line, *(trial.moved(axes, NEAR) for axes in steps)]
    values = np.vstack([near.first, near.along, near.moved, near.joint])
    changes = np.abs(values - near.rounded)
    limits = _limits(trial, near)
    is_wild = (changes > limits) & ~trial.is_round_off(changes, near.rounded)
    if is_wild.sum(axis=1).max() < max(1, _SHARE_OF_OUTPUTS * (changes > 0).any(axis=0).sum()):
        return None
    row = int(is_wild.sum(axis=1).argmax())
    output = int(np.where(is_wild[row], changes[row] / limits[row], 0).argmax())
    point, short = points[row], trial.rounded(points[row])
    again, shortened = (trial.run([point, short] if (short != point).any() else [point])[[0, -1]])[:, output]
    said = (
        f"A nearby point gives a wild answer: {trial.names[output]} is {number(values[row, output])} at "
        f"{trial.describe(point)}, but {number(near.rounded[output])} at "
        f"{trial.describe(trial.rounded(trial.region.x))}."
    )
    if abs(again - near.rounded[output]) <= limits[row, output]:
        advice = (
            "It did not happen again at that point. A gradient leaves such outliers out, if they are rare."
        )
        return Finding("outlier", f"{said} {advice}", False)
    if abs(shortened - near.rounded[output]) <= limits[row, output]:
        cause = "With fewer digits it gives a likely answer, so the simulator may cut long numbers short"
        return Finding("wild_answer", f"{said} {cause}: {_FORMAT}.", True)
    advice = (
        "The simulator jumps or diverges there. If 1% is a long way for a parameter, declare its `scale`."
    )
    misread = f" If the program misreads its input, {_FORMAT}." if is_command else ""
    return Finding("wild_answer", f"{said} {advice}{misread}", True)


def _limits(trial: Trial, near: Neighbours) -> Floats:
    """How far each value may be from that at x in short numbers: rows for x, the line, `moved` and `joint`.

    Points with many digits are judged by the steps to short numbers, which are longer, and those by the
    line. A change must also rival the value itself, and nothing is wild beside a value of zero.
    """
    size = trial.largest_in_series(np.abs(near.rounded))
    size = np.where(size > 0, size, np.inf)
    short = np.abs(np.vstack([near.moved, near.joint]) - near.rounded)
    scatter = np.fmax.reduce(np.abs(near.repeats - near.first), axis=0, initial=0)
    response = np.where(
        np.isnan(short).all(axis=0), np.inf, np.nansum(short[:-1], axis=0) + np.nan_to_num(short[-1])
    )
    # Where every neighbour is far from x and near the others, x itself lies on a jump.
    around = np.vstack([near.along, near.moved, near.joint])
    spread = np.fmax.reduce(around, axis=0) - np.fmin.reduce(around, axis=0)
    of_line = np.maximum(size / 2, _WILD * (np.fmin(response, spread) + scatter))
    typical = np.sort(np.abs(near.along - near.rounded), axis=0)[len(near.along) // 2]
    of_any = _WILD**2 * np.fmax(size, _WILD * typical)
    return np.repeat([np.fmin(of_line, of_any), of_any], [1 + len(near.line), len(short)], axis=0)
