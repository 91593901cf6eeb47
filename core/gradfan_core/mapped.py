"""Runs a plan through a `map`: one call a round, with no Ray and no store."""

import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from gradfan_core.arrays import Floats
from gradfan_core.errors import InvalidRequest
from gradfan_core.outputs import Failure, Output, Shape, as_output, tabulate
from gradfan_core.plan import Plan, R
from gradfan_core.points import Points

MapLike = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Guarded:
    """Turns an objective's exception into a failed run. It is a class so that process pools can pickle it."""

    function: Callable[..., object]
    seeded: bool

    def __call__(self, argument: Any) -> Output | Failure:
        try:
            return as_output(self.function(*argument) if self.seeded else self.function(argument))
        except (Exception, SystemExit) as error:
            frames = error.__traceback__.tb_next if error.__traceback__ else None
            trace = "".join(traceback.format_exception(type(error), error, frames))
            summary = f"{type(error).__name__}: {error}".splitlines()[0]
            return Failure("exception", summary[:500], trace)


@dataclass(frozen=True)
class _Arguments:
    """Has a length, as some maps require, yet builds each full vector only when it is asked for."""

    points: Points
    seeded: bool

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, index: int) -> Floats | tuple[Floats, int]:
        x = self.points.vector(index)
        return (x, int(self.points.seed[index])) if self.seeded else x

    def __iter__(self) -> Iterator[Floats | tuple[Floats, int]]:
        return map(self.__getitem__, range(len(self)))


def run_mapped(
    plan: Plan[R], function: Callable[..., object], workers: MapLike = map, *, seeded: bool = False
) -> R:
    """`function` is called as f(x), or as f(x, seed) if `seeded`. No evaluation is run twice."""
    known: dict[bytes, Output | Failure] = {}
    shape: Shape | None = None
    try:
        points = next(plan.steps).points
        while True:
            keys = points.keys()
            new = {key: index for index, key in enumerate(keys) if key not in known}
            if new:
                arguments = _Arguments(points.take(list(new.values())), seeded)
                known.update(zip(new, _map(workers, Guarded(function, seeded), arguments), strict=True))
            values = tabulate([known[key] for key in keys], shape)
            shape = values.shape
            points = plan.steps.send(values).points
    except StopIteration as end:
        result: R = end.value
        return result


def _map(workers: MapLike, function: Guarded, arguments: _Arguments) -> Sequence[Output | Failure]:
    answers = list(workers(function, arguments))
    if len(answers) != len(arguments):
        raise InvalidRequest(f"workers returned {len(answers)} values for {len(arguments)} points")
    return [answer if isinstance(answer, Failure) else as_output(answer) for answer in answers]
