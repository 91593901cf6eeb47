"""The further probes that tell random noise from ripples and from a solver's jumps, and when to run them."""

import numpy as np

from gradfan_core.arrays import Bools
from gradfan_core.estimation.rounding import lattice_noise
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.gradient.analysis import LEAST_JUMP, NUMERICAL, Analysis
from gradfan_core.sampling.probe import Probe

_RISE = 200
"""Along the probe an output changes by this many times its rounding, so that no two values tie."""
_LONGEST = 5e-4
"""As a share of the sizes. A longer probe would meet the very jumps that it should stay between."""
_HARMLESS = 3e-6
"""Scatter below this share of the response is that of six digits. To change a slope by 1%, a ripple so slight
would need a wavelength below a 500th of the parameter."""


def unexplained(analysis: Analysis) -> Bools:
    """The outputs that scatter more than their digits account for, and by enough to hide a slope."""
    lines, noise = analysis.lines, analysis.slopes.noise
    rounding = np.maximum(lines.floor, lattice_noise(lines.values.reshape(len(lines.values), -1)))
    outputs: Bools = noise.lower > np.maximum(NOISIER * rounding, _HARMLESS * analysis.response[:, 0])
    return outputs


def fine_probe(analysis: Analysis) -> Probe | None:
    """As short as the digits of those outputs allow, or else of all."""
    samples, needed = analysis.samples, _RISE * analysis.rounding / analysis.response[:, 0]
    possible = needed < _LONGEST
    doubtful = possible & unexplained(analysis)
    least = needed[doubtful if doubtful.any() else possible]
    return Probe.close(samples.region, samples.limit, float(np.median(least)) if least.size else 0.0)


def longer_probe(analysis: Analysis) -> Probe | None:
    """More of the fine probe, if it has a slope of its own and is too short to see a ripple bend.

    A ripple bends visibly while the trend rises by twice its amplitude. A solver's patch does not.
    """
    samples = analysis.samples
    amplitude = analysis.slopes.noise.level / analysis.response[:, 0]
    doubtful = (analysis.local_departure > analysis.ripples).any(axis=1) & (amplitude < NUMERICAL)
    for probe, _ in samples.probes:
        if probe.fine and doubtful.any():
            return probe.lengthened(
                samples.region, min(2 * float(np.median(amplitude[doubtful])), _LONGEST / 10)
            )
    return None


def denser_probe(analysis: Analysis) -> Probe | None:
    """More of the wide probe, if for most outputs it could not tell its residuals from its curve."""
    for row, _ in analysis.wide_probes:
        fit = analysis.slopes.fit[:, row]
        if np.mean((fit.freedom < 2) & (fit.noise > LEAST_JUMP * analysis.response[:, 0])) > 1 / 2:
            return analysis.samples.probes[row - analysis.samples.size.size][0].filled_in()
    return None
