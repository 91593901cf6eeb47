"""The posterior of each line's slope: the cells of the line model, weighted by how well they fit.

Noise is what the curve leaves unexplained. A line either shares its output's noise, which has a scaled
inverse-χ² prior, or has a noise of its own, with a log-uniform prior above the rounding. Both integrate in
closed form, so the slope is a mixture of Student's t distributions.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.cancellation import checkpoint
from gradfan_core.estimation.line_model import LOG_RADII, LOG_STRENGTHS, LineModel, line_model

NORMAL_95 = 1.96
DRAWS = 16
"""Equally likely cells that stand for a line's posterior when steps are chosen."""

# The priors. Their rates are per e-fold, and calibrated on the gauntlet and the scoreboard.
_SHORTER, _LONGER = 0.8, 0.5
"""How fast a radius becomes unlikely below and above the parameter's size."""
_WEAKER, _STRONGER = 0.3, 0.7
"""How fast a curve becomes unlikely below and above the size expected."""
_BATCH = 256
"""Lines weighed at once, so that their cells stay in the processor's cache."""
_LOG_STRENGTHS = LOG_STRENGTHS.astype(np.float32)
_RADIUS_EDGES = np.concatenate([[-np.inf], (LOG_RADII[1:] + LOG_RADII[:-1]) / 2, [np.inf]])


@dataclass(frozen=True, eq=False)
class PerLine:
    """Arrays whose leading axes run over lines."""

    def __getitem__(self, lines: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[lines] for each in fields(self)))

    def __setitem__(self, lines: Any, other: Self) -> None:
        for each in fields(self):
            getattr(self, each.name)[lines] = getattr(other, each.name)

    def copy(self) -> Self:
        return type(self)(*(getattr(self, each.name).copy() for each in fields(self)))


@dataclass(frozen=True, eq=False)
class LinePrior(PerLine):
    """What is believed of each line before its values are seen.

    `floor` is the least noise, and `noise` the output's, known with `freedom` degrees of freedom or none.
    `own_noise` is the chance, for each e-fold, that the line has a noise of its own instead.
    The curve's Taylor coefficient of that `order` is expected between `least` and `most`. For order 1 that
    is how much the slope changes over the radius. `size` is the radius expected.
    """

    size: Floats
    floor: Floats
    noise: Floats
    freedom: Floats
    own_noise: Floats
    order: Floats
    least: Floats
    most: Floats


@dataclass(frozen=True, eq=False)
class LineFit(PerLine):
    """NaN for a line of fewer than two points.

    `half_width` is that of a 95% interval for `slope`, and `gain` the deviation of `slope` for unit noise.
    `noise` has `freedom` degrees of freedom: below 1, it is only an upper limit. `curvature` and `third` are
    the Taylor coefficients f″/2 and f‴/6. `draws` holds DRAWS rows of log (noise, curvature scale, radius).
    """

    slope: Floats
    half_width: Floats
    gain: Floats
    noise: Floats
    freedom: Floats
    curvature: Floats
    curvature_error: Floats
    third: Floats
    radius: Floats
    log_evidence: Floats
    draws: Floats

    @classmethod
    def unknown(cls, shape: tuple[int, ...], draws: bool) -> Self:
        columns: list[Floats] = [np.full(shape, np.nan) for _ in fields(cls)[:-1]]
        columns.append(np.full((*shape, DRAWS * draws, 3), np.nan))
        return cls(*columns)


def student_95(freedom: Any) -> Any:
    """The 97.5% point of Student's t, by its series in 1/ν (Abramowitz and Stegun, 26.7.5)."""
    inverse = 1 / np.maximum(freedom, 1)
    return NORMAL_95 + inverse * (2.372 + inverse * (2.823 + inverse * (2.556 + inverse * 1.59)))


def fit_lines(offsets: Floats, values: Floats, weights: Floats, prior: LinePrior, draws: bool) -> LineFit:
    """Each array has a row for each line. NaN is no point. `weights` is each point's noise, over λ."""
    present = ~np.isnan(values)
    offsets = np.where(present, offsets, 0)
    extent = np.abs(offsets).max(axis=1)
    nodes = offsets / extent[:, None]
    fit = LineFit.unknown(extent.shape, draws)
    usable = np.flatnonzero(present.sum(axis=1) > 1)
    for group in same_patterns(nodes[usable], (weights * present)[usable]):
        first = usable[group[0]]
        columns = np.flatnonzero(present[first])
        model = line_model(tuple(nodes[first, columns]), tuple(weights[first, columns]))
        for start in range(0, group.size, _BATCH):
            checkpoint()
            lines = usable[group[start : start + _BATCH]]
            at = np.ix_(lines, columns)
            fit[lines] = _fit(model, nodes[at], values[at], extent[lines], prior[lines], draws)
    return fit


def same_patterns(*tables: Floats) -> list[np.ndarray]:
    """The rows that agree to single precision in every table, as groups of their numbers."""
    words = np.hstack(tables).astype(np.float32).view(np.uint32).astype(np.uint64)
    words ^= words >> np.uint64(15)
    keys = words @ (np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64) | 1)
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []


