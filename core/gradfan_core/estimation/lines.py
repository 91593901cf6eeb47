"""Values along lines through one point, and what is known of them beforehand."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.arrays import Bools, Floats
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.rounding import rounding_noise


@dataclass(frozen=True, eq=False)
class Lines:
    """`offsets` is (lines, points), each row ascending, and `values` has one more axis, for the outputs.

    NaN is no point.
    `size` is the distance along each line over which a function is expected to bend. `probe` marks the lines
    that only check the others, and `fine` the one among them whose steps are too short to show anything but
    rounding and random noise. `floor` is each output's least noise, and `hint` an estimate from elsewhere.
    `curvature_size` and `third_size` are (outputs, lines): the likely sizes of f″/2 and f‴/6, or NaN.
    `directions` is (probes, lines): how far each probe moves along each of the other lines.
    `line_floor` is (outputs, lines): the least noise of a line that is known to have its own, or NaN.
    """

    offsets: Floats
    values: Floats
    size: Floats
    probe: Bools
    fine: Bools
    floor: Floats
    hint: Noise
    curvature_size: Floats
    third_size: Floats
    directions: Floats | None = None
    line_floor: Floats | float = np.nan

    @classmethod
    def of(
        cls, offsets: ArrayLike, values: ArrayLike, size: ArrayLike = 1.0, inputs: Floats | None = None
    ) -> Self:
        """From points in any order. `inputs` are the coordinates that were moved: see `rounding_noise`."""
        places, table = np.asarray(offsets, dtype=float), np.asarray(values, dtype=float)
        order = np.argsort(places, axis=1)
        places = np.take_along_axis(places, order, axis=1)
        table = np.where(np.isnan(places), np.nan, np.take_along_axis(table, order[None], axis=2))
        outputs, count = table.shape[:2]
        unknown = np.full((outputs, count), np.nan)
        with np.errstate(all="ignore"):
            floor = rounding_noise(table.reshape(outputs, -1), inputs)
        nowhere = np.zeros(count, dtype=bool)
        sizes = np.broadcast_to(size, count).astype(float)
        return cls(places, table, sizes, nowhere, nowhere, floor, Noise.unknown(outputs), unknown, unknown)
