"""When to run the fine probe, which tells random noise from ripples and a solver's jumps, and how long it is."""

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
    """As short as those outputs allow, or else all. Rising by twice its amplitude, it sees a ripple bend."""
    samples, response = analysis.samples, analysis.response[:, 0]
    needed, ripple = _RISE * analysis.rounding / response, 2 * analysis.slopes.noise.level / response
    possible = needed < _LONGEST
    doubtful = possible & unexplained(analysis)
    needed = np.where(
        doubtful & (ripple < NUMERICAL), np.clip(ripple, needed, np.maximum(needed, _LONGEST / 10)), needed
    )
    least = needed[doubtful if doubtful.any() else possible]
    return Probe.close(samples.region, samples.limit, float(np.median(least)) if least.size else 0.0)


def denser_probe(analysis: Analysis) -> Probe | None:
    """More of the wide probe, if for most outputs it could not tell its residuals from its curve."""
    for row, _ in analysis.wide_probes:
        fit = analysis.slopes.fit[:, row]
        if np.mean((fit.freedom < 2) & (fit.noise > LEAST_JUMP * analysis.response[:, 0])) > 1 / 2:
            return analysis.samples.probes[row - analysis.samples.size.size][0].filled_in()
    return None
