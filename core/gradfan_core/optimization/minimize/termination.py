"""When a minimisation ends, and with which status. The tests on the slopes are in `convergence`."""

from gradfan_core.arrays import Bools
from gradfan_core.estimation.slopes import NOISIER
from gradfan_core.optimization.minimize import stopping
from gradfan_core.optimization.minimize.convergence import SCATTER, FreeSlopes
from gradfan_core.optimization.minimize.derivatives import Derivatives
from gradfan_core.optimization.minimize.hazards import Hazards
from gradfan_core.optimization.minimize.model import Model, Sample
from gradfan_core.optimization.minimize.noise import NoiseTracker
from gradfan_core.optimization.minimize.progress import Progress
from gradfan_core.optimization.minimize.stencil import SIDES, Stencil
from gradfan_core.optimization.minimize.stopping import Verdict
from gradfan_core.optimization.space import Space

# These are calibrated on the races.
_PATIENCE, _LENIENCE = 10, 4
"""Searches in a row that may gain less than the noise, and after which `gain_nothing` is enough."""
_MOST_STALE = 3 * _PATIENCE
"""The same, however often the noise or the sizes were revised."""
_CORNERED, _NOTHING, _LITTLE = 3, 1e-4, 0.1
"""A point is a dead end after that many stencils in a row which see a way to remove next to nothing of its
violation, or at a stall with a way to remove little."""
_MOST_RETURNS = 3
"""From dead ends to a feasible point."""
_VANISHED = 1e-10
"""A value is as good as zero at this share of the decrease since the start."""


class Termination:
    """It `is_stationary` if the last stencil found the best point to be so.

    The `verdict` is `converged` when a second stencil agrees, with its outer points and fitting steps, at a
    value that a twin has confirmed and with noise that was measured within it.
    """

    def __init__(self, space: Space, noise: NoiseTracker, progress: Progress, model: Model) -> None:
        self._space, self._noise, self._progress, self._model = space, noise, progress, model
        self.is_stationary = False
        self.stationary_stencils = self._spent_stencils = self._cornered = 0
        self._ending: Verdict | None = None

    @property
    def is_cornered(self) -> bool:
        """Whether the best point violates a constraint, and the model knows no way to violate less."""
        return self._cornered > 0

    @property
    def is_at_dead_end(self) -> bool:
        model, best = self._model, self._progress.best
        if not model.violated(self._progress.believed).any():
            return False
        if self._has_stalled:
            return bool(model.violated(best).any()) and model.removable() < _LITTLE
        return self._cornered >= _CORNERED and best.confirmed

    @property
    def _has_stalled(self) -> bool:
        return self._progress.idle >= _PATIENCE or self._progress.stale >= _MOST_STALE

    def verdict(self, hazards: Hazards, *, has_changed: Bools) -> Verdict | None:
        """`has_changed` marks the outputs that have had more than one value."""
        progress, believed = self._progress, self._progress.believed
        violated = self._model.violated(believed).any()
        if not self._space.n:
            return stopping.INFEASIBLE if violated else stopping.NOTHING_FREE
        if self._space.has_run_away(believed.point) and not violated:
            return stopping.UNBOUNDED
        if progress.returns > _MOST_RETURNS:
            return stopping.DEAD_END
        if self.is_at_dead_end:
            return stopping.INFEASIBLE
        if self._is_merely_feasible(has_changed):
            return stopping.FEASIBLE
        if self._ending is None and not self._has_stalled:
            return None
        if self._ending is None and hazards.is_at_an_edge:
            return stopping.FENCED_IN
        # Noise that is a share of the value shrinks with it, so the gradient is never within its error.
        has_vanished = not violated and abs(progress.merit(believed)) < _VANISHED * progress.total
        has_vanished &= not hazards.has_flukes  # Zero is the commonest one.
        ending = self._ending or (stopping.VANISHED if has_vanished else stopping.STALLED)
        return ending if has_changed.any() else stopping.UNCHANGING

    def _is_merely_feasible(self, has_changed: Bools) -> bool:
        """Whether the objective is constant, so that any point which meets the constraints is a minimum."""
        believed = self._progress.believed
        if has_changed[0] or not has_changed.any() or believed.derivatives is None:
            return False
        is_met = not self._model.violated(believed).any()
        is_inside = not self._progress.violation(believed)
        return is_met and (is_inside or self._ending is not None or self._has_stalled)

    def start_again(self) -> None:
        """After a decrease, or a change of the noise or the sizes, earlier stencils count for nothing."""
        self.stationary_stencils = self._spent_stencils = 0
        self.is_stationary = False

    def read(self, centre: Sample, wanted: Stencil, *, is_settled: bool, promises_nothing: bool) -> None:
        """Judges the stencil around `centre`, beside the one that its results would have `wanted`."""
        model, progress, derivatives = self._model, self._progress, centre.derivatives
        assert derivatives is not None
        stuck = is_settled and model.violated(progress.best).any() and model.removable() < _NOTHING
        self._cornered = self._cornered + 1 if stuck else 0

        optimality = model.optimality(derivatives)
        slopes = FreeSlopes.of(self._space, optimality)
        here = is_settled and centre is progress.best and not optimality.violated.any()
        self.is_stationary = here and slopes.are_zero(SCATTER)
        is_spent = here and promises_nothing and slopes.gain_nothing()
        self.stationary_stencils += self.is_stationary
        self._spent_stencils += is_spent
        if not (centre.confirmed and self._is_sound(derivatives, wanted)):
            return
        # At a noisy limit, the second stencil's repeats aim the third.
        needed = 3 if self._noise.limits_are_random(model.weights) else 2
        if self.is_stationary and self.stationary_stencils >= needed and slopes.are_zero():
            converged = stopping.BALANCED if model.weights.size > 1 else stopping.CONVERGED
            self._ending = converged if slopes.are_sharp(progress.total) else stopping.DROWNED
        elif is_spent and self._spent_stencils >= needed and progress.idle >= _LENIENCE:
            self._ending = stopping.SPENT if slopes.are_sharp(progress.total) else None

    def is_noise_local(self, derivatives: Derivatives) -> bool:
        """Whether it was measured within the stencil, at values of the size of its centre's."""
        noise, stencil = self._noise, derivatives.stencil
        if noise.measured_at is None or not noise.holds_at(derivatives.value)[self._model.weights != 0].all():
            return False
        return stencil.covers(noise.measured_at)

    def _is_sound(self, derivatives: Derivatives, wanted: Stencil) -> bool:
        """Whether the stencil had its outer points and long enough steps, and the noise was measured here."""
        whole = (derivatives.sides > 1).all() and derivatives.sides.mean() > SIDES / 2
        fitting = not (abs(wanted.offsets[:, 0]) > NOISIER * derivatives.step).any()
        return bool(whole and fitting and (self._noise.is_stated or self.is_noise_local(derivatives)))
