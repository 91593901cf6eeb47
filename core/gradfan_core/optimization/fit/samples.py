"""The runs that a fit remembers."""

import numpy as np

from gradfan_core.arrays import Floats

_FEWEST = 90
"""Enough for all second derivatives in 12 parameters, and few enough to factorise in a millisecond."""
_STENCILS = 3
"""With many parameters: the present stencil and two earlier ones, from which the curvature comes."""
_RADII = 20.0
"""Runs within this many trust radii are modelled, so that a model that fails becomes more local."""
_NEAREST, _FARTHEST = 0.3, 2.0
"""The limits of that distance, in sizes: a stencil must fit in, and a Taylor series says nothing far out."""


class Samples:
    """A row of `points` and of `outputs` for each run that succeeded near the best point."""

    def __init__(self, point: Floats, outputs: Floats) -> None:
        self.points, self.outputs = point[None], outputs[None]
        self._most = max(_FEWEST, _STENCILS * (point.size + 1))

    def add(self, points: Floats, outputs: Floats) -> None:
        """A point that is already here is the same run, and is not counted twice."""
        joined = np.vstack([self.points, points])
        first = np.sort(np.unique(joined, axis=0, return_index=True)[1])
        self.points, self.outputs = joined[first], np.vstack([self.outputs, outputs])[first]

    def gather(self, centre: Floats, size: Floats, radius: float) -> int:
        """Puts the nearest runs first, forgets the farthest, and says how many are worth modelling."""
        distance = np.hypot.reduce((self.points - centre) / size, axis=1)
        kept = np.argsort(distance, kind="stable")[: 2 * self._most]
        self.points, self.outputs = self.points[kept], self.outputs[kept]
        return int(np.clip((distance < np.clip(_RADII * radius, _NEAREST, _FARTHEST)).sum(), 1, self._most))
