"""The plan for a simulator that takes a seed: common random numbers, with one seed for each pair."""

from dataclasses import dataclass

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints, to_json
from gradfan_core.estimation.error_budget import remainder
from gradfan_core.estimation.noise import Noise
from gradfan_core.estimation.posterior import student_95
from gradfan_core.estimation.rounding import rounding_noise
from gradfan_core.estimation.seeded_pairs import PairFit, fit_pairs
from gradfan_core.gradient.advice import Finding
from gradfan_core.gradient.conclusion import bias_bound, one_sided, sigma_used
from gradfan_core.gradient.differences import Differences, Formulas, affordable
from gradfan_core.gradient.full import MOST_REPAIRS, after_failures
from gradfan_core.gradient.report import Estimate, report, shortfall
from gradfan_core.gradient.result import GradientResult
from gradfan_core.gradient.task import PILOT_COST, PROBE_COST, Task
from gradfan_core.sampling.evaluations import Rounds
from gradfan_core.sampling.samples import Sampled
from gradfan_core.sampling.stencil import Stencil, across_pairs

MOST_SEEDS = 256
"""For each axis, when `rtol` asks for more and `max_evaluations` is not given."""
_WIDE = 0.06
"""The reach of the pilot, as a share of the size. Its other pairs are `_NARROW` times as wide."""
_NARROW = 1 / 16


@dataclass(frozen=True, eq=False)
class _Sweep:
    """One stencil's pairs along some axes."""

    formulas: Formulas
    sampled: Sampled


