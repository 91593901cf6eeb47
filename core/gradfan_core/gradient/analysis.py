"""What the samples say of some of the outputs: each axis's slope, its error budget, and what is amiss."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints, median, variation
from gradfan_core.estimation.discontinuities import SHAPELESS, SLIGHT
from gradfan_core.estimation.error_budget import ErrorBudget, discrepancy, solver_bias
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.rounding import arithmetic_noise
from gradfan_core.estimation.slopes import NOISIER, estimate_slopes
from gradfan_core.estimation.subsets import FEWEST
from gradfan_core.gradient.differences import Differences
from gradfan_core.gradient.inheritance import Inheritance

POOR = 0.01
"""An error above this share of an output's largest scaled derivative is one that its user would mind."""
NUMERICAL = 1e-3
"""Jumps below this share of an output's response are numerical error: it is the loosest usual tolerance."""
LEAST_JUMP = 1e-11
"""Jumps below this share are the rounding of a long computation."""
SELF_CHECKED = 7
"""Points on an axis that leave enough residuals to show their own noise and curvature."""
FAR_NOISIER = NOISIER**3
_STATED_FREEDOM = 30.0
_SELECTION = 1.15
"""Steps that were chosen where the curve looked mildest make a long line's interval too narrow by this
factor. Calibrated on the scoreboard at seed 0."""


