"""What the races with several outputs share: CUTEst problems as simulators, their noise, and the clock."""

import math
import zlib
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from benchmarks.problems import spoil

SLOTS = 32
TOLERANCE = 1e-3
"""The share of the gap between the start and the optimum that may be left in a solved problem."""
WIDE_MARGIN = 10 * TOLERANCE


class OutOfRounds(Exception):
    """Ends a contestant that has no cap of its own. Its answer is then the best point that it ran."""


class Simulator:
    """A CUTEst problem as one function that returns its objective and then its constraints.

    optiprofiler's public loader hides the constants, which are a fit's data, and is several times slower.
    The sum over groups here is checked against its own at the start, which the seed moves by about 1%.
    """

    def __init__(self, name: str, seed: int) -> None:
        from optiprofiler.problem_libs.s2mpj.s2mpj_tools import _import_native_problem

        self.name, self.seed = name, [seed, zlib.crc32(name.encode())]
        self.problem = problem = getattr(_import_native_problem(name), name)()
        problem.getglobs()
        groups = range(len(problem.objgrps) + problem.m)
        self.linear = np.zeros((len(groups), problem.n))
        if hasattr(problem, "A"):
            self.linear[: problem.A.shape[0], : problem.A.shape[1]] = problem.A.toarray()
        self.constants = np.array([np.ravel(self.entry("gconst", g, 0.0))[0] for g in groups])
        self.scales = np.array([self.entry("gscale", g, 1.0) or 1.0 for g in groups])
        self.kinds = [(g, kind) for g in groups if (kind := self.entry("grftype", g, "TRIVIAL")) != "TRIVIAL"]
        self.elements = [
            (g, float(weight), getattr(problem, problem.elftype[e]), np.array(problem.elvar[e], int), e)
            for g in groups
            for e, weight in zip(
                map(int, self.entry("grelt", g, ())), self.entry("grelw", g, repeat(1)), strict=False
            )
        ]
        self.constraint_groups = getattr(problem, "congrps", np.zeros(0, int))
        self.lower, self.upper = problem.xlower.ravel(), problem.xupper.ravel()
        self.x0 = problem.x0.ravel() * np.random.default_rng(self.seed).normal(1, 0.01, problem.n)
        theirs = np.append(
            problem.fx(self.x0) if len(problem.objgrps) else 0, problem.cx(self.x0) if problem.m else []
        )
        np.testing.assert_allclose(self.outputs(self.x0), theirs, rtol=1e-8, atol=1e-9, err_msg=name)

    def entry(self, table: str, group: int, default: Any) -> Any:
        rows = getattr(self.problem, table, ())
        return default if group >= len(rows) or rows[group] is None else rows[group]

    def outputs(self, x: np.ndarray) -> np.ndarray:
        problem, column, sums = self.problem, x[:, None], self.linear @ x - self.constants
        for group, weight, element, variables, index in self.elements:
            sums[group : group + 1] += weight * element(problem, 1, column[variables], index)
        for group, kind in self.kinds:
            sums[group] = getattr(problem, kind)(problem, 1, sums[group], group)
        sums /= self.scales
        return np.append(sums[problem.objgrps].sum(), sums[self.constraint_groups])


def spoil_all(values: np.ndarray, x: np.ndarray, noise: str, rng: np.random.Generator) -> np.ndarray:
    """The kinds of `spoil`, drawn apart for each output, and `rel1e-4`: Gaussian, in proportion."""
    if noise.startswith("rel"):
        return values * rng.normal(1, float(noise[3:]), values.size)
    keys = np.column_stack([np.tile(x, (values.size, 1)), np.arange(values.size)])
    return np.array([spoil(value, key, noise, rng) for value, key in zip(values.tolist(), keys, strict=True)])


class Cluster:
    """Runs a case, which has `seed`, `x0`, `run(x, noise, rng)` and `rank(row)`, and counts the rounds."""

    def __init__(self, case: Any, noise: str, rounds: int, slots: int = SLOTS) -> None:
        self.case, self.noise, self.rounds_left, self.slots = case, noise, rounds, slots
        self.rng = np.random.default_rng(case.seed)
        self.runs: list[tuple[np.ndarray, np.ndarray]] = []

    def evaluate(self, points: Iterable[np.ndarray]) -> np.ndarray:
        batch = [np.array(x, dtype=float) for x in points]
        self.rounds_left -= math.ceil(len(batch) / self.slots)
        if self.rounds_left < 0:
            raise OutOfRounds
        rows = [self.case.run(x, self.noise, self.rng) for x in batch]
        self.runs.extend(zip(batch, rows, strict=True))
        return np.array(rows)

    def best(self) -> np.ndarray:
        return min(self.runs, key=lambda run: self.case.rank(run[1]), default=[self.case.x0])[0]


class Tally:
    """One contestant's scores over a suite."""

    HEADING = (
        "| noise | contestant | solved | false successes | mean evaluations | mean rounds |\n"
        + "|---" * 6
        + "|"
    )

    def __init__(self) -> None:
        self.missed: list[str] = []
        self.false: list[str] = []
        self.claims = 0
        self.costs: list[tuple[int, int]] = []

    def add(self, name: str, miss: float, success: bool, evaluations: int, rounds: int) -> None:
        """`miss` is the share of the gap that the answer leaves, and `success` the contestant's own claim."""
        self.missed += [] if miss <= TOLERANCE else [name]
        self.false += [name] if success and not miss <= WIDE_MARGIN else []
        self.claims += success
        self.costs.append((evaluations, rounds))

    def row(self, *, names: bool) -> str:
        """With `names`, the problems that were missed follow, and a star marks each false success."""
        count, false = len(self.costs), len(self.false)
        solved, (evaluations, rounds) = count - len(self.missed), np.mean(self.costs, axis=0)
        row = f"{solved}/{count} = {solved / count:.0%} | "
        row += f"{false}/{self.claims} = {false / max(self.claims, 1):.0%} | "
        row += f"{evaluations:.0f} | {rounds:.0f} |"
        return " ".join([row, *(name + "*" * (name in self.false) for name in self.missed if names)])