class _SeededDifferences(Differences):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.sweeps: list[_Sweep] = []
        self._pairs = 0

    def sweep(
        self, stencil: Stencil, reach: Floats, axes: Bools, repeats: Ints | int = 1, later: int = 0
    ) -> Rounds[Formulas]:
        """Runs the stencil `repeats` times along each of the axes, each pair with a seed of its own."""
        reach, side = self.place(stencil, reach)
        copies, width = int(np.max(axes * repeats)), stencil.nodes.size
        wanted = np.repeat(
            np.arange(copies) < np.broadcast_to(axes * repeats, axes.shape)[:, None], width, axis=1
        )
        offsets = np.where(wanted, np.tile(stencil.offsets(reach, side), copies), np.nan)
        node = np.arange(copies * width)
        pair = (
            self._pairs
            + (node // width * axes.size + np.arange(axes.size)[:, None]) * stencil.m
            + node % stencil.m
        )
        self._pairs += copies * axes.size * stencil.m
        # Forward differences share their one centre, and so their one seed.
        sampled = yield from self.run(offsets, seeds=self.task.seeds(pair * stencil.central), later=later)
        for columns in np.split(node, copies):
            part = Sampled(sampled.offsets[:, columns], sampled.runs[:, columns])
            self.sweeps.append(_Sweep(Formulas.of(stencil, reach, side, part), part))
        return self.sweeps[-copies].formulas


def seeded_differences(task: Task) -> Rounds[GradientResult]:
    samples = _SeededDifferences(task)
    evaluations, stencil = samples.evaluations, task.stencil
    reach = np.array(task.previous.step, dtype=float) * task.span if task.previous else samples.size * np.nan
    inherited = reach > 0
    piloted = affordable(task.tuned & ~inherited, PILOT_COST, evaluations.left - task.least_cost)
    reach = np.where(inherited, reach, (yield from _pilot(samples, piloted)))
    samples.formulas = yield from samples.sweep(
        stencil, np.where(task.tuned, reach, task.reach), task.region.free
    )
    samples.give_up_unless_any_succeeded()
    for _ in range(MOST_REPAIRS):
        reach, axes = after_failures(samples)
        axes = affordable(axes, stencil.nodes.size, evaluations.left)
        if not axes.any():
            break
        again = yield from samples.sweep(stencil, reach, axes)
        better = again.good_pairs(evaluations) >= samples.formulas.good_pairs(evaluations)
        samples.formulas = samples.formulas.updated(again, axes & better)
    estimate = _conclude(samples)
    while stencil.central and (yield from _add_seeds(samples, estimate)):
        estimate = _conclude(samples)
    return report(task, evaluations, estimate, [Finding("untuned", task.tuned & ~piloted & ~inherited)])


def _pilot(samples: _SeededDifferences, axes: Bools) -> Rounds[Floats]:
    """Narrow pairs show the noise, and how far a wide one strays from them shows the bias."""
    task, n = samples.task, int(axes.sum())
    if not n:
        return _WIDE * samples.size
    spare = min(samples.evaluations.left - task.least_cost - PILOT_COST * n, PROBE_COST)
    count = 1 + min(3, int(spare) // (2 * n))
    widths = np.append(np.full(count, _NARROW), 1)
    pilot = Stencil(np.append(widths, -widths), np.append(widths, 0 * widths), np.ones(count + 1))
    reach = np.maximum(_WIDE * samples.size, task.region.grain(samples.size) / _NARROW)
    formulas = yield from samples.sweep(pilot, reach, axes, later=task.least_cost)
    samples.give_up_unless_any_succeeded()

    offsets, values = _points(samples, samples.sweeps)
    slopes = across_pairs(values) / across_pairs(offsets)
    narrow, wide = slopes[..., :-1], slopes[..., -1]
    noise = narrow.std(axis=-1, ddof=1) if count > 1 else np.abs(narrow[..., 0] - wide)
    # A count can rise by as much in every narrow pair by chance, so its noise is at least its rounding.
    least = _rounding(samples, offsets, values)[..., 0]
    # Where the narrow pairs saw no change at all, the output moves in jumps that need wider steps.
    noise = np.where((narrow == 0).all(axis=-1), np.inf, np.fmax(noise, least))
    stray = np.abs(narrow.mean(axis=-1) - wide) - 3 * noise
    # A bias that the pilot cannot see is taken to be twice the tolerance, or 2%.
    bias = np.fmax(stray, 2 * max(task.request.rtol or 0, 0.01) * np.fmax(np.abs(wide), 1e-300))
    # Noise falls no faster than 1/reach and bias grows as its square, so the best reach is a cube root.
    ratio = np.fmax.reduce(
        np.where(np.isinf(noise).all(axis=0) | np.isfinite(noise), _NARROW * noise / bias / 4, 0)
    )
    return np.where(axes, formulas.reach * np.nan_to_num(np.clip(np.cbrt(ratio), 1 / 300, 4), nan=1), reach)


def _add_seeds(samples: _SeededDifferences, estimate: Estimate) -> Rounds[bool]:
    """Repeats the stencil with new seeds where noise keeps the bar too wide. Returns whether it did."""
    task, formulas = samples.task, samples.formulas
    excess = shortfall(task, estimate)
    unmet = (excess > 1) & ~(estimate.parts["truncation"] > estimate.error / excess * 2) | np.isinf(excess)
    done = sum(_repeats(sweep, formulas) for sweep in samples.sweeps)
    most = np.inf if task.request.max_evaluations else MOST_SEEDS // task.stencil.m
    # The error falls as the root of the seeds. Few pairs overstate it, so they are at most doubled at first.
    wanted = done * np.clip(np.where(unmet, excess, 0).max(axis=0) ** 2 - 1, 0.25, np.where(done < 4, 1, 3))
    repeats = np.where(
        unmet.any(axis=0) & ~estimate.flat.all(axis=0), np.minimum(np.ceil(wanted), most - done), 0
    )
    repeats = np.where(formulas.good_pairs(samples.evaluations) > 0, repeats, 0)
    cost = task.stencil.nodes.size
    share = min(1, samples.evaluations.left / max(cost * repeats.sum(), 1))
    counts = np.ceil(repeats * share).astype(int)
    axes = affordable(counts > 0, cost * counts, samples.evaluations.left)
    if axes.any():
        yield from samples.sweep(task.stencil, formulas.reach, axes, counts)
    return bool(axes.any())


def _repeats(sweep: _Sweep, formulas: Formulas) -> Bools:
    """The axes along which a sweep is the stencil that the answer rests on, with whichever seeds."""
    same: Bools = (sweep.formulas.reach == formulas.reach) & (sweep.formulas.m == formulas.m)
    return same


def _conclude(samples: _SeededDifferences) -> Estimate:
    task, formulas, evaluations = samples.task, samples.formulas, samples.evaluations
    assert evaluations.shape is not None
    outputs = np.arange(evaluations.shape.size)
    offsets, values = _points(samples, samples.sweeps)
    fit = _fit(samples, offsets, values)
    # The method's own formula is averaged over the repeats that lost no run.
    slopes, variances, whole, start = [], [], [], 0
    for sweep in samples.sweeps:
        own, columns = sweep.formulas, slice(start, start := start + sweep.formulas.ahead.shape[1])
        whole.append(_repeats(sweep, formulas) & (own.good_pairs(evaluations) == own.m))
        slopes.append(np.where(whole[-1], own.slopes(evaluations, outputs), 0))
        weights = own.coefficient * across_pairs(sweep.sampled.offsets)
        variances.append(np.where(whole[-1], np.vecdot(fit.pair_variance[..., columns], weights**2), 0))
    count = np.sum(whole, axis=0)
    weighted = (count > 0) & ((formulas.side == 0) | (not task.stencil.central)) & (task.method != "refined")

    estimate = Estimate.unknown(outputs.size, sigma_used(task, formulas))
    estimate.gradient = np.where(weighted, np.sum(slopes, axis=0) / count, fit.slope)
    variance = np.where(weighted, np.sum(variances, axis=0) / count**2, fit.variance)
    error = np.abs(estimate.gradient - fit.slope) + fit.error
    noise = np.minimum(student_95(fit.freedom) * np.sqrt(variance), error)
    estimate.parts = {
        "noise": noise,
        "truncation": remainder(error, noise),
        "trend": 0 * error,
        "solver": 0 * error,
    }
    # One pair says nothing of its own variance, and that of independent runs is then the most it can be.
    assert evaluations.shape is not None
    independent = (task.stated_noise(evaluations.shape)[:, None] * formulas.gain) ** 2
    estimate.variance = np.where(fit.freedom > 0, variance, independent)
    most = np.where(fit.freedom > 0, variance * _upper_factor(variance, fit.freedom), independent)
    estimate.most_variance = np.where(np.isfinite(estimate.gradient), most, 0).sum(axis=1)
    if task.stencil.central:
        estimate.noise = _noise(evaluations.values(np.array([formulas.ahead, formulas.behind])))
    estimate.one_sided, estimate.degraded = one_sided(samples), formulas.good_pairs(evaluations) < formulas.m
    estimate.bias_bound = bias_bound(task, formulas, weighted)
    rise = across_pairs(values)
    estimate.note("flat", outputs, (np.nan_to_num(rise) == 0).all(axis=-1) & ~np.isnan(rise).all(axis=-1))
    estimate.note("noise_unknown", outputs, (fit.freedom == 0)[None])
    steps = {"x": to_json(task.region.x), "step": to_json(estimate.sigma), "noise": to_json(estimate.noise)}
    estimate.calibration = lambda: steps
    return estimate


def _points(samples: _SeededDifferences, sweeps: list[_Sweep]) -> tuple[Floats, Floats]:
    """Offsets (n, 2·pairs) and values (k, n, 2·pairs) of every sweep, laid out as one stencil's are."""
    offsets, runs = (
        np.hstack(
            [np.split(getattr(sweep.sampled, name), 2, axis=1)[half] for half in (0, 1) for sweep in sweeps]
        )
        for name in ("offsets", "runs")
    )
    return offsets, samples.evaluations.values(runs)


def _fit(samples: _SeededDifferences, offsets: Floats, values: Floats) -> PairFit:
    """Of the pairs that lie on the same side of x as the stencil."""
    formulas = samples.formulas
    sides = np.hstack([np.tile(s.formulas.side[:, None], s.formulas.ahead.shape[1]) for s in samples.sweeps])
    run, middle = across_pairs(offsets), np.add(*np.split(offsets, 2, axis=1))
    slopes = np.where((sides == formulas.side[:, None]) & (run != 0), across_pairs(values) / run, np.nan)
    bend = np.where(formulas.side[:, None] == 0, (run / formulas.reach[:, None]) ** 2, middle)
    return fit_pairs(slopes, np.abs(run), bend, _rounding(samples, offsets, values))


def _rounding(samples: _SeededDifferences, offsets: Floats, values: Floats) -> Floats:
    """The least noise of each pair's slope."""
    noise = rounding_noise(values.reshape(len(values), -1), samples.region.x[:, None] + offsets)
    least: Floats = 2 * noise[:, None, None] / np.abs(across_pairs(offsets))
    return least


def _noise(pairs: Floats) -> Floats:
    """The deviation of one evaluation, from how the pairs' means differ between seeds."""
    means = pairs.mean(axis=1).reshape(len(pairs), -1)
    means = means[:, ~np.isnan(means).all(axis=0)]
    return means.std(axis=1, ddof=1) if means.shape[1] > 1 else np.full(len(means), np.nan)


def _upper_factor(variance: Floats, freedom: Floats) -> Floats:
    """From the summed variance to its upper 95% limit, with Satterthwaite's degrees of freedom."""
    share = variance / np.nansum(variance, axis=1, keepdims=True)
    pooled = 1 / np.nansum(share**2 / freedom, axis=1, keepdims=True)
    factor: Floats = np.nan_to_num(Noise(np.ones_like(pooled), pooled).upper ** 2, nan=1)
    return factor