class Analysis:
    """Arrays are (outputs, axes), or (outputs, 1). `outputs` are the positions of those analysed."""

    def __init__(self, samples: Differences, outputs: Ints, draws: bool = True) -> None:
        assert samples.evaluations.shape is not None
        self.samples, self.outputs = samples, outputs
        self.stated = samples.task.stated_noise(samples.evaluations.shape)[outputs]
        self.inherited = Inheritance.of(samples, outputs)
        self.lines, self.runs, self.rounding = self._gather()
        self.slopes = estimate_slopes(self.lines, draws)

        n = samples.size.size
        self.fit, self.roughness = self.slopes.fit[:, :n], self.slopes.roughness[:, :n]
        self.values = np.where(self.slopes.kept, self.lines.values, np.nan)[:, :n]
        self.steps = np.where(np.isnan(self.values), np.nan, self.lines.offsets[:n])
        self.count: Ints = self.slopes.kept[:, :n].sum(axis=2)
        # The slope of a chord is f′ + c₂·(t₁ + t₂), and only an earlier gradient can know c₂.
        bend = np.nan_to_num(self.inherited.curvature) * np.nansum(self.steps, axis=2)
        self.slope: Floats = self.fit.slope - np.where(self.count == 2, bend, 0)

    @cached_property
    def response(self) -> Floats:
        """How much each output changes over the size of the parameter that matters most to it."""
        change = np.fmax(np.abs(self.slope), self.fit.half_width / 2) * self.samples.size
        response: Floats = np.fmax.reduce(change, axis=1, keepdims=True)
        return response

    def relative(self, slopes: Floats) -> Floats:
        return slopes * self.samples.size / self.response

    @cached_property
    def flat(self) -> Bools:
        # One short step on an axis that is known to respond changes nothing only by chance.
        telling = self.count > 1 + (np.abs(self.inherited.gradient) > 0)
        flat: Bools = (variation(self.lines.values[:, : self.count.shape[1]]) == 0) & telling
        return flat

    @cached_property
    def gap(self) -> Floats:
        """The distance to a rival slope. In an output with ripples, every narrow feature may be one."""
        roughness = self.roughness
        rippled = (roughness.narrow & (roughness.gap > 0)).any(axis=1, keepdims=True)
        return np.where(
            rippled & roughness.narrow, np.fmax(roughness.gap, roughness.difference), roughness.gap
        )

    @cached_property
    def budget(self) -> ErrorBudget:
        trend = np.maximum(np.maximum(self.gap, self.overstep), self.ripples)
        solver = solver_bias(self.jumps, self.response, self.samples.size)
        chosen = self.samples.task.tuned & (self.count >= SELF_CHECKED)
        budget = ErrorBudget.of(self.fit, np.where(chosen, _SELECTION, 1), trend, solver)
        return replace(budget, truncation=np.hypot(budget.truncation, self.contradiction))

    @cached_property
    def extent(self) -> Floats:
        """The widest step along each line whose run succeeded."""
        widest: Floats = np.fmax.reduce(np.abs(self.lines.offsets + 0 * self.lines.values), axis=2)
        return widest

    @property
    def wide_probes(self) -> list[tuple[int, Floats]]:
        return self._probes(fine=False)

    @cached_property
    def short_sighted(self) -> Bools:
        """Entries whose steps stop short of a jump that a wide probe met, which may lie on their axis."""
        short, roughness = np.zeros_like(self.flat), self.slopes.roughness
        for row, direction in self.wide_probes:
            beyond = self.extent[:, : direction.size] < roughness.obstacle[:, row, None] * np.abs(direction)
            short |= beyond & roughness.recurrent[:, row, None]
        clear: Bools = np.isinf(self.roughness.obstacle) & self.samples.task.sequential
        return short & clear

    @cached_property
    def contradiction(self) -> Floats:
        """The error that a wide probe reveals, laid in full on each axis that cannot clear itself."""
        error = np.zeros_like(self.slope)
        for row, direction in self.wide_probes:
            probe = self.slopes.fit[:, row]
            gap = discrepancy(self.slope, self.fit.half_width, probe, direction)[:, None]
            gap = np.where(
                self.short_sighted, np.fmax(gap, probe.half_width[:, None]), gap * (self.count < SELF_CHECKED)
            )
            # A probe that strides over a narrow feature has no slope to compare.
            gap = np.where(self.roughness.narrow.any(axis=1, keepdims=True) & ~self.short_sighted, 0, gap)
            error = np.fmax(error, np.where(direction != 0, gap / np.abs(direction), 0))
        return error

    @cached_property
    def fine_noise(self) -> Floats:
        """The most that the noise is along the fine probe. NaN without one, or if the values tie."""
        fine = self.lines.fine
        stuck = (np.diff(self.lines.values[:, fine], axis=2) == 0).any(axis=2)
        noise = np.where(
            stuck | (self.slopes.kept[:, fine].sum(axis=2) < FEWEST), np.nan, self.slopes.fit.noise[:, fine]
        )
        least: Floats = np.fmin.reduce(noise, axis=1, keepdims=True, initial=np.nan)
        return least

    @property
    def scatter(self) -> Floats:
        """A lower limit on what the curve leaves unexplained along each axis."""
        return self._line_scatter[:, : self.slope.shape[1]]

    @property
    def rough(self) -> Bools:
        """Axes that scatter far more than the values do close to x, so that it is structure and not noise."""
        return self._rough_lines[:, : self.slope.shape[1]]

    @cached_property
    def _line_scatter(self) -> Floats:
        fit = self.slopes.fit
        known = (fit.freedom >= 2) & (variation(self.lines.values) > 0)
        return np.where(known, Noise(fit.noise, fit.freedom).lower, 0)

    @cached_property
    def _rough_lines(self) -> Bools:
        # Rounding to significant digits grows with the value.
        sizes = np.where(self.slopes.kept, np.abs(self.lines.values), np.nan)
        typical = median(sizes.reshape(len(sizes), -1))[:, None]
        growth = np.fmax(np.fmax.reduce(sizes, axis=2) / np.where(typical > 0, typical, np.nan), 1)
        floor = np.fmax(self.lines.floor[:, None] * growth, arithmetic_noise(sizes))
        rough: Bools = self._line_scatter > FAR_NOISIER * np.fmax(self.fine_noise, floor)
        return rough

    @cached_property
    def jumps(self) -> Floats:
        """The deviation of the jumps between smooth patches, as an adaptive solver makes, or 0."""
        if not self.lines.fine.any():
            usual = np.isnan(self.inherited.axis_noise)
            return np.nan_to_num(self.inherited.solver)[:, None] * (~usual | usual.all(axis=1, keepdims=True))
        n, roughness, fit = self.slope.shape[1], self.slopes.roughness, self.slopes.fit
        cut = roughness.broken | roughness.recurrent & self.lines.probe
        cut &= roughness.scatter > FAR_NOISIER * self.lines.floor[:, None]
        seen = np.where(cut, roughness.scatter, np.where(self._rough_lines, fit.noise, 0))
        # A probe that shows no clear trend may have stridden over a narrow feature instead.
        seen[:, n:] *= seen[:, n:] < SLIGHT * variation(self.lines.values[:, n:])
        # Larger jumps are the model's own.
        numerical = (seen > LEAST_JUMP * self.response) & (
            seen < np.where(cut, NUMERICAL, POOR) * self.response
        )
        seen = np.where(
            numerical & ~np.isnan(self.fine_noise) & ~roughness.narrow & ~self.lines.fine, seen, 0
        )
        own, probed = seen[:, :n], seen[:, n:].max(axis=1, keepdims=True)
        # Unless one axis alone accounts for what the probe met, the solver is behind every axis.
        alone = ((own > 0).sum(axis=1, keepdims=True) < 2) & (
            NOISIER**2 * roughness.scatter[:, :n].max(axis=1, keepdims=True) > probed
        )
        # Where the axes show outliers too large for a solver's, and no jump, the probe met outliers too.
        gross = self.roughness.outliers.any(axis=2) & (self.roughness.scatter > NUMERICAL * self.response)
        alone |= gross.any() & (own == 0).all(axis=1, keepdims=True)
        shared = np.where(alone | self.flat, 0, np.where(probed > 0, probed, own.max(axis=1, keepdims=True)))
        return np.where(self.ripples > 0, 0, np.where(own > 0, own, shared))

    @cached_property
    def local_departure(self) -> Floats:
        """The slope that scattered axes may miss, where the fine probe is smooth and disagrees."""
        missed = np.zeros_like(self.slope)
        for row, direction in self._probes(fine=True):
            gap = discrepancy(self.slope, self.fit.half_width, self.slopes.fit[:, row], direction)
            missed = np.where(direction != 0, gap[:, None] / np.abs(direction), 0)
        scattered = self.scatter > NOISIER * np.fmax(self.fine_noise, self.lines.floor[:, None])
        return np.where(scattered & ~self.roughness.recurrent & (self.relative(missed) > POOR), missed, 0)

    @cached_property
    def ripples(self) -> Floats:
        """That departure where the fine probe also bends sharply, as a solver's patch does not."""
        sharp = np.zeros(len(self.slope), dtype=bool)
        for row, direction in self._probes(fine=True):
            fine = self.slopes.fit[:, row]
            gentle = np.nansum(np.abs(self.fit.curvature) * direction**2, axis=1) + self.response[:, 0]
            bend = np.abs(fine.curvature) - fine.curvature_error + np.abs(fine.third) * self.extent[:, row]
            sharp = bend > FAR_NOISIER * gentle
        return np.where(sharp[:, None], self.local_departure, 0)

    @cached_property
    def unresolved(self) -> Bools:
        """Lines so unlike a smooth curve, and so much rougher than others, that they say nothing of f′(x)."""
        others = np.fmin.reduce(np.where(self.flat | (self.count <= FEWEST), np.nan, self.fit.noise), axis=1)
        quiet = np.fmax(np.fmin(self.fine_noise, others[:, None]), self.lines.floor[:, None])
        shapeless = self.scatter > SHAPELESS / 2 * variation(self.values)
        unsure = (np.abs(self.slope) < 2 * self.fit.half_width) & (self.relative(self.fit.half_width) > POOR)
        shapeless &= (variation(self.values) > 0) & (self.count >= FEWEST)
        unresolved: Bools = (
            shapeless & unsure & (self.scatter > FAR_NOISIER * quiet) & ~self.roughness.recurrent
        )
        return unresolved

    @cached_property
    def overstep(self) -> Floats:
        """Where given steps go far beyond the parameter's size, the slope that their scatter may hide."""
        size = np.maximum(self.samples.size, 1)
        extent = self.extent[:, : size.size]
        scatter = np.hypot(self.roughness.scatter, np.abs(self.fit.third) * extent**3)
        unexplained = scatter > FAR_NOISIER * self.lines.floor[:, None]
        return np.where(~self.samples.task.tuned & (extent > 2 * size) & unexplained, 4 * scatter / size, 0)

    def _probes(self, fine: bool) -> list[tuple[int, Floats]]:
        """The line and the direction of each."""
        probes = enumerate(self.samples.probes, self.samples.size.size)
        return [(row, probe.direction) for row, (probe, _) in probes if probe.fine == fine]

    def _gather(self) -> tuple[Lines, Ints, Floats]:
        """The lines, the run at each of their points, and the noise that the digits alone show."""
        samples, inherited = self.samples, self.inherited
        sampled = samples.lines().sorted()
        n, probes = samples.size.size, [probe for probe, _ in samples.probes]
        values = samples.evaluations.values(sampled.runs, self.outputs)
        size = np.append(samples.size, np.ones(len(probes)))
        lines = Lines.of(sampled.offsets, values, size, samples.region.x[:, None] + samples.axes.offsets)
        stated = Noise(np.maximum(self.stated, lines.floor), _STATED_FREEDOM * ~np.isnan(self.stated))
        curvature, third = inherited.sizes_along(probes)
        informed = replace(
            lines,
            probe=np.arange(size.size) >= n,
            fine=np.array([False] * n + [probe.fine for probe in probes]),
            floor=np.fmax(lines.floor, self.stated),
            hint=stated.supported_by(inherited.noise),
            line_floor=inherited.noise_along(probes),
            curvature_size=curvature,
            third_size=third,
            directions=np.array([np.pad(probe.direction, (0, len(probes))) for probe in probes]),
        )
        return informed, sampled.runs, lines.floor
