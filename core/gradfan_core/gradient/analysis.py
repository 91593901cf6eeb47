"""Reads the noise, the slopes and their faults from everything evaluated so far."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.breaks import Breaks, find_breaks
from gradfan_core.gradient.lines import Lines
from gradfan_core.gradient.noise import TILT, Noise, as_lower_limit, weigh_noise
from gradfan_core.gradient.probe import Probe
from gradfan_core.gradient.rounding import Rounding
from gradfan_core.gradient.slopes import Slopes, fit_slopes
from gradfan_core.gradient.survey import Survey

ROUGH = 0.015
"""Scatter above this share of a line's variation is more likely a feature of f than its noise."""
_APART = 20
"""Two readings of the noise differ in kind, and not by chance, if one is this many times the other."""


@dataclass
class Probes:
    """`wide` runs from the widest to the narrowest, and `level` says which to believe for each output."""

    fine: Probe | None = None
    wide: list[Probe] = field(default_factory=list)
    level: Ints | int = 0


class Analysis:
    """Arrays have shape (k,) for outputs and (k, n) for lines. Each is worked out when first needed."""

    def __init__(self, survey: Survey, probes: Probes) -> None:
        self.survey, self.probes = survey, probes
        offsets, self.values = survey.points()
        self.offsets = np.where(np.abs(offsets) <= survey.horizon[:, None] * 1.001, offsets, np.nan)
        self.stated = survey.task.stated_noise(len(self.values))
        seen = [self.values.reshape(len(self.values), -1), *(probe.values for probe in probes.wide)]
        moves = offsets if probes.fine is None else np.column_stack([offsets, probes.fine.step])
        self.rounding = Rounding.read(np.concatenate(seen, axis=1), survey.task.region.x[:, None] + moves)

    @cached_property
    def fine(self) -> Lines | None:
        probe = self.probes.fine
        if probe is None or np.count_nonzero(~np.isnan(probe.values[0])) < 4:
            return None
        return self._lines(probe.nodes[None], probe.values[:, None], probe.nodes[-1:] / probe.width, None)

    @cached_property
    def fine_evidence(self) -> Floats | None:
        return None if self.fine is None else weigh_noise(self.fine, self.floor)

    @cached_property
    def fine_noise(self) -> Noise | None:
        return None if self.fine_evidence is None else Noise.of(self.fine_evidence, self.floor)

    @cached_property
    def size(self) -> Floats | None:
        """The size of a value above which its noise is taken to grow with it. None if it is not."""
        if self.fine is None or self.probes.fine is None:
            return None
        near = np.fmax.reduce(np.abs(self.probes.fine.values), axis=1)
        assert self.fine_noise is not None
        size: Floats = np.fmax(np.maximum(near, 1e4 * self.fine_noise.typical), 1e15 * self.stated)
        return size

    @cached_property
    def floor(self) -> Floats:
        """The noise that rounding alone causes near x."""
        near = self.values if self.fine is None or self.probes.fine is None else self.probes.fine.values
        sizes = np.fmax.reduce(np.abs(near), axis=-1).reshape(len(near), -1)
        return self.rounding.noise(np.nan_to_num(np.fmin.reduce(np.where(sizes > 0, sizes, np.nan), axis=1)))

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
    def wide(self) -> list[Lines]:
        return [
            self._lines(p.nodes[None], p.values[:, None], np.array([p.nodes.max() / p.width]), self.size)
            for p in self.probes.wide
        ]

    @cached_property
    def wide_evidence(self) -> Floats:
        """Shape (probes, k, levels). A probe that crosses a feature of f itself says nothing of noise."""
        evidence = []
        for lines in self.wide:
            breaks = find_breaks(lines)
            feature = (breaks.contrast > 30) & ((breaks.kink > 0.05) | (breaks.jump > 0.3))
            evidence.append(weigh_noise(lines, self.floor, skip=feature))
        return np.array(evidence)

    @cached_property
    def measured(self) -> Noise:
        """The noise that the values show, whatever was stated."""
        probed = self.fine_evidence is not None or bool(self.wide)
        tolerant = probed or self.lines.shape[1] > 1
        evidence = weigh_noise(self.lines, self.floor, skip=self.breaks.evident, tolerant=tolerant)
        if self.fine_evidence is not None:
            evidence += as_lower_limit(self.fine_evidence)
        if self.wide:
            evidence += self.wide_evidence[self.probes.level, np.arange(len(evidence))]
        # With nothing to go by but broken lines, what their pieces leave is the noise.
        evidence[~evidence.any(axis=1), 1:] = -np.inf
        return Noise.of(evidence if probed else evidence + TILT, self.floor)

    @property
    def measurable(self) -> bool:
        return self.fine is not None or bool((self.lines.count > 3).any())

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
        feature = self.broken & ((self.breaks.kink > 0.05) | (self.breaks.jump > 0.3))
        rough: Bools = feature | (odd & (own * lines.loudness > ROUGH * variation))
        return rough

    @cached_property
    def jumps(self) -> Floats:
        """The size of noise that wide steps show and fine ones do not, as from an adaptive solver; or 0."""
        if self.fine is None or self.fine_noise is None:
            return np.zeros_like(self.floor)
        own = np.where(self.rough | (self.slopes.noise < 5 * self.lines.floor), 0, self.slopes.noise)
        size = np.fmax(self.measured.typical, np.fmax.reduce(own, axis=1) / 2)
        return np.where(self.beyond_fine(size), size, 0)

    def wide_noise(self, index: int) -> Floats:
        """The noise that one wide probe shows, given the fine one."""
        assert self.fine_evidence is not None
        return Noise.of(as_lower_limit(self.fine_evidence) + self.wide_evidence[index], self.floor).typical

    def beyond_fine(self, noise: Floats) -> Bools:
        """Whether neither the fine probe nor rounding in a long calculation explains so much noise."""
        assert self.fine_noise is not None
        assert self.size is not None
        return noise > np.maximum(_APART * self.fine_noise.cautious, 1e-12 * self.size)

    def _axis_lines(self, offsets: Floats) -> Lines:
        farthest = np.abs(self.survey.task.region.x) + np.fmax.reduce(np.abs(offsets), axis=1)
        return self._lines(
            offsets, self.values, self.survey.scale, self.size, np.spacing(np.minimum(farthest, 1e308))
        )

    def _lines(
        self, offsets: Floats, values: Floats, scale: Floats, size: Floats | None, grain: Floats | None = None
    ) -> Lines:
        gains = np.ones_like(values)
        if size is not None:
            # Powers of two, so that many lines share a model.
            gains = np.exp2(np.round(np.log2(np.clip(np.abs(values) / size[:, None, None], 1, 1e30))))
        precision = np.full(1, 1e-15) if grain is None else grain
        return Lines(offsets, values, gains, self.rounding.noise(values), scale, precision)
