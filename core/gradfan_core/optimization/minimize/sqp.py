"""Steps with constraints: sequential quadratic programming, with a quadratic model of each output."""

from dataclasses import replace
from functools import cache

import numpy as np

from gradfan_core.arrays import Bools, Floats
from gradfan_core.errors import InvalidRequest
from gradfan_core.optimization.minimize import quadratics
from gradfan_core.optimization.minimize.derivatives import SECOND_DIFFERENCE_NOISE, Derivatives
from gradfan_core.optimization.minimize.hessian import MOST_IN_FULL
from gradfan_core.optimization.minimize.merit import Merit
from gradfan_core.optimization.minimize.model import Optimality, Sample
from gradfan_core.optimization.minimize.quadratics import Quadratics
from gradfan_core.optimization.minimize.signs import poles, room_for_step
from gradfan_core.optimization.minimize.stencil import Frame
from gradfan_core.optimization.minimize.subproblem import Subproblem, multipliers, repeated
from gradfan_core.optimization.minimize.trials import OVERSHOOT, placed
from gradfan_core.optimization.space import Space
from gradfan_core.optimization.trust_region import SIGNIFICANT, trial_lengths

_RESOLUTION = 1e-9
"""The share of its scale to which a constraint is worth meeting, however small the noise."""
_MOST_TRIALS = 12
"""Each costs a subproblem, and more solved no more of the design race."""
_MOST_PARAMETERS, _MOST_ENTRIES = 300, 20_000_000
"""The subproblems take time as the cube of the parameters, and the Hessians 8 bytes an entry."""
_MOST_TURNED = 10
"""Parameters for which stencils learn enough mixed derivatives to turn the frame: calibrated on the race."""
_NEAR = 1e-3
"""In sizes. A bound or a limit that is farther away is not reached, however flat the objective."""


def refuse_if_too_large(n: int, constraints: int) -> None:
    if constraints and (n > _MOST_PARAMETERS or constraints * n**2 > _MOST_ENTRIES):
        raise InvalidRequest(
            f"constraints: {constraints} of them on {n} free parameters are too many. The most is "
            f"{_MOST_PARAMETERS} parameters, and {_MOST_ENTRIES:,} for constraints × parameters². Pass "
            "`client.objective(name)` to a sparse solver instead"
        )


