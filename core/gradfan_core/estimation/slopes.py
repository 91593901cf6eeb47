"""Slopes and noise from values along lines: the one estimator behind gradients, fits and minimisations.

Each line is first fitted by itself, so that its noise is what a smooth curve leaves unexplained at its own
steps. Lines that are noisier than the quietest are searched for outliers and discontinuities. The noise is
then pooled for each output, and each line is fitted again knowing it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from gradfan_core.arrays import Bools, Floats, median, variation
from gradfan_core.estimation.discontinuities import NARROW, SHAPELESS, Roughness, Window, classify
from gradfan_core.estimation.lines import Lines
from gradfan_core.estimation.noise import Noise, pool
from gradfan_core.estimation.posterior import LineFit, LinePrior, fit_lines
from gradfan_core.estimation.rounding import UNIFORM, arithmetic_noise, lattice_noise, tread_noise
from gradfan_core.estimation.subsets import FEWEST, best_subsets

NOISIER = 3.0
"""Estimates of one noise from a few points each seldom differ by more than this factor."""
_MOST_FREEDOM = 30.0
"""Lines differ a little in their noise, so no pool fixes one line's better than this."""
_DIGITS_FREEDOM = 6.0
"""Printed digits count for as much as a short line does."""
_OWN_NOISE = 0.005
"""One line in ten has a noise of its own, anywhere within twenty e-folds. Calibrated on the gauntlet."""
_OWN_NOISE_UNSEEN = 1e-4
"""The same, for noise that a probe has moved along the line without meeting."""
_CANCELLATION = 2.0
"""The axes' terms partly cancel along a probe. Calibrated on the price benchmark, for 95% coverage."""
_SELF_SUFFICIENT = 5.0
"""Degrees of freedom with which a line can do without the pool, where speed matters."""
_JUDGES = 2
"""The lines of an output that decide whether its noise is a share of the value."""
_LEEWAY = 1.5
"""The least noise of a line with jumps is this far below their scatter, which few points fix poorly."""


@dataclass(frozen=True, eq=False)
class Slopes:
    """`fit` and `roughness` are (outputs, lines), and `kept` marks the points that `fit` rests on.

    `noise` is each output's at the steps used, and `fine_noise` at the fine probe's. Where noise is a share
    of the value, `noise` is that near x and `value_size` the value there. Elsewhere `value_size` is infinite.
    """

    fit: LineFit
    kept: Bools
    roughness: Roughness
    noise: Noise
    fine_noise: Noise
    value_size: Floats


def estimate_line(offsets: ArrayLike, values: ArrayLike, size: float = 1.0) -> Slopes:
    """For one line, with `values` of shape (outputs, points). Any point may be found to be an outlier."""
    lines = Lines.of(np.asarray(offsets)[None], np.asarray(values)[:, None], size)
    return estimate_slopes(replace(lines, probe=np.ones(1, dtype=bool)))


def estimate_noise(offsets: ArrayLike, values: ArrayLike, size: float = 1.0) -> Noise:
    """Each output's noise, from seven or more points along a line. `values` is (outputs, points)."""
    return estimate_line(offsets, values, size).noise