def _fit(
    model: LineModel, nodes: Floats, values: Floats, extent: Floats, prior: LinePrior, draws: bool
) -> LineFit:
    # A line through the points as they really lie is taken out first, so that their rounding does no harm.
    nearest = np.abs(nodes[0]).argmin()
    rise = values / 2 - values[:, nearest, None] / 2
    unit = np.maximum(prior.floor, np.maximum(2e-17 * np.abs(rise).max(axis=1), 1e-305))
    rise = 2 * (rise / unit[:, None])
    tilt = rise @ model.straight
    rest = rise - tilt[:, None] * (nodes - nodes[:, nearest, None])
    z = rest @ model.directions

    # From here on the axes are (radius, line, strength), and values are in units of the least noise.
    misfit = (z**2 @ model.shrink).astype(np.float32)
    log_likelihood, log_variance, freedom = _integrate_noise(misfit, model, prior, unit)
    log_radius = LOG_RADII[:, None] + np.log(extent)
    log_radius[-1] = np.maximum(log_radius[-1], np.log(prior.size))
    log_unit_curvature = np.log(unit) - 2 * np.log(extent)
    log_weight = log_likelihood + _log_prior(log_variance, log_unit_curvature, log_radius, extent, prior)
    log_weight -= model.log_determinant[:, None, :].astype(np.float32)
    top = log_weight.max(axis=0).max(axis=1)
    weight = np.exp(np.maximum(log_weight - top[:, None], -40))
    total = _summed(weight)
    weight /= total[:, None]

    # Variances are taken relative to a typical cell's, which keeps them within single precision.
    log_typical = _summed(weight * log_variance)
    variance = np.exp(np.clip(log_variance - log_typical[:, None], -30, 30))
    typical = np.exp(log_typical.astype(float) / 2)
    shift = (z * model.effects[:, None, 0]) @ model.response
    # The weights sum to 1 only in single precision, so a second pass removes what the first gets wrong.
    mean_shift = _summed(weight * shift)
    mean_shift += _summed(weight * (shift - mean_shift[:, None]))
    scatter = ((shift - mean_shift[:, None]) / typical[:, None]) ** 2
    spread = variance * student_95(freedom) ** 2 * model.slope_variance[:, None, :].astype(np.float32)
    half_width = _mixture_half_width(
        weight, spread + NORMAL_95**2 * np.minimum(scatter, 1e30, dtype=np.float32)
    )

    # A line that probably shares its output's noise reports that, and not a blend with a far larger one.
    shares = weight * (freedom > max(model.freedom, 1))
    share = _summed(shares)
    likely = np.where(share[:, None] > 1 / 2, shares / share[:, None], weight)
    first, second = _summed(likely * np.sqrt(variance)), _summed(likely * variance)
    coefficients = z * (weight @ model.response.transpose(0, 2, 1))
    _, curvature, third = (coefficients @ model.effects.transpose(0, 2, 1)).sum(axis=0).T
    per_offset = unit / extent
    return LineFit(
        slope=(tilt + rest @ model.straight + mean_shift) * per_offset,
        half_width=half_width * typical * per_offset,
        gain=np.exp(_mean(weight, np.log(model.noise_variance)) / 2) / extent,
        noise=second / first * typical * unit,
        # A deviation estimated with ν degrees of freedom has a squared coefficient of variation of 1/2ν.
        freedom=1 / (2 * np.maximum(second / first**2 - 1, 0) + _summed(likely / freedom)),
        curvature=curvature * per_offset / extent,
        curvature_error=NORMAL_95
        * np.exp(_mean(weight, np.log(model.curvature_variance)) / 2)
        * (typical * per_offset / extent),
        third=third * per_offset / extent / extent,
        radius=np.exp((weight.sum(axis=2) * log_radius).sum(axis=0)),
        log_evidence=top + np.log(total) - model.freedom * np.log(unit),
        draws=_draw(weight, log_variance / 2 + np.log(unit)[:, None], log_radius, extent)
        if draws
        else np.empty((extent.size, 0, 3)),
    )


