"""Applies the step rule to a gradient's axes, for several outputs at once."""

import numpy as np

from gradfan_core.arrays import Bools, Floats, Ints, median
from gradfan_core.estimation.step_size import Design, expected_error
from gradfan_core.gradient.analysis import FAR_NOISIER, SELF_CHECKED, Analysis
from gradfan_core.gradient.differences import Differences
from gradfan_core.sampling.stencil import Stencil

IRREGULAR = 2 ** (-1 / 24)
"""Keeps steps off round numbers, whose outputs can be short without having been rounded."""
DISTINCT = 1.25
"""Steps within this ratio of each other say much the same of the curve."""
MOST_VOTERS = 32
"""Outputs that have a say in the steps. The others' error bars are as honest, if not always as narrow."""
_LADDER = IRREGULAR * 2 ** (-np.arange(44) / 2)
"""The reaches tried, as shares of the longest. Axes that land on the same rungs share their line model."""
_LONGEST_STRIDE = 64
"""No reach is more than this many times the widest step that has been tried and found smooth."""
_BATCH = 512


def voters(samples: Differences, urgency: Floats | None = None) -> Ints:
    """The outputs that choose the steps: the most urgent ones, or else some from all along the vector."""
    shape = samples.evaluations.shape
    assert shape is not None
    present = np.delete(np.arange(shape.size), shape.missing)
    if urgency is not None:
        return np.sort(present[np.argsort(-np.nan_to_num(urgency[present]), kind="stable")[:MOST_VOTERS]])
    spaced: Ints = present[np.unique(np.linspace(0, present.size - 1, MOST_VOTERS).round().astype(int))]
    return spaced


def best_reach(
    analysis: Analysis, stencil: Stencil, axes: Bools, *, fitted: bool, unit: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each axis's best reach for this stencil, and the error to expect of each entry there.

    With `fitted` the slope will be the posterior's, and otherwise the stencil's own. Outputs are compared by
    their error over `unit`, which is (outputs, axes). With one given, the worst output decides.
    """
    samples = analysis.samples
    room = samples.room()
    widest = np.fmax.reduce(np.abs(analysis.steps), axis=(0, 2)) / samples.limit
    top = samples.limit * np.fmin(2 ** np.ceil(np.log2(_LONGEST_STRIDE * widest)), 1)
    top = np.where(np.isfinite(top) & (top > 0), top, samples.size)
    reach, error = top * _LADDER[0], np.full(analysis.slope.shape, np.nan)
    weight = analysis.relative(np.ones(1)) if unit is None else 1 / unit
    # An output that the axis does not move would only ask for the longest step.
    weight = np.where(analysis.flat & ~analysis.flat.all(axis=0), 0, weight)
    # A line too short to single out a wrong value looks noisy instead, and should not outvote the rest.
    odd = (analysis.count < SELF_CHECKED) & (
        analysis.fit.noise > FAR_NOISIER * median(analysis.fit.noise)[:, None]
    )
    weight = np.where(odd & (odd.mean(axis=0) < 1 / 2) & (unit is None), 0, weight)
    chosen = np.flatnonzero(axes)
    for batch in np.array_split(chosen, 1 + chosen.size * len(error) // _BATCH):
        ladder = np.minimum(top[batch], room.max(axis=0)[batch])[:, None] * _LADDER
        errors = _errors(analysis, batch, stencil, ladder, room.min(axis=0)[batch], fitted)
        cost = np.nan_to_num(errors * weight[:, batch, None], nan=0, posinf=1e300)
        # The mean of square roots gives the least accurate output the most say, without silencing the others.
        cost = np.sqrt(cost).mean(axis=0) if unit is None else cost.max(axis=0)
        rung = cost.argmin(axis=1)
        reach[batch] = ladder[np.arange(batch.size), rung]
        error[:, batch] = errors[:, np.arange(batch.size), rung]
    return reach, error


def _errors(
    analysis: Analysis, axes: Ints, stencil: Stencil, ladder: Floats, both: Floats, fitted: bool
) -> Floats:
    """Of shape (outputs, axes, rungs). Beyond the room on `both` sides, the stencil must lie on one."""

    def errors(design: Design) -> Floats:
        return expected_error(analysis.fit[:, axes], analysis.slopes.value_size[:, None], design, ladder)

    nodes, inward = (tuple(np.union1d(each, 0)) for each in (stencil.nodes, stencil.inward))
    error = errors(Design(nodes) if fitted else Design(tuple(stencil.nodes), tuple(stencil.node_weights)))
    lopsided = ladder > both[:, None]
    if stencil.central and lopsided.any():
        # `Region.place` takes one side only where that allows a step eight times wider.
        error = np.where(
            lopsided, np.where(ladder > 8 * both[:, None], errors(Design(inward)), np.inf), error
        )
    obstacle = np.minimum(analysis.roughness.obstacle, analysis.roughness.clearance)[:, axes, None]
    blocked = (ladder >= obstacle) & ~analysis.roughness.recurrent[:, axes, None] & (obstacle > 0)
    return np.where(blocked, np.maximum(error, 10 * analysis.fit.half_width[:, axes, None]), error)
