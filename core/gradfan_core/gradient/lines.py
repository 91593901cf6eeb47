"""Values along lines through x, sorted into batches that share a pattern of points."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Floats, Ints
from gradfan_core.gradient.spectrum import Spectrum, spectrum

_BATCH = 256
"""Small enough that a batch's cells stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Lines with the same nodes and gains. Each array has a row for each line.

    `residual` is what the best straight line, of slope `tilt` per unit node, leaves, over the gains.
    """

    output: Ints
    line: Ints
    nodes: tuple[float, ...]
    gains: tuple[float, ...]
    model: Spectrum
    tilt: Floats
    residual: Floats


class Lines:
    """n lines for each of k outputs. `offsets` has shape (n, points) and `values` (k, n, points).

    NaN marks no point. Noise grows with a value above its output's `size`, and `rounding` is the least
    noise it can have. `scale` is the radius over which each line is expected to bend, and `grain` the
    precision of its offsets.
    """

    def __init__(
        self,
        offsets: Floats,
        values: Floats,
        size: Floats | None,
        rounding: Floats,
        scale: Floats,
        grain: Floats,
    ) -> None:
        order, offsets = _distinct(np.where(np.isnan(values[0]), np.nan, offsets))
        rows, present = np.arange(len(offsets))[:, None], ~np.isnan(offsets)
        values = np.where(present, values[:, rows, order], np.nan)
        gains = np.where(present, 1.0 if size is None else _gains(values, size), np.zeros_like(values))
        self.shape = values.shape[:2]
        self.count = present.sum(axis=1)
        self.loudness = gains.max(axis=2)
        self.extent = np.fmax.reduce(np.abs(offsets), axis=1)
        self.scale = np.fmax(scale, self.extent)
        self.variation = np.fmax.reduce(values, axis=2) - np.fmin.reduce(values, axis=2)
        self.floor = np.fmax.reduce(np.where(present, rounding[:, rows, order], np.nan) / gains, axis=2)
        # Offsets that differ only by rounding share a model. What that moves is added to the floor.
        nodes = offsets / self.extent[:, None]
        nearest = np.fmin.reduce(np.where(nodes == 0, np.nan, np.abs(nodes)), axis=1)
        tolerance = 2.0 ** np.ceil(np.log2(np.minimum(2 * grain / self.extent, 1e-6 * nearest) + 1e-100))
        pattern = np.nan_to_num(np.round(nodes / tolerance[:, None]) * tolerance[:, None], nan=2.0) + 0.0
        self.batches = list(_batches(nodes, pattern, values, gains))
        for batch in self.batches:
            moved = tolerance[batch.line] * np.abs(batch.residual).max(axis=1) / 2
            self.floor[batch.output, batch.line] = np.fmax(self.floor[batch.output, batch.line], moved)


def _gains(values: Floats, size: Floats) -> Floats:
    """Each value's noise over the noise at x: a power of two, so that many lines share a model."""
    gains: Floats = np.exp2(np.round(np.log2(np.clip(np.abs(values) / size[:, None, None], 1, 1e30))))
    return gains


def _distinct(offsets: Floats) -> tuple[Ints, Floats]:
    """Each row in rising order, with repeats dropped and NaN last."""
    rows = np.arange(len(offsets))[:, None]
    order = np.argsort(offsets, axis=1)
    rising = offsets[rows, order]
    rising[:, 1:][rising[:, 1:] == rising[:, :-1]] = np.nan
    again = np.argsort(rising, axis=1)
    return order[rows, again], rising[rows, again]


def _batches(nodes: Floats, pattern: Floats, values: Floats, gains: Floats) -> Iterator[Batch]:
    n, width = nodes.shape
    keys = np.concatenate([np.broadcast_to(pattern, gains.shape), gains], axis=2).reshape(-1, 2 * width)
    members: dict[bytes, list[int]] = {}
    for index, key in enumerate(keys):
        members.setdefault(key.tobytes(), []).append(index)
    for indices in members.values():
        key = keys[indices[0]]
        count = np.count_nonzero(key[width:])
        if count < 2:
            continue
        u, gain = key[:count], key[width : width + count]
        model = spectrum(tuple(u.tolist()), tuple(gain.tolist()))
        for start in range(0, len(indices), _BATCH):
            output, line = np.divmod(indices[start : start + _BATCH], n)
            rise = values[output, line, :count] - values[output, line, np.abs(u).argmin(), None]
            tilt = rise / gain @ model.straight
            residual = (rise - tilt[:, None] * nodes[line, :count]) / gain
            yield Batch(output, line, tuple(u.tolist()), tuple(gain.tolist()), model, tilt, residual)
