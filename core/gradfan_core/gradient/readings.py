"""What the probes show of the noise, before the points along the axes are counted."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints
from gradfan_core.gradient.breaks import find_breaks
from gradfan_core.gradient.lines import Lines
from gradfan_core.gradient.noise import Noise, as_lower_limit, weigh_noise
from gradfan_core.gradient.probe import Probe
from gradfan_core.gradient.rounding import Rounding

_APART = 20
"""Two readings of the noise differ in kind, and not by chance, if one is this many times the other."""


@dataclass
class Probes:
    """`wide` runs from the widest to the narrowest, and `level` says which to believe for each output.

    `ripples` is the height of fine structure that is slight enough to be numerical error, or 0.
    """

    fine: Probe | None = None
    wide: list[Probe] = field(default_factory=list)
    level: Ints | int = 0
    ripples: Floats = field(default_factory=lambda: np.zeros(1))
    _last: "Readings | None" = None

    def read(self, rounding: Rounding, floor: Floats, stated: Floats) -> "Readings":
        """Later rounds seldom change what the probes show, so the last readings are kept."""
        last = self._last
        if last is None or len(last.wide_probes) != len(self.wide) or not np.array_equal(last.floor, floor):
            last = self._last = Readings(self.fine, tuple(self.wide), rounding, floor, stated)
        return last


@dataclass(frozen=True, eq=False)
class Readings:
    """Arrays have shape (k,). Each is worked out when first needed. The fine ones need a fine probe."""

    fine_probe: Probe | None
    wide_probes: tuple[Probe, ...]
    rounding: Rounding
    floor: Floats
    stated: Floats

    @cached_property
    def fine(self) -> Lines:
        assert self.fine_probe is not None
        return self._lines(self.fine_probe, None)

    @cached_property
    def fine_evidence(self) -> Floats:
        return weigh_noise(self.fine, self.floor)

    @cached_property
    def fine_noise(self) -> Noise:
        return Noise.of(self.fine_evidence, self.floor)

    @cached_property
    def size(self) -> Floats:
        """The size of a value above which its noise is taken to grow with it."""
        if self.fine_probe is None:
            return np.full(self.floor.size, np.inf)
        near = np.fmax.reduce(np.abs(self.fine_probe.values), axis=1)
        size: Floats = np.fmax(np.maximum(near, 1e4 * self.fine_noise.typical), 1e15 * self.stated)
        return size

    @cached_property
    def wide(self) -> list[Lines]:
        return [self._lines(probe, self.size) for probe in self.wide_probes]

    @cached_property
    def wide_evidence(self) -> Floats:
        """Shape (probes, k, levels). A probe that crosses a feature of f itself says nothing of noise."""
        evidence = []
        for lines in self.wide:
            breaks = find_breaks(lines)
            evidence.append(weigh_noise(lines, self.floor, skip=(breaks.contrast > 30) & breaks.large))
        return np.array(evidence)

    def wide_noise(self, index: int) -> Floats:
        """The noise that one wide probe shows, given the fine one."""
        return Noise.of(as_lower_limit(self.fine_evidence) + self.wide_evidence[index], self.floor).typical

    def beyond_fine(self, noise: Floats) -> Bools:
        """Whether neither the fine probe nor rounding in a long calculation explains so much noise."""
        return noise > np.maximum(_APART * self.fine_noise.cautious, 1e-12 * self.size)

    def _lines(self, probe: Probe, size: Floats | None) -> Lines:
        values, scale = probe.values[:, None], np.array([probe.nodes.max() / probe.width])
        return Lines(probe.nodes[None], values, size, self.rounding.noise(values), scale, np.full(1, 1e-15))