@np.errstate(all="ignore")
def estimate_slopes(lines: Lines, draws: bool = True) -> Slopes:
    """Without `draws` it is twice as quick, and the result cannot be used to choose steps."""
    fitter, whole = _Fitter.best_for(replace(lines, values=lines.values.copy()), draws)
    kept, fit, whole = _leave_out(fitter, whole)
    window, roughness = _classify(fitter, kept, fit, whole)
    if (patched := roughness.patched_within > 0).any():
        near = np.abs(lines.offsets) < roughness.patched_within[..., None]
        kept |= window.beyond & near
        fit[patched] = fitter.fit(patched, np.where(kept, lines.values, np.nan))
        window, roughness = _classify(fitter, kept, fit, whole)
    prior = fitter.prior
    roughness.outliers[np.isnan(fitter.lines.values) & ~np.isnan(lines.values)] = True
    # Where jumps recur they are the noise, and every point counts.
    recurrent = roughness.recurrent
    kept = kept | window.beyond & recurrent[..., None]
    values = np.where(kept, lines.values, np.nan)
    prior.floor[recurrent] = np.maximum(prior.floor, roughness.scatter / _LEEWAY)[recurrent]
    fit[recurrent] = fitter.fit(recurrent, values)

    own = _own_noise(values, fit)
    fine = pool(Noise(own.level, own.freedom * lines.fine))
    noise = _output_noise(lines, fit, own, fine)
    prior.noise[:] = noise.level[:, None]
    # A line's own residuals are already part of the pool.
    pooled = own.agrees_with(noise[:, None]) & (own.freedom >= 1)
    others = noise.freedom[:, None] - np.where(pooled, own.freedom, 0)
    prior.freedom[:] = np.where((others >= 1) & ~lines.fine, np.minimum(others, _MOST_FREEDOM), 0)
    # Values that never change cannot show how coarsely they are rounded.
    flat = variation(fitter.lines.values) == 0
    prior.floor[:] = np.where(flat, np.fmax(prior.floor, prior.noise), prior.floor)
    _learn_from_probes(lines, kept, fit, prior)
    # For a long line that agrees with the pool, a second fit would narrow the bar by a tenth.
    settled = (own.freedom >= _SELF_SUFFICIENT) & pooled & (not draws)
    again = (prior.freedom > 0) & ~settled | (prior.floor > lines.floor[:, None])
    fit[again] = fitter.fit(again, values)
    return Slopes(fit, kept, roughness, noise, fine, fitter.value_size)


@dataclass(frozen=True, eq=False)
class _Fitter:
    """Fits any of the lines, under one prior and one law for how the noise grows with the value."""

    lines: Lines
    prior: LinePrior
    value_size: Floats
    draws: bool

    @classmethod
    def best_for(cls, lines: Lines, draws: bool) -> tuple["_Fitter", LineFit]:
        """Noise is a fixed amount or a share of the value, whichever explains an output better."""
        absolute = cls(lines, _prior(lines), np.full(len(lines.values), np.inf), draws)
        everywhere = np.ones(lines.values.shape[:2], dtype=bool)
        fit = LineFit.unknown(everywhere.shape, draws)
        fit[everywhere] = absolute.fit(everywhere, lines.values)

        nearest = np.nan_to_num(np.abs(lines.offsets) + 0 * lines.values, nan=np.inf).argmin(axis=2)
        size = median(np.abs(np.take_along_axis(lines.values, nearest[..., None], axis=2)[..., 0]))
        smallest = np.fmin.reduce(np.where(lines.values == 0, np.nan, np.abs(lines.values)), axis=(1, 2))
        relative = replace(absolute, value_size=np.fmax(size, smallest))
        widest = relative.weights(everywhere).reshape(lines.values.shape).max(axis=2)
        differs = widest > 1
        # The lines that span the widest range of values say the most, and every further one costs a model.
        merit = np.log(widest) * np.maximum((~np.isnan(lines.values)).sum(axis=2) - 3, 0)
        judges = (merit > 0) & (np.argsort(np.argsort(-merit, axis=1), axis=1) < _JUDGES)
        advantage = np.zeros(differs.shape)
        trial = relative.fit(judges, lines.values)
        # Noise as large as the value itself would explain away any pole or cusp.
        credible = trial.noise < SHAPELESS * relative.value_size[np.nonzero(judges)[0]]
        advantage[judges] = np.where(
            credible, np.nan_to_num(trial.log_evidence - fit.log_evidence[judges]), -np.inf
        )
        better = advantage.sum(axis=1) > 0
        fit[differs & better[:, None]] = relative.fit(differs & better[:, None], lines.values)
        return replace(absolute, value_size=np.where(better, relative.value_size, np.inf)), fit

    def weights(self, chosen: Bools) -> Floats:
        """Each point's noise over that at x, in powers of three so that many lines share a pattern."""
        ratio = np.abs(self.lines.values[chosen]) / self.value_size[np.nonzero(chosen)[0], None]
        weights: Floats = 3.0 ** np.floor(np.log(np.clip(np.nan_to_num(ratio) * 1.4, 1, 1e12)) / np.log(3))
        return weights

    def offsets(self, chosen: Bools) -> Floats:
        return self.lines.offsets[np.nonzero(chosen)[1]]

    def fit(self, chosen: Bools, values: Floats) -> LineFit:
        return fit_lines(
            self.offsets(chosen), values[chosen], self.weights(chosen), self.prior[chosen], self.draws
        )


