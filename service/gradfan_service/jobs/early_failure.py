"""Stops a job whose simulator fails everywhere, before it burns the rest of the round."""

import re

from gradfan_core.outputs import Failure

PAIRS = 4


def trial_runs(count: int) -> list[int]:
    """The points of a first round that run first and decide whether the rest is worth running.

    They are neighbouring pairs spread over the round, so that they move different coordinates to both
    sides. They are fixed in advance because failures tend to end long before successes do.
    """
    if count <= 2 * PAIRS:
        return []
    starts = [(count - 2) * pair // (PAIRS - 1) for pair in range(PAIRS)]
    return [start + side for start in starts for side in (0, 1)]


def same_failure(runs: list[Failure | None]) -> Failure | None:
    """The first failure, if all these runs have failed alike but for the numbers in their messages."""
    failures = [failure for failure in runs if failure is not None]
    ways = {(f.cause, f.exit_code, re.sub(r"[-+\s]*[\d.]+(e[-+]?\d+)?\s*", "#", f.message)) for f in failures}
    return failures[0] if len(failures) == len(runs) and len(ways) == 1 else None
