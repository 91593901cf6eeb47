"""A plan that meets overflow as a matter of course."""

import numpy as np

from gradfan_core.plan import R, Steps


def quietly(steps: Steps[R]) -> Steps[R]:
    """Turns NumPy's warnings off in a plan that tests for overflow itself, but not in the user's function."""
    try:
        with np.errstate(all="ignore"):
            proposed = next(steps)
        while True:
            values = yield proposed
            with np.errstate(all="ignore"):
                proposed = steps.send(values)
    except StopIteration as end:
        result: R = end.value
        return result