def _prior(lines: Lines) -> LinePrior:
    """Over its radius, a line's slope changes by between its own size and that of the output's steepest."""
    shape = lines.values.shape[:2]
    slope = np.nan_to_num(median(np.abs(np.diff(lines.values, axis=2) / np.diff(lines.offsets, axis=1))))
    slope = np.where(slope > 0, slope, np.nan_to_num(variation(lines.values) / variation(lines.offsets)))
    steepest = (slope * lines.size * ~lines.fine).max(axis=1, keepdims=True) / lines.size
    count = (~np.isnan(lines.values)).sum(axis=2)
    known = np.select([count == 2, count < 6], [lines.curvature_size, lines.third_size], np.nan)
    guessed = np.isnan(known)
    return LinePrior(
        size=np.broadcast_to(lines.size, shape),
        floor=np.fmax(np.broadcast_to(lines.floor[:, None], shape), lines.line_floor),
        noise=np.full(shape, np.nan),
        freedom=np.zeros(shape),
        own_noise=np.full(shape, _OWN_NOISE),
        order=np.where(guessed, 1.0, np.minimum(count, 3)),
        least=np.where(guessed, slope, known),
        most=np.where(guessed, steepest, known),
    )


def _classify(fitter: _Fitter, kept: Bools, fit: LineFit, whole: LineFit) -> tuple[Window, Roughness]:
    lines, window, trend = fitter.lines, Window.of(fitter.lines, kept), whole.copy()
    trend[window.cut] = fitter.fit(
        window.cut, np.where(window.wide_points(lines.offsets), lines.values, np.nan)
    )
    return window, classify(lines, window, fit, trend, whole)


def _learn_from_probes(lines: Lines, kept: Bools, fit: LineFit, prior: LinePrior) -> None:
    """A probe moves along every axis, so it shows a short line's next term, and any noise of its own."""
    wide = lines.probe & ~lines.fine
    if not wide.any() or lines.directions is None:
        return
    probe, extent = fit[:, wide], np.fmax.reduce(np.abs(lines.offsets[wide]), axis=1)
    whole = (kept[:, wide] | np.isnan(lines.values[:, wide])).all(axis=(1, 2))
    short = (kept.sum(axis=2) <= FEWEST + 1) & ~lines.probe & np.asarray(whole)[:, None]
    prior.own_noise[short] = _OWN_NOISE_UNSEEN
    moves = np.abs(lines.directions[wide[lines.probe]])
    # The noise hides a term of order k below 2^(k−1) times itself: Chebyshev's T_k stays within ±1.
    for order, seen in [(2, probe.curvature), (3, probe.third)]:
        size = np.abs(seen) + 2 ** (order - 1) * probe.noise / extent**order
        size = np.where(kept[:, wide].sum(axis=2) > order + 1, size, np.nan)
        size = _CANCELLATION * np.fmax.reduce(size[..., None] / moves**order, axis=1)
        told = short & (prior.order == 1) & (kept.sum(axis=2) == order) & np.isfinite(size)
        prior.order[told], prior.least[told], prior.most[told] = order, size[told], size[told]


