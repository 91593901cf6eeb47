"""Tells noise from fine structure, where a function is smooth at the finest steps and rough at wide ones.

A probe is repeated ever closer to x. Noise fades or vanishes, and what it leaves bends no faster than the
function did. An oscillation or a nearby pole gives way to a smooth curve that bends sharply enough to have
caused the roughness, and the derivative is then that curve's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from gradfan_core.arrays import Bools, Floats
from gradfan_core.gradient.analysis import ROUGH, Analysis
from gradfan_core.gradient.ledger import Rounds
from gradfan_core.gradient.probe import WIDE, WIDE_WIDTH, Probe
from gradfan_core.gradient.slopes import fit_slopes

_ZOOMS = (10, 100, 1e3, 1e4, 1e6, 1e8)
_RIPPLES = 2e-5, 2e-4
"""Height over slope, as a share of the scale. Shorter ripples are noise. Solvers make longer ones, so those
are looked into only if they change the slope by much.
"""
_WAVE = 0.02
"""A wave that one probe cannot follow still bends the next by this share of its height."""


@dataclass(frozen=True, eq=False)
class _View:
    """What one probe shows of each output. `bend` is the most that it strays from a straight line."""

    width: float
    noise: Floats
    bend: Floats
    terms: Floats
    clean: Bools

    def explains(self, wider: "_View") -> Bools:
        ratio = wider.width / self.width
        carried_out: Floats = ratio**2 * self.terms[2] + ratio**3 * self.terms[3]
        # Near a pole the wider view has no limit, but the bend would have overtaken the slope within it.
        turns = carried_out > np.maximum(ratio * self.terms[1], wider.bend / 10)
        explains: Bools = (self.bend > 10 * self.noise) & (turns | (carried_out > 8 * wider.bend))
        return explains

    def steeper(self, wider: "_View") -> Bools:
        """Whether its slope, kept up, would leave the wider view's values far behind."""
        rise = self.terms[1] * wider.width / self.width
        steeper: Bools = (self.terms[1] > 20 * self.noise) & (rise > 1.5 * (wider.terms[1] + wider.bend))
        return steeper

    def continues(self, wider: "_View") -> Bools:
        """Whether it is a smooth piece of the very waves that the wider view showed as scatter."""
        continues: Bools = self.bend > np.maximum(10 * self.noise, _WAVE * wider.noise)
        return continues


def zoom_in(analysis: Analysis, budget: float) -> Rounds[float]:
    """Sets which probe to believe for each output, and returns how many times finer the structure is."""
    survey, probes, region = analysis.survey, analysis.probes, analysis.survey.task.region
    if probes.fine is None or not probes.wide:
        return 1.0
    widest = wider = _view(analysis, 0)
    suspect = ~wider.clean
    if suspect.any():
        suspect &= (widest.noise > ROUGH * _variation(analysis)) | _rippled(analysis, widest)
    probes.level = np.zeros(suspect.size, dtype=np.int64)
    explained = np.zeros_like(suspect)
    # No usable solver errs by a good part of the value itself, as a pole or a peak does.
    size = np.fmax.reduce(np.abs(probes.wide[0].values), axis=1)
    proven = widest.noise > 0.1 * size
    for index, zoom in enumerate(_ZOOMS, start=1):
        affordable = index * WIDE.size <= budget and WIDE_WIDTH / zoom > 10 * probes.fine.width
        probe = Probe.plan(region, WIDE, WIDE_WIDTH / zoom) if suspect.any() and affordable else None
        if probe is None:
            break
        values = yield from survey.ledger.run(probe.points(region), survey.task.least_cost)
        probes.wide.append(probe.with_values(values, survey.centre))
        view = _view(Analysis(survey, probes), index)
        explained |= view.explains(wider) | view.steeper(widest)
        proven |= view.continues(wider)
        probes.level[suspect & view.clean & explained & proven] = index
        suspect &= ~view.clean & (explained | (view.noise > wider.noise / 3) | np.isnan(values[0]).any())
        wider = view
    if probes.level.any():
        slight = widest.noise < np.minimum(0.01 * size, 0.15 * _variation(analysis))
        probes.ripples = np.where((probes.level > 0) & slight, widest.noise, 0)
    return (1.0, *_ZOOMS)[probes.level.max()]


def _view(analysis: Analysis, index: int) -> _View:
    probe, noise = analysis.probes.wide[index], analysis.readings.wide_noise(index)
    good = ~np.isnan(probe.values[0])
    nodes, values = probe.nodes[good] / probe.nodes.max(), probe.values[:, good]
    terms, bend = np.zeros((4, len(values))), np.zeros(len(values))
    clean = ~analysis.readings.beyond_fine(noise)
    wary = index > 0 or not good.all()
    if good.sum() > 4 and (wary or not clean.all()):
        unit = np.abs(values).max(axis=1) + 1e-300
        values = values / unit[:, None]
        terms = np.abs(polyfit(nodes, values.T, 3)) * unit
        bend = np.abs(values - polyval(nodes, polyfit(nodes, values.T, 1))).max(axis=1) * unit
    # What looks like one break, amid roughness or beside failed runs, is more likely a singularity.
    singular = ~analysis.readings.wide_evidence[index].any(axis=1) & (bend > 0) & wary
    noise = np.where(singular, bend, noise * analysis.readings.wide[index].loudness[:, 0])
    return _View(probe.width, noise, bend, terms, clean & ~singular)


def _variation(analysis: Analysis) -> Floats:
    """How much each output changes over the widest probe."""
    probe, lines = analysis.probes.wide[0], analysis.lines
    # Slopes along the axes may cancel along the probe, which must not make it look rough.
    moves = np.nan_to_num(lines.variation / lines.extent) * probe.step * probe.nodes.max()
    variation: Floats = np.maximum(analysis.readings.wide[0].variation[:, 0], np.hypot.reduce(moves, axis=1))
    return variation


def _rippled(analysis: Analysis, view: _View) -> Bools:
    """Whether slight scatter in the widest probe hides a different local slope."""
    readings, fine, wide = analysis.readings, analysis.probes.fine, analysis.probes.wide[0]
    if fine is None or not np.array_equal(np.sign(fine.step), np.sign(wide.step)):
        return np.zeros_like(view.clean)
    local, broad = (
        fit_slopes(readings.fine, readings.fine_noise.cautious),
        fit_slopes(readings.wide[0], view.noise),
    )
    ratio = np.abs(wide.step).sum() / np.abs(fine.step).sum()
    gap = (np.abs(local.slope * ratio - broad.slope) - local.error * ratio - broad.error)[
        :, 0
    ] * wide.nodes.max()
    ripple = view.noise / gap * wide.width
    matters = np.where(ripple < _RIPPLES[1], 0.005, 0.1) * readings.wide[0].variation[:, 0]
    rippled: Bools = (gap > matters) & (ripple > _RIPPLES[0])
    return rippled