class Sqp:
    """The `Model` of an objective and its constraints. It searches from the best point."""

    def __init__(self, space: Space, merit: Merit) -> None:
        self._space, self._merit, self._limits = space, merit, merit.formulation
        outputs = 1 + len(self._limits.names)
        self.weights = np.eye(1, outputs)[0]
        self._hessians = self._base_hessians = np.zeros((outputs, space.n, space.n))
        self._last: Derivatives | None = None
        self._base: Derivatives | None = None
        self._noise = np.zeros(outputs)
        self._repeated = np.zeros(outputs - 1, dtype=bool)
        self.poles = self._latest_poles = np.zeros((outputs, space.n), dtype=bool)
        self._search: SqpSearch | None = None

    def frame(self, size: Floats, aligned: Bools) -> tuple[Frame, Floats]:
        """The Lagrangian's eigenvectors, as `FullBfgs` has, if the parameters are few.

        Otherwise the axes, along which most simulators' outputs have the fewest.
        """
        basis = np.eye(size.size) if size.size <= MOST_IN_FULL else None
        if size.size > _MOST_TURNED or self._last is None or basis is None:
            return Frame(size, np.ones_like(aligned), basis), self.along_axes(size)
        scaled = self._hessians * np.outer(size, size)
        turned = np.ix_(~aligned, ~aligned)
        basis[turned] = np.linalg.eigh(np.tensordot(self.weights, scaled, 1)[turned])[1]
        return Frame(size, aligned, basis), np.einsum("ij,oik,kj->oj", basis, scaled, basis)

    def along_axes(self, size: Floats) -> Floats:
        return np.diagonal(self._hessians, axis1=1, axis2=2) * (size**2 if self._last else np.nan)

    def learn(self, centre: Sample, derivatives: Derivatives) -> None:
        has_pole = np.asarray(self.poles.any(axis=1))
        self._hessians = quadratics.updated(self._base_hessians, derivatives, self._base, has_pole)
        self._last, self._noise = derivatives, derivatives.noise

    def search(self, best: Sample, radius: float) -> "SqpSearch":
        space, merit, size = self._space, self._merit, self._space.size(best.point)
        model = self._about(best, size)
        swing = model.swing()
        # An output that nothing moves still needs a scale, since it may be violated.
        excess = abs(self._limits.excess(best.values))
        merit.rescale(np.where(swing[1:] > 0, np.maximum(swing[1:], _RESOLUTION * excess), excess) + 1e-150)
        lower, upper = self._targets(model, best, size)
        leeway = self._find_repeated() * radius
        lower, upper = lower - leeway, upper + leeway
        unit = np.append(1, merit.scale)
        curvatures = np.diagonal(model.hessians, axis1=1, axis2=2)
        earlier, self._latest_poles = self._latest_poles, poles(best.point / size, model.jacobian, curvatures)
        self.poles = earlier | self._latest_poles
        room = room_for_step(space, best.point, np.asarray(self.poles.any(axis=0)))
        subproblem = Subproblem(model.scaled(1.0, unit), lower / merit.scale, upper / merit.scale, room)
        self._search = search = SqpSearch(space, merit, best, subproblem)

        move = search.move(radius)
        ahead, gradients, length = model(move), model.gradients(move), float(np.linalg.norm(move))
        near = 1e-3 * length * merit.scale
        found = self._multipliers(
            gradients, ahead[1:] - near <= lower, ahead[1:] + near >= upper, move <= room[0], move >= room[1]
        )[: lower.size]
        removed = float(merit.violation(best.values) - merit.violation(ahead))
        significant = removed > SIGNIFICANT * (self._noise[1:] / merit.scale).min()
        cost = (ahead[0] - best.values[0]) / removed if significant else 0.0
        objective_scale = float(swing[0]) or 1.0
        merit.steer(found, objective_scale, cost)
        # A constraint with no multiplier matters too if a step a few times as long could meet it.
        slack = np.minimum(best.values[1:] - lower, upper - best.values[1:])
        may_bind = slack < 3 * length * merit.scale
        usual = may_bind * objective_scale / merit.scale / max(may_bind.sum(), 1)
        self.weights = np.append(1, np.where(abs(found) > usual / 10, found, usual / 10))
        return search

    def optimality(self, derivatives: Derivatives) -> Optimality:
        space, limits, frame = self._space, self._limits, derivatives.stencil.frame
        centre, values = derivatives.stencil.centre, derivatives.value[1:]
        tolerance = self._tolerance(centre)
        # Each direction counts by how well it was measured.
        deviation = np.nan_to_num(derivatives.combined(self.weights).deviation, nan=np.inf)
        slopes = np.nan_to_num(derivatives.slope)
        near = self._negligible(derivatives) * frame.size
        bounds = centre - near <= space.lower, centre + near >= space.upper
        at_limits = self._at_limits(derivatives)
        weighted = slopes * np.nan_to_num(deviation.min() / deviation)
        found, on_bounds = np.split(self._multipliers(weighted, *at_limits, *bounds), [values.size])
        lagrangian = derivatives.combined(np.append(1, found))
        held = np.concatenate([slopes[1:][found != 0], np.eye(space.n)[on_bounds != 0]])
        tangents = _null_space(held)
        hessian, moves = np.tensordot(np.append(1, found), self._hessians, 1), frame.move(tangents.T)
        curvature, rotation = np.linalg.eigh(np.nan_to_num(moves @ hessian @ moves.T))
        violated = abs(limits.excess(derivatives.value)) > tolerance
        pull = float(np.hypot.reduce(slopes[0] * (on_bounds == 0), initial=0))
        return Optimality(lagrangian, found, violated, tangents @ rotation, curvature, pull)

    def violated(self, sample: Sample) -> Bools:
        violated: Bools = abs(self._limits.excess(sample.values)) > self._tolerance(sample.point)
        return violated

    def removable(self) -> float:
        if self._search is None or self._base is None or not (self._base.sides > 0).all():
            return 1.0
        return self._search.removable()

    def prices(self, sample: Sample) -> tuple[Floats, Bools]:
        limits, values, tolerance = self._limits, sample.values[1:], self._tolerance(sample.point)
        binding = (values - tolerance <= limits.lower) | (values + tolerance >= limits.upper)
        derivatives = sample.derivatives or self._base
        if derivatives is None or not derivatives.stencil.covers(sample.point) or self.violated(sample).any():
            return np.where(binding, np.nan, 0), binding & ~self.violated(sample)
        found = self.optimality(replace(derivatives, value=sample.values)).multipliers
        return np.where(limits.lower == limits.upper, found, abs(found)), binding | (found != 0)

    def _negligible(self, derivatives: Derivatives) -> float:
        """The distance, in sizes, over which the objective changes by no more than its noise.

        A bound or a limit within it counts as reached, since no run could show a gain from going there.
        """
        pull = np.hypot.reduce(np.nan_to_num(derivatives.slope[0]), initial=0)
        return float(np.fmin(_RESOLUTION + SIGNIFICANT * derivatives.noise[0] / pull, _NEAR))

    def _at_limits(self, derivatives: Derivatives) -> tuple[Bools, Bools]:
        steepness = np.hypot.reduce(np.nan_to_num(derivatives.slope[1:]), axis=1, initial=0)
        near = self._tolerance(derivatives.stencil.centre) + self._negligible(derivatives) * steepness
        values = derivatives.value[1:]
        return values - near <= self._limits.lower, values + near >= self._limits.upper

    def _about(self, best: Sample, size: Floats) -> Quadratics:
        """The model at the best point, in the coordinates' sizes, from the nearer of two stencils."""
        stencils = [each for each in (self._last, self._base) if each]
        self._base = base = min(
            stencils, key=lambda d: np.linalg.norm((d.stencil.centre - best.point) / size)
        )
        if base is not self._last:
            self._hessians = quadratics.unless_far_sharper(self._hessians, self._base_hessians, size)
        self._base_hessians = self._hessians
        model = Quadratics(base.value, base.gradient, self._hessians).scaled(size)
        move = (best.point - base.stencil.centre) / size
        noise = np.hypot(2**0.5 * self._noise, np.hypot.reduce(np.nan_to_num(base.deviation) * move, axis=1))
        model = quadratics.through(model, move, best.mean, noise)
        # Curvature that noise could hide is assumed, or noise in the gradient would send steps far astray.
        hidden = SECOND_DIFFERENCE_NOISE * float(base.combined(self.weights).noise) / base.step**2
        lengths = base.stencil.frame.lengths(np.diag(size))
        model.hessians[0] += (lengths * np.nan_to_num(hidden)) @ lengths.T
        return model

    def _find_repeated(self) -> Floats:
        """Marks the equalities that repeat others, and gives how far their models may stray over one size."""
        assert self._base is not None
        base, equal = self._base, self._limits.lower == self._limits.upper
        errors = np.hypot.reduce(np.nan_to_num(base.deviation[1:]), axis=1, initial=0)
        self._repeated = repeated(np.nan_to_num(base.slope[1:]), errors, equal)
        return np.where(self._repeated, 2 * SIGNIFICANT * errors, 0)

    def _targets(self, model: Quadratics, best: Sample, size: Floats) -> tuple[Floats, Floats]:
        """The limits to aim at: inside the true ones by what rounding the parameters can add.

        An equality is a band as wide as its noise, so that two which say the same cannot conflict.
        """
        lower, upper = self._limits.lower, self._limits.upper
        inset = abs(model.jacobian[1:]) @ (self._space.digit(best.point) / size) / 2
        inset += _RESOLUTION * self._merit.scale / 100
        inset = np.minimum(inset, (upper - lower - self._noise[1:] / (1 + len(best.repeats)) ** 0.5) / 2)
        return lower + inset, upper - inset

    def _tolerance(self, point: Floats) -> Floats:
        """How near a limit a constraint must be to count as on it."""
        rounding = abs(self._base.gradient[1:]) @ self._space.digit(point) if self._base else 0.0
        scale = self._merit.scale if self._base else 0.0
        tolerance: Floats = SIGNIFICANT * self._noise[1:] + _RESOLUTION * scale + rounding
        return tolerance

    def _multipliers(
        self, gradients: Floats, low: Bools, high: Bools, at_lower: Bools, at_upper: Bools
    ) -> Floats:
        """Of the constraints that are at their `low` or `high` limit, and then of the bounds."""
        normals = np.concatenate([gradients[1:], np.eye(self._space.n)])
        equal = self._limits.lower == self._limits.upper
        low, high = (low | equal) & ~self._repeated, (high | equal) & ~self._repeated
        sides = np.append(low, at_lower), np.append(high, at_upper)
        return multipliers(gradients[0], normals, *sides)


