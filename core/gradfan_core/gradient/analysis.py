"""Reads the noise, the slopes and their faults from everything evaluated so far."""

from functools import cached_property

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.breaks import Breaks, find_breaks
from gradfan_core.gradient.lines import Lines
from gradfan_core.gradient.noise import TILT, Noise, as_lower_limit, weigh_noise
from gradfan_core.gradient.readings import Probes
from gradfan_core.gradient.rounding import Rounding
from gradfan_core.gradient.slopes import Slopes, fit_slopes
from gradfan_core.gradient.survey import Survey

ROUGH = 0.015
"""Scatter above this share of a line's variation is more likely a feature of f than its noise."""


class Analysis:
    """Arrays have shape (k,) for outputs and (k, n) for lines. Each is worked out when first needed."""

    def __init__(self, survey: Survey, probes: Probes) -> None:
        self.survey, self.probes = survey, probes
        offsets, self.values = survey.points()
        self.offsets = np.where(np.abs(offsets) <= survey.horizon[:, None] * 1.001, offsets, np.nan)
        self.stated = survey.task.stated_noise(len(self.values))
        seen = [self.values.reshape(len(self.values), -1), *(probe.values for probe in probes.wide)]
        moves = offsets if probes.fine is None else np.column_stack([offsets, probes.fine.step])
        rounding = Rounding.read(np.concatenate(seen, axis=1), survey.task.region.x[:, None] + moves)
        near = self.values if probes.fine is None else probes.fine.values
        sizes = np.fmax.reduce(np.abs(near), axis=-1).reshape(len(near), -1)
        # The noise that rounding alone causes near x.
        self.floor = rounding.noise(np.nan_to_num(np.fmin.reduce(np.where(sizes > 0, sizes, np.nan), axis=1)))
        self.readings = probes.read(rounding, self.floor, self.stated)

    @cached_property
    def lines(self) -> Lines:
        return self._axis_lines(self.offsets)

    @cached_property
    def near(self) -> Lines:
        """The lines without points far beyond the stencil, next to which the stencil's are as good as one."""
        far = np.abs(self.offsets) > 4 * self.survey.reach[:, None]
        return self._axis_lines(np.where(far, np.nan, self.offsets)) if far.any() else self.lines

    @cached_property
    def breaks(self) -> Breaks:
        return find_breaks(self.near)

    @cached_property
    def measured(self) -> Noise:
        """The noise that the values show, whatever was stated."""
        probed = self.probes.fine is not None or bool(self.probes.wide)
        tolerant = probed or self.lines.shape[1] > 1
        evidence = weigh_noise(self.lines, self.floor, skip=self.breaks.evident, tolerant=tolerant)
        evidence[self.zoomed] = 0  # What scatters along the axes may be more of the fine structure.
        if self.probes.fine is not None:
            evidence += as_lower_limit(self.readings.fine_evidence)
        if self.probes.wide:
            evidence += self.readings.wide_evidence[self.probes.level, np.arange(len(evidence))]
        # With nothing to go by but broken lines, what their pieces leave is the noise.
        evidence[~evidence.any(axis=1), 1:] = -np.inf
        return Noise.of(evidence if probed else evidence + TILT, self.floor)

    @property
    def zoomed(self) -> Bools:
        """The outputs that are smooth only very near x."""
        return np.broadcast_to(self.probes.level, self.floor.shape) > 0

    @property
    def measurable(self) -> bool:
        return self.probes.fine is not None or bool((self.lines.count > 3).any())

    @cached_property
    def understated(self) -> Bools:
        return self.measurable & (self.measured.lower > 1.5 * np.maximum(self.stated, self.floor))

    @cached_property
    def noise(self) -> Floats:
        """The noise that error bars are drawn with."""
        believed = ~np.isnan(self.stated) & ~self.understated & (self.stated > 0)
        return np.where(believed, np.maximum(self.stated, self.floor), self.measured.cautious)

    @cached_property
    def slopes(self) -> Slopes:
        return fit_slopes(self.lines, self.noise)

    @cached_property
    def broken(self) -> Bools:
        return self.breaks.beyond(self.noise[:, None] * self.near.loudness)

    @cached_property
    def rough(self) -> Bools:
        """Lines that neither a smooth curve nor the other lines' noise explains."""
        lines, own = self.lines, self.slopes.noise
        odd = own > 5 * np.fmax(self.noise[:, None], lines.floor)
        share = lines.extent / lines.scale
        variation = np.fmax.reduce(lines.variation / share, axis=1, keepdims=True) * share
        structure = self.zoomed[:, None] & (own > 1e-6 * lines.variation)
        feature = self.broken & self.breaks.large
        rough: Bools = feature | (odd & ((own * lines.loudness > ROUGH * variation) | structure))
        return rough

    @cached_property
    def jumps(self) -> Floats:
        """The size of noise that wide steps show and fine ones do not, as from an adaptive solver; or 0."""
        if self.probes.fine is None:
            return np.zeros_like(self.floor)
        own = np.where(self.rough | (self.slopes.noise < 5 * self.lines.floor), 0, self.slopes.noise)
        size = np.fmax(self.measured.typical, np.fmax.reduce(own, axis=1) / 2)
        if self.probes.wide:
            # A short stencil may lie within one patch, and then only the wide probe has met the jumps.
            wide = self.readings.wide_noise(0)
            met = ~self.zoomed & (wide > 1e-9 * self.readings.wide[0].variation[:, 0])
            size = np.fmax(size, np.where(met, wide, 0))
        return np.where(self.readings.beyond_fine(size), size, 0)

    def _axis_lines(self, offsets: Floats) -> Lines:
        farthest = np.abs(self.survey.task.region.x) + np.fmax.reduce(np.abs(offsets), axis=1)
        grain = np.spacing(np.minimum(farthest, 1e308))
        rounding = self.readings.rounding.noise(self.values)
        return Lines(offsets, self.values, self.readings.size, rounding, self.survey.scale, grain)
