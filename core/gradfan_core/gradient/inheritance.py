"""What an earlier gradient says of this point, allowing for the distance between the two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gradfan_core.arrays import Floats, Ints
from gradfan_core.estimation.noise import Noise
from gradfan_core.gradient.differences import Differences
from gradfan_core.sampling.probe import Probe

_FREEDOM = 10.0
"""The earlier noise counts for as much as one probe: it may have changed with x."""
_TAIL = 5.0
"""The 95% bound on a coefficient over its likely size, under the line model's prior."""
_DRIFT = 3.0
"""c₂ changes by 3·c₃ for each unit of distance, and c₃ is about c₂ over the parameter's size."""


@dataclass(frozen=True, eq=False)
class Inheritance:
    """Tables are (outputs, axes). NaN is unknown, as everything is without an earlier gradient."""

    noise: Noise
    solver: Floats
    gradient: Floats
    curvature: Floats
    curvature_error: Floats
    third: Floats
    axis_noise: Floats

    @classmethod
    def of(cls, samples: Differences, outputs: Ints) -> Self:
        previous, size, shape = samples.previous, samples.size, samples.evaluations.shape
        count = shape.size if shape else outputs.size
        order = previous.rows_of(shape.names if shape else None) if previous else None

        def table(name: str, *axes: int) -> Floats:
            """An earlier result with other outputs says nothing of these."""
            rows: Any = getattr(previous, name, None)
            fits = order and rows and len(rows) == len(order) == count == max(order) + 1
            if not fits or (axes and {len(row) for row in rows} != set(axes)):
                return np.full((outputs.size, *axes), np.nan)
            taken: Floats = np.array(rows, dtype=float)[np.array(order, dtype=int)[outputs]]
            return taken

        gradient, curvature, error, third = (
            table(name, size.size) for name in ("gradient", "curvature", "curvature_error", "third")
        )
        move = samples.region.x - (previous.x if previous else samples.region.x)
        drift = _DRIFT * np.hypot.reduce(np.abs(move / size))
        response = np.fmax.reduce(np.abs(gradient) * size, axis=1, keepdims=True)
        change = np.fmax(np.fmax(np.abs(curvature), third * size), response / size**2)
        noise = table("noise")
        return cls(
            noise=Noise(np.where(noise > 0, noise, np.nan), np.where(noise > 0, _FREEDOM, 0)),
            axis_noise=table("axis_noise", size.size),
            solver=table("solver"),
            gradient=gradient + np.nan_to_num(2 * curvature * move),
            curvature=curvature,
            curvature_error=error + drift * change,
            third=np.minimum(third + drift * change / size, np.maximum(third, change / size)),
        )

    def noise_along(self, probes: Sequence[Probe]) -> Floats:
        """The noise of each axis that has its own, and then that of each wide probe, which meets them all."""
        loudest = np.fmax.reduce(self.axis_noise, axis=1)
        return np.column_stack([self.axis_noise, *(loudest * (np.nan if p.fine else 1) for p in probes)])

    def sizes_along(self, probes: Sequence[Probe]) -> tuple[Floats, Floats]:
        """The likely sizes of the unknown part of c₂, and of c₃, along each axis and then each probe."""
        along = [np.nansum(self.third * np.abs(probe.direction) ** 3, axis=1) for probe in probes]
        third = np.column_stack([self.third, *along])
        curvature = np.pad(self.curvature_error / _TAIL, ((0, 0), (0, len(probes))), constant_values=np.nan)
        return curvature, np.where(third > 0, third, np.nan)