class SqpSearch:
    """The `Search` along the solutions of the subproblem for different radii."""

    def __init__(self, space: Space, merit: Merit, origin: Sample, subproblem: Subproblem) -> None:
        self.origin, self._size = origin, space.size(origin.point)
        self._space, self._merit, self._subproblem = space, merit, subproblem
        self._unit = np.append(1, merit.scale)
        self.move = cache(subproblem.solve)

    def distance(self, point: Floats) -> float:
        return float(np.hypot.reduce((point - self.origin.point) / self._size, initial=0))

    def gain(self, point: Floats) -> float:
        expected = self._subproblem.model((point - self.origin.point) / self._size) * self._unit
        return float(self._merit(self.origin.values) - self._merit(expected))

    def removable(self) -> float:
        """The most violation that a step is expected to remove, as a share of the whole or of one scale."""
        moves = [np.zeros(self._space.n), *(self.move(radius) for radius in (0.03, 0.3))]
        violations = [np.hypot.reduce(self._subproblem.excess(move), initial=0) for move in moves]
        return float((violations[0] - min(violations)) / min(violations[0], 1))

    def likeliest(self, radius: float) -> Floats:
        point: Floats = self._placed([self.move(radius)])[0]
        return point

    def trials(self, radius: float, count: int, rng: np.random.Generator) -> Floats:
        """They take turns between another radius, and the likeliest step made longer or shorter."""
        likeliest = self.move(radius)
        length = float(np.linalg.norm(likeliest))
        moves = []
        for index, wanted in enumerate(trial_lengths(OVERSHOOT * length, min(count, _MOST_TRIALS), rng)):
            has_solution = 0 < wanted < length or length > 0.99 * radius
            moves.append(
                self.move(wanted) if has_solution and index % 3 != 1 else likeliest * wanted / length
            )
        return self._placed(moves)

    def holding(self, axis: int, radius: float) -> Floats:
        held = np.arange(self._space.n) == axis
        low, high = (np.where(held, 0, side) for side in self._subproblem.room)
        return replace(self._subproblem, room=(low, high)).solve(radius) * self._size

    def restored(self, points: Floats) -> Floats:
        """By Gauss–Newton steps on the models of the constraints that each point violates."""
        subproblem = self._subproblem
        moves = (points - self.origin.point) / self._size
        for move in moves:
            for _ in range(3):
                excess = subproblem.excess(move)
                free = (subproblem.room[0] < move) & (move < subproblem.room[1])
                normals = subproblem.model.gradients(move)[1:][excess != 0] * free
                if np.isfinite(normals).all() and np.isfinite(excess).all() and excess.any():
                    move -= np.linalg.lstsq(normals, excess[excess != 0], rcond=1e-3)[0]
                    np.clip(move, *subproblem.room, out=move)
        return self._placed(list(moves))

    def _placed(self, moves: list[Floats]) -> Floats:
        inside = np.clip(np.reshape(moves, (-1, self._space.n)), *self._subproblem.room)
        return placed(self._space, self.origin.point, inside * self._size)


def _null_space(rows: Floats) -> Floats:
    """Orthonormal columns along which no row changes."""
    unit_rows = np.nan_to_num(rows / np.hypot.reduce(rows, axis=1, keepdims=True, initial=0))
    _, singular, directions = np.linalg.svd(unit_rows)
    basis: Floats = directions[(singular > 1e-6).sum() :].T
    return basis
