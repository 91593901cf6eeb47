"""The best point so far, and how the search has been faring. Every comparison allows for noise."""

from collections import deque

import numpy as np

from gradfan_core.optimization.minimize.merit import Merit
from gradfan_core.optimization.minimize.model import Sample, Search
from gradfan_core.optimization.trust_region import SIGNIFICANT

_NEGLIGIBLE = 1e-7
"""A decrease of this share of both the value and the decrease so far is no reason to go on."""
_ROUND_OFF = 1e-13
"""A rise of this share of the value is a few hundred steps of floating point, and no fault of the model."""
_FUNNEL = 0.3
"""No step may take the scaled violation above this, or above what it is. Far away, φ can be unbounded."""
_CAUTION = 0.1
"""What each dead end leaves of that."""
_FAR = 0.1
"""Raising the objective to leave more violation than this is a retreat."""
_REMEMBERED = 4
"""Believed points to fall back on."""


class Progress:
    """`best` is the point to go on from, and `believed` the last best point that was confirmed.

    `record` is where the last significant decrease ended, and `feasible` the lowest believed point that met
    every constraint, to which the search has made that many `returns`.
    `idle` counts the searches since the last significant decrease, and `decrease` is the recent pace.
    `stale` is the same count, which no restart clears.
    `misses` counts the stencils in a row that were run ahead at a step that turned out poor. `has_risen` is
    whether the last likeliest step failed, or was worse by more than the noise.
    """

    def __init__(self, start: Sample, merit: Merit) -> None:
        self.start = self.best = self.record = start
        self._believed = deque([start], maxlen=_REMEMBERED)
        self.radius = self._first_radius = 0.35 * start.point.size**0.5
        self.feasible: Sample | None = None
        self._retreated_from: Sample | None = None
        self.returns = 0
        self.moves = self.idle = self.stale = self.misses = 0
        self.decrease, self.has_risen = 0.0, False
        self._merit = merit

    @property
    def believed(self) -> Sample:
        return self._believed[-1]

    def believe(self, sample: Sample) -> None:
        if sample.confirmed and sample is not self.believed:
            self._believed.append(sample)

    def doubt(self, sample: Sample, twins: int) -> None:
        """Asks for that many twins in all. The oldest point that is remembered stays believed."""
        if sample is not self._believed[0]:
            sample.support_needed = twins
            if not sample.confirmed and sample in self._believed:
                self._believed.remove(sample)

    def merit(self, sample: Sample) -> float:
        return float(self._merit(sample.values))

    def violation(self, sample: Sample) -> float:
        return float(self._merit.violation(sample.values))

    @property
    def total(self) -> float:
        """The significant decrease since the start."""
        return max(self.merit(self.start) - self.merit(self.record), 0.0)

    def restart(self) -> None:
        """Forgets setbacks that turned out to be noise."""
        self.radius, self.idle = max(self.radius, self._first_radius / 10), 0

    def is_limited_by(self, noise: float) -> bool:
        """Whether that noise could have hidden a decrease that matters."""
        return SIGNIFICANT * noise > _NEGLIGIBLE * self.total

    def retract(self) -> None:
        """Gives up the best point, whose value its twin contradicts."""
        if self.record is self.best:
            self.record = self.believed
            self.restart()
        self.best, self.decrease = self.believed, 0.0

    def return_to_record(self) -> None:
        """Takes back the moves that only seemed harmless because the noise was overestimated."""
        if self.record.confirmed and self.merit(self.record) < self.merit(self.best):
            self.best = self.record
            self.believe(self.best)

    def note_feasible(self, sample: Sample) -> None:
        if self.feasible is None or sample.values[0] < self.feasible.values[0]:
            self.feasible = sample

    def return_to_feasible(self) -> None:
        """Leaves a dead end, and allows shorter steps and less violation from then on."""
        assert self.feasible is not None
        self.best = self.record = self.feasible
        self.believe(self.best)
        self.returns, self.idle, self.stale = self.returns + 1, 0, 0
        self.radius = self._first_radius * _CAUTION**self.returns

    def leap_to(self, sample: Sample) -> None:
        """Starts afresh from a confirmed point that no search led to."""
        self.best = self.record = sample
        self.believe(sample)
        self.moves, self.idle, self.stale, self.misses = self.moves + 1, 0, 0, 0
        self.radius, self.decrease = self._first_radius, 0.0

    def take(self, search: Search, likeliest: Sample | None, trials: list[Sample], noise: float) -> None:
        """Moves to the best of a search's points, if any is better."""
        old, margin = self.best, SIGNIFICANT * noise
        before, record = self.merit(old), self.merit(self.record)
        if record < before - 2 * margin:  # The penalty has changed.
            self.record, record = old, before
        funnel = self._funnel()

        def judged(sample: Sample | None) -> float:
            allowed = sample is not None and self._merit.violation(sample.values) <= funnel
            return self.merit(sample) if sample and allowed and sample.has_run else np.inf

        if self.idle:
            # A long shot must not win by violation that the penalty, which is only right nearby, underrates.
            most = float(self._merit.violation(old.values)) + _FUNNEL * _CAUTION**2
            trials = [trial for trial in trials if not self._merit.violation(trial.values) > most]
        winner = min(trials, key=judged, default=None)
        # Among values that noise cannot tell apart, the model knows better than the luckiest run.
        if likeliest and judged(likeliest) <= min(judged(winner), before, record) + margin:
            self.best = likeliest
        elif winner and judged(winner) < before - margin / 2:
            self.best = winner
        if likeliest and judged(likeliest) < self.merit(self.believed):
            self.believe(likeliest)
        self.believe(self.best)
        gain = before - self.merit(self.best)
        hit = likeliest is None or likeliest is self.best or judged(likeliest) < before - gain / 2
        self.misses = 0 if hit else self.misses + 1
        if likeliest:
            self.has_risen = judged(likeliest) > before + max(margin, _ROUND_OFF * abs(before))

        if self.best is not old:
            self.moves += 1
            if self._merit.violation(old.values) > _FAR and self.best.values[0] > old.values[0]:
                self._retreated_from = old
            self._widen(
                search.distance(self.best.point), as_predicted=self.best is likeliest, clear=gain > margin
            )
        elif likeliest is not None:
            length = search.distance(likeliest.point)
            all_worse = judged(winner) > self.merit(search.origin) + margin
            lengths = [search.distance(trial.point) for trial in trials if all_worse]
            self.radius = float(np.clip(min(lengths, default=length), length / 30, length)) / 2 or self.radius

        self._keep_score(record, margin, searched=likeliest is not None)

    def _keep_score(self, record: float, margin: float, *, searched: bool) -> None:
        if self.merit(self.best) < record - max(margin, _NEGLIGIBLE * min(abs(record), self.total)):
            self.decrease, self.record, self.idle = record - self.merit(self.best), self.best, 0
            self.stale = 0
        elif searched:
            self.idle, self.stale = self.idle + 1, self.stale + 1
            self.decrease /= 100

    def _funnel(self) -> float:
        """The most violation that a step may end at. Each retreat narrows it, so that none is repeated."""
        most = _FUNNEL * _CAUTION**self.returns
        if self._retreated_from:
            most = min(most, float(self._merit.violation(self._retreated_from.values)) / 2)
        return max(float(self._merit.violation(self.best.values)), most)

    def _widen(self, length: float, *, as_predicted: bool, clear: bool) -> None:
        if as_predicted and not clear:
            # Nothing confirmed the step, so the region closes in rather than let the point wander.
            self.radius = max(min(self.radius, 2 * length), self.radius / 2)
        else:
            self.radius = max(2 * length, self.radius if as_predicted else self.radius / 10)
