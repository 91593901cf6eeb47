"""Decides whether the search has ended at the optimum, from a Jacobian measured for that purpose."""

from dataclasses import replace

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.optimization.fit import verdicts
from gradfan_core.optimization.fit.inference import Inference
from gradfan_core.optimization.fit.jacobian import ACCURATE, Jacobian
from gradfan_core.optimization.fit.measurement import Measurement
from gradfan_core.optimization.fit.plateau import has_degenerated
from gradfan_core.optimization.fit.search import Search
from gradfan_core.optimization.fit.verdicts import Verdict
from gradfan_core.points import SEEDS, Points
from gradfan_core.sampling.region import Region

_CHECKS = 3
"""Checks in a row that may find x short of the optimum, though it is near or has not improved."""
_CLOSE = 0.125
"""In variances of one residual: the gain from a step of half a standard error."""
_NEARLY_FLAT = 0.1
"""As `inference.FLAT`, for a standard error of ten sizes."""
_NEAR = 0.1
"""In the coordinates' sizes. The surrogate cannot carry a Jacobian farther."""
_OTHER_SEEDS = 8
"""Their variance gives a deviation to about 25%."""


class Verification:
    """`inference` is from the last Jacobian that was measured or carried to the search's centre."""

    def __init__(self, search: Search, region: Region, stated_noise: float | None, *, seeded: bool) -> None:
        self._search, self._region, self._stated_noise = search, region, stated_noise
        self._misfit, self._space = search.misfit, search.misfit.space
        self._measurement: Measurement | None = None
        self._needs_seeds, self._shifts = seeded, np.empty((0, search.outputs.size))
        self._failed_checks, self._checked_cost = 0, np.inf
        self._may_carry = False
        self._first = search.surrogate, search.size
        self.is_measuring = False
        self.inference: Inference | None = None

    @property
    def is_complete(self) -> bool:
        """Whether runs have succeeded along every axis."""
        return (
            self.inference is not None
            and self._measurement is not None
            and not self._measurement.unmeasured.any()
        )

    def begin(self) -> None:
        """At the search's centre. Sets `inference`, or else `is_measuring`."""
        self.inference = self._carried()
        if self.inference is None:
            region = Region.of(replace(self._region.domain, x=self._space.vector(self._search.centre)))
            self._measurement = Measurement(self._search, region, self._stated_noise)
            self.is_measuring = True

    def propose(self) -> Points:
        assert self._measurement is not None
        points = self._measurement.propose()
        if not self._needs_seeds:
            return points
        seeds = (points.seed[0] + 1 + np.arange(_OTHER_SEEDS)) % SEEDS
        centres = np.tile(self._space.vector(self._search.centre), (_OTHER_SEEDS, 1))
        return Points.join([points, Points.whole(centres, seeds)])

    def absorb(self, table: Floats) -> None:
        measurement, search = self._measurement, self._search
        assert measurement is not None
        if self._needs_seeds:
            table, runs = table[:-_OTHER_SEEDS], np.vstack([search.outputs, table[-_OTHER_SEEDS:]])
            runs = runs[self._misfit.ran(runs)]
            self._shifts = np.nan_to_num(runs - runs.mean(axis=0)) / np.sqrt(max(len(runs) - 1, 1))
            self._needs_seeds = False
        ran = self._misfit.ran(table[: len(measurement.points)])
        search.samples.add(measurement.points[ran], table[: ran.size][ran])
        measurement.absorb(table)
        search.set_noise(measurement.noise)
        self.inference, self._may_carry = self._infer(measurement, measurement.jacobian), True
        is_worthwhile = self.inference.is_near_optimal or bool(measurement.unmeasured.any())
        self.is_measuring = is_worthwhile and measurement.refine(self.inference)

    def verdict(self, had_effect: Bools, leapt: Bools) -> Verdict | None:
        """None if the search should go on, with the step of `inference`.

        A parameter that has `leapt` off one plateau, and is undetermined again, is on another.
        """
        search, inference = self._search, self.inference
        assert inference is not None
        close = _CLOSE * min(self._misfit.scale**2, search.cost)
        tolerance = negligible = search.negligible(inference.slopes)
        has_gained = search.cost < self._checked_cost - close - negligible
        if self._failed_checks == 1 and has_gained:
            tolerance += 2 * close
        elif self._failed_checks:
            # Steps have been tried in vain. Settle for one standard error, and allow for noise that is alike
            # in all outputs, as a solver's is.
            tolerance += 4 * close + float(self._misfit.norm(inference.noise)) ** 2
        # Where two terms merge, a slope vanishes at the optimum, and a linear model keeps promising.
        is_singular = self._failed_checks > 1 and not inference.is_optimal(tolerance)
        if is_singular:
            self.inference = inference = inference.without_flat(_NEARLY_FLAT)
        if inference.is_optimal(tolerance) and self.is_complete:
            is_doubtful = is_singular or bool((leapt & inference.undetermined).any())
            is_doubtful = is_doubtful or has_degenerated(inference, *self._first, had_effect)
            return verdicts.at_optimum(inference, is_doubtful, negligible)
        # Far from the optimum, a step that gains is the search's ordinary work.
        self._failed_checks = 0 if has_gained and not inference.is_near_optimal else self._failed_checks + 1
        self._checked_cost, self._may_carry = search.cost, has_gained
        if self._failed_checks <= _CHECKS:
            return None
        return verdicts.FENCED_IN if search.met_failures else verdicts.STALLED

    def _carried(self) -> Inference | None:
        """From the last measurement, if the search has moved so little since that it still serves."""
        measurement, search = self._measurement, self._search
        if measurement is None or not self._may_carry:
            return None
        back = (measurement.centre - search.centre) / search.size
        change = (search.surrogate.slope - search.surrogate.jacobian(back)) / search.size
        if not np.isfinite(change).all() or abs(back).max() > _NEAR:
            return None
        # Half of the surrogate's correction is taken for its error.
        parts = self._infer(measurement, measurement.jacobian).decomposition
        if (
            np.hypot.reduce(change / 2 @ parts.directions) > np.maximum(parts.strength / ACCURATE, 0.5)
        ).any():
            return None
        matrix = measurement.jacobian.matrix.copy()
        matrix[self._misfit.rows] += change / self._misfit.weights[:, None]
        return self._infer(measurement, Jacobian(matrix, measurement.jacobian.error).with_error(change / 2))

    def _infer(self, measurement: Measurement, jacobian: Jacobian) -> Inference:
        point, size, outputs = (
            self._search.centre,
            self._search.sizes.widest(self._search.centre),
            self._search.outputs,
        )
        noise, bend = measurement.noise, measurement.bend
        return Inference(self._misfit, self._space, point, size, outputs, jacobian, noise, bend, self._shifts)
