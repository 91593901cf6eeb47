"""Runs a job through a map-like `workers`, with no coordinator and no Ray."""

import hashlib
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from gradfan._backends.journal import Journal
from gradfan._backends.link import Submission
from gradfan._display.progress import Display
from gradfan._inputs.keywords import Location
from gradfan._results import decode
from gradfan_core.errors import GradfanError, InvalidRequest
from gradfan_core.jobs import Progress
from gradfan_core.mapped import MapLike, run_mapped
from gradfan_core.outputs import Failure
from gradfan_core.problem import Parameter, Problem
from gradfan_workers.snapshots.callables import digest_callable

_POSSIBLE = ("seeded", "version", "parameters")


def run_through_map(
    submission: Submission, workers: MapLike, data_dir: Location | None, progress: bool | None
) -> Any:
    from gradfan_core.kinds import make_plan  # It loads SciPy.

    simulator, request = submission.simulator, submission.request
    assert simulator is not None
    _refuse_what_a_map_cannot_do(simulator.fields)
    if isinstance(getattr(request, "previous", None), str):
        raise InvalidRequest("previous is a job's id, which only its own client can look up: give the result")
    seeded, function = bool(simulator.fields.get("seeded")), simulator.for_map()
    problem = Problem(tuple(map(Parameter, simulator.names or ())) or None, seeded=seeded)
    complete = request.with_seed()
    plan = make_plan(complete, problem)
    assert complete.seed is not None
    # Taken before the first run, as a simulator may change its own state.
    call = [submission.kind, request.model_dump_json(), digest_callable(function), simulator.fields]
    journal = Journal(hashlib.sha256(repr(call).encode()).hexdigest()[:32], data_dir, complete.seed)
    if journal.seed != complete.seed:
        plan = make_plan(request.model_copy(update={"seed": journal.seed}), problem)
    try:
        with Display(progress) as display:
            if display.visible:
                workers = _WatchedMap(workers, display, simulator.name, plan.evaluations)
            result = run_mapped(plan, function, journal.around(workers), seeded=seeded)
    except GradfanError:
        journal.discard()
        raise
    except BaseException as interruption:  # Ctrl-C, or a pool that broke.
        if advice := journal.keep():
            interruption.add_note(advice)
        raise
    journal.discard()
    return decode(submission.kind, result.to_dict(), submission.layout)


def _refuse_what_a_map_cannot_do(fields: Mapping[str, Any]) -> None:
    if asked := [name for name, value in fields.items() if name not in _POSSIBLE and value]:
        raise InvalidRequest(
            f"{', '.join(asked)}: a map-like `workers` runs f in its own way, and cannot honour this. "
            "Give workers a number, or leave it out"
        )


class _WatchedMap:
    """Counts the runs of a map on a progress bar."""

    def __init__(self, workers: MapLike, display: Display, label: str, total: int) -> None:
        self._workers, self._display, self._label, self._total = workers, display, label, total
        self._done = self._failed = self._round = 0

    def __call__(self, function: Callable[[Any], Any], arguments: Iterable[Any]) -> Iterator[Any]:
        self._round += 1
        total = max(self._total, self._done + operator.length_hint(arguments))
        for answer in self._workers(function, arguments):
            self._done += 1
            self._failed += isinstance(answer, Failure)
            progress = Progress(done=self._done, total=total, failed=self._failed, round=self._round)
            self._display.show(self._label, progress)
            yield answer
