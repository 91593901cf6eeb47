"""The one number by which points are compared: the objective, plus an exact penalty on the constraints.

    φ = f + ν·‖excess / scale‖₂

A constraint's `scale` is how much it changes when the coordinates change by their size, so its units do not
matter. The constrained minimum is a minimum of φ once ν exceeds the norm of the scaled multipliers (Nocedal
and Wright, Numerical Optimization, section 17.2). If no point is feasible, the 2-norm spreads the violation
over the constraints that conflict, and leaves the others satisfied. With no constraints φ is f.
"""

import numpy as np

from gradfan_core.arrays import Floats
from gradfan_core.optimization.minimize.formulation import Formulation
from gradfan_core.optimization.trust_region import SIGNIFICANT

_RESCALE = 3.0
"""Scales are kept until one is wrong by this factor, so that φ does not change at every iteration."""
_SAFETY = 2.0
"""ν over the multipliers' norm. A point then loses as much by breaking a limit as by falling short of it."""
_LEAST = 0.1
"""ν is at least this share of the objective's own scale, for constraints that have no multiplier yet."""


class Merit:
    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.scale = np.ones(len(formulation.names))
        self.penalty = 0.0

    def __call__(self, values: Floats) -> Floats:
        """φ for one row of values, or for each."""
        merit: Floats = values[..., 0] + self.penalty * self.violation(values)
        return merit

    def violation(self, values: Floats) -> Floats:
        violation: Floats = np.hypot.reduce(self.formulation.excess(values) / self.scale, axis=-1, initial=0)
        return violation

    def noise(self, values: Floats, levels: Floats) -> float:
        """Of φ near those values. A constraint counts if its own noise can take it over a limit."""
        reach = SIGNIFICANT * levels[1:]
        near = (values[1:] + reach >= self.formulation.upper) | (values[1:] - reach <= self.formulation.lower)
        return float(np.hypot.reduce(self.penalty * (levels[1:] / self.scale)[near], initial=levels[0]))

    def rescale(self, scale: Floats) -> None:
        if not self.penalty or (abs(np.log(scale / self.scale)) > np.log(_RESCALE)).any():
            self.scale, self.penalty = scale, 0.0

    def steer(self, multipliers: Floats, objective_scale: float, cost: float) -> None:
        """Sets ν. `cost` is what the next step adds to f for each unit of violation that it removes.

        ν rises at once to what is needed, and falls by halves.
        """
        needed = _SAFETY * max(float(np.hypot.reduce(multipliers * self.scale, initial=0)), cost)
        self.penalty = max(needed, _LEAST * objective_scale, self.penalty / 2)