def _integrate_noise(misfit: Any, model: LineModel, prior: LinePrior, unit: Floats) -> tuple[Any, Any, Any]:
    """Each cell's log likelihood, log λ² and degrees of freedom, under the likelier prior of the noise."""
    shared, count = prior.freedom > 0, model.freedom
    level = np.where(shared, np.clip(prior.noise / unit, 1, 1e17), 1)[:, None].astype(np.float32)
    # One or two residuals can be small by chance, so they cannot show that a line is quieter than the rest.
    # Nor can the sum of two mirrored points, in which rounding errors cancel more often than not.
    telling = count >= 3 and count - model.mirrored >= 2
    own = np.maximum(misfit / max(count, 1), 1 if telling else level**2)
    log_own = np.log(own)
    width = np.log(prior.own_noise * math.sqrt(math.pi / max(count, 1)), dtype=np.float32)[:, None]
    likelihood = width - (count * log_own + misfit / own) / 2
    if not shared.any():
        return likelihood, log_own, np.float32(max(count, 1))

    before = np.maximum(prior.freedom, 1)[:, None].astype(np.float32)
    after = before + count
    log_pooled = np.log(level**2 * (before / after) + misfit / after)
    # The marginal of Student's t, with Stirling's formula for its ratio of gamma functions.
    constant = before * np.log(level) - count / 2 + np.log(before / after) / 2
    pooled = np.where(shared[:, None], constant, np.float32(-np.inf)) - after / 2 * log_pooled
    likelier = pooled > likelihood
    return (
        np.maximum(pooled, likelihood),
        np.where(likelier, np.maximum(log_pooled, 0), log_own),
        np.where(likelier, after, np.float32(max(count, 1))),
    )


def _log_prior(
    log_variance: Any, log_unit_curvature: Floats, log_radius: Floats, extent: Floats, prior: LinePrior
) -> Any:
    """Asymmetric Laplace distributions for the logarithms of the radius and of the curve's size."""
    edges = _RADIUS_EDGES[:, None] + np.log(extent) - np.log(prior.size)
    below = _LONGER * np.exp(_SHORTER * np.minimum(edges, 0))
    above = _SHORTER * -np.expm1(-_LONGER * np.maximum(edges, 0))
    radius = np.log(np.maximum(np.diff(below + above, axis=0), 1e-30))

    least = np.log(np.clip(prior.least, 1e-300, 1e300))
    span = np.maximum(np.log(np.clip(prior.most, 1e-300, 1e300)) - least, 0)[:, None].astype(np.float32)
    start = (log_unit_curvature + (2 - prior.order) * log_radius - least)[..., None].astype(np.float32)
    size = log_variance / 2 + (start + _LOG_STRENGTHS)
    # A coefficient that an earlier gradient has measured is known better than one guessed from the slope.
    stronger = (_STRONGER * prior.order)[:, None].astype(np.float32) * (span - size)
    # The weakest cell stands for every curve that the noise hides.
    stronger[..., 0] = 0
    return np.minimum(np.minimum(_WEAKER * size, stronger), 0) + radius[..., None].astype(np.float32)


def _mixture_half_width(weight: Any, squares: Any) -> Floats:
    """The h beyond which 5% of a mixture lies, from the square of each component's own 95% half-width.

    A component's tail is taken as 1/(1 + 19·(h/its half-width)⁴), which is within a factor of two of a
    normal's from the 30% point to the 2% point, and heavier beyond.
    """
    logs = np.log(squares)
    centre = _summed(weight * logs)
    odds = np.exp(np.clip(2 * (centre[:, None] - logs), -30, 30) + np.float32(math.log(19)))
    # Newton's method on log h⁴, within a bracket: between the modes of a mixture the tail is flat.
    growth, low, high = (np.full_like(centre, start) for start in (0, -8, 28))
    lines = np.arange(centre.size)
    while lines.size:
        now = growth[lines]
        tail = 1 / (1 + odds * np.exp(now)[:, None])
        mass = weight * tail
        beyond = _summed(mass)
        low, high = np.where(beyond > 0.05, now, low), np.where(beyond > 0.05, high, now)
        step = np.log(beyond / 0.05) / np.maximum(1 - _summed(mass * tail) / beyond, 0.01)
        close = ~(np.abs(step) > 0.02)
        inside = np.abs(step) < 0.75 * (high - low)
        growth[lines] = np.where(close | inside, now + step, (low + high) / 2)
        going = ~close & (high - low > 0.02)
        if not going.all():
            lines, low, high, weight, odds = (
                lines[going],
                low[going],
                high[going],
                weight[:, going],
                odds[:, going],
            )
    half_width: Floats = np.exp(centre.astype(float) / 2 + growth / 4)
    return half_width


def _draw(weight: Any, log_noise: Floats, log_radius: Floats, extent: Floats) -> Floats:
    cumulative = weight.transpose(1, 0, 2).reshape(extent.size, -1).cumsum(axis=1)
    cell = (cumulative[:, None, :] < ((np.arange(DRAWS) + 0.5) / DRAWS)[:, None]).sum(axis=2)
    radius, strength = np.divmod(np.minimum(cell, cumulative.shape[1] - 1), LOG_STRENGTHS.size)
    line = np.arange(extent.size)[:, None]
    noise = log_noise[radius, line, strength]
    curvature = noise + LOG_STRENGTHS[strength] - 2 * np.log(extent)[:, None]
    return np.stack([noise, curvature, log_radius[radius, line]], axis=-1)


def _summed(cells: Any) -> Any:
    return cells.sum(axis=0) @ np.ones(cells.shape[-1], cells.dtype)


def _mean(weight: Any, by_cell: Floats) -> Any:
    return (weight @ by_cell[..., None].astype(np.float32)).sum(axis=0)[:, 0].astype(float)