def _leave_out(fitter: _Fitter, whole: LineFit) -> tuple[Bools, LineFit, LineFit]:
    """The points to keep, their fit, and the fit of all points that are not known to be wrong."""
    lines, prior = fitter.lines, fitter.prior
    loudest = np.fmax.reduce(
        np.where(_own_noise(lines.values, whole).freedom >= 1, whole.noise, np.nan), axis=1
    )
    lattice = lattice_noise(lines.values.reshape(len(lines.values), -1))
    lattice = np.where(lattice < NOISIER * loudest, lattice, 0)[:, None]

    kept, fit = ~np.isnan(lines.values), whole.copy()
    pending = np.ones(kept.shape[:2], dtype=bool)
    for _ in range(3):
        values = np.where(kept, lines.values, np.nan)
        level = np.where((kept.sum(axis=2) > FEWEST) & (variation(values) > 0), fit.noise, np.nan)
        quietest = np.fmin.reduce(level, axis=1, keepdims=True)
        suspect = (level > NOISIER * quietest) | (level == quietest) | lines.probe & ~np.isnan(level)
        suspect &= level > NOISIER * np.maximum(prior.floor, arithmetic_noise(values))
        # A curve that is wild enough can pass through the points beyond a jump, and leave no residual.
        suspect = pending & (suspect | (fit.radius < NARROW * lines.size) & ~np.isnan(level))
        if not suspect.any():
            break
        spare_centre = lines.probe[np.nonzero(suspect)[1]]
        offsets, before = fitter.offsets(suspect) + 0 * lines.values[suspect], fit[suspect]
        subset, after = best_subsets(
            offsets, values[suspect], fitter.weights(suspect), prior[suspect], before, spare_centre
        )
        believed = ~_is_coincidence(offsets, subset, before, after, lattice[np.nonzero(suspect)[0], 0])
        believed &= (subset != kept[suspect]).any(axis=1)
        pending[suspect] = believed
        kept[pending & suspect], fit[pending & suspect] = subset[believed], after[believed]
        wrong = _centre_is_wrong(lines, kept, fit, whole)
        if wrong.any():
            lines.values[wrong[:, None, None] & (lines.offsets == 0)] = np.nan
            redone = np.repeat(wrong[:, None], kept.shape[1], axis=1)
            fit[redone] = whole[redone] = fitter.fit(redone, lines.values)
            kept[wrong], pending[wrong] = ~np.isnan(lines.values[wrong]), True
    untouched = (kept == ~np.isnan(lines.values)).all(axis=2)
    prior.floor[:] = np.maximum(
        prior.floor, np.maximum(lattice, tread_noise(lines.offsets, lines.values)) * untouched
    )
    return kept, fit, whole


def _is_coincidence(
    offsets: Floats, subset: Bools, before: LineFit, after: LineFit, lattice: Floats
) -> Bools:
    """Subsets that look smooth only because evenly spaced points fall into step with something.

    Rounded values can lie exactly on a line that is up to one quantum off. A fast wave can pass for a slow
    one, which shows in that both of x's nearest neighbours must be left out.
    """
    span = variation(np.where(subset, offsets, np.nan))
    rounded = (np.abs(after.slope - before.slope) * span < 2 * lattice / UNIFORM) & (
        before.noise < NOISIER * lattice
    )
    aliased = np.ones_like(rounded)
    for side in (-offsets, offsets):
        distance = np.where(side > 0, side, np.inf)
        aliased &= (side > 0).any(axis=1) & ~subset[np.arange(len(subset)), distance.argmin(axis=1)]
    coincidence: Bools = rounded | aliased
    return coincidence


def _centre_is_wrong(lines: Lines, kept: Bools, fit: LineFit, whole: LineFit) -> Bools:
    """Outputs for which a probe leaves out x, and no far quieter line runs through it.

    One line alone cannot tell a wrong value at x from a feature narrower than its steps.
    """
    at_x = (lines.offsets == 0) & ~np.isnan(lines.values)
    doubted = np.fmax.reduce(np.where((at_x & ~kept).any(axis=2), whole.noise, np.nan), axis=1, keepdims=True)
    through = (at_x & kept).any(axis=2) & (kept.sum(axis=2) > FEWEST) & (NOISIER**3 * fit.noise < doubted)
    wrong: Bools = ~np.isnan(doubted[:, 0]) & ~through.any(axis=1)
    return wrong


def _own_noise(values: Floats, fit: LineFit) -> Noise:
    """Three points have one residual, which is curvature as readily as noise."""
    informative = ((~np.isnan(values)).sum(axis=2) >= FEWEST) & (variation(values) > 0)
    return Noise(np.where(informative, fit.noise, np.nan), np.where(informative, fit.freedom, 0))


def _output_noise(lines: Lines, fit: LineFit, own: Noise, fine: Noise) -> Noise:
    """What the lines show. Other evidence counts only where it agrees with them, or they show nothing."""
    noise = pool(Noise(own.level, own.freedom * ~lines.fine)).supported_by(lines.hint).supported_by(fine)
    seen = ((~np.isnan(lines.values)).sum(axis=2) > 2).any(axis=1)
    limit = np.where(np.isnan(own.level).all(axis=1), median(fit.noise), np.fmin.reduce(own.level, axis=1))
    # Where every residual could be the curve's, the smallest of them is the most that the noise can be.
    noise = noise.supported_by(
        Noise(np.where(seen, np.fmax(limit, lines.floor), np.nan), 1.0 * (seen & (noise.freedom == 0)))
    )
    return noise.supported_by(Noise(np.where(seen, lines.floor, np.nan), _DIGITS_FREEDOM * seen))
