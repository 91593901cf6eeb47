"""From a caller's arguments to a job, and what becomes of the job if the call is interrupted."""

import asyncio
import re
import uuid
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gradfan._api.job import AsyncJob, Job, follow, poll_seconds
from gradfan._backends.link import Link, Submission
from gradfan._backends.waiting import Blocking
from gradfan._callables import Simulator
from gradfan._display.progress import Display
from gradfan._inputs.keywords import Function
from gradfan._inputs.labels import aligned, by_names, has_labels, order_of, output_labels
from gradfan._inputs.layout import Layout, is_pandas, read_point
from gradfan._inputs.options import PER_PARAMETER, make_request, read_points, split
from gradfan._inputs.previous import read_previous
from gradfan_core.errors import GradfanError, InvalidRequest, NotFound
from gradfan_core.jobs import JobStatus, Kind
from gradfan_core.points import describe


async def start(
    link: Link, kind: Kind, objective: str | Function, options: Mapping[str, Any], key: str | None
) -> AsyncJob[Any]:
    submission = await _prepare(link, kind, objective, options, key)
    return AsyncJob(link, await link.submit(submission), submission.layout)


async def run(
    link: Link, kind: Kind, objective: str | Function, options: Mapping[str, Any], progress: bool | None
) -> Any:
    submission = await _prepare(link, kind, objective, options, None)
    status = None
    try:
        with Display(progress) as display:
            # The first wait rides on the submission, so that a quick job takes one request.
            status = await link.submit(submission, poll_seconds(display))
            return await follow(link, status, submission.layout, display)
    except (KeyboardInterrupt, asyncio.CancelledError) as interruption:
        for note in await link.waiter.undisturbed(_withdraw(link, submission, status)):
            interruption.add_note(note)
        raise


def for_callable(kind: Kind, function: Function, options: Mapping[str, Any]) -> Submission:
    """Needs no coordinator. A `previous` job must have been exchanged for its result."""
    fields, how_to_run = split(options)
    fields, layout = _flat(fields)
    simulator = Simulator.of(function, layout, how_to_run, output_labels(fields))
    request = make_request(kind, fields | {"objective": simulator.name}, layout.names, layout.shape)
    return Submission(kind, request, uuid.uuid4().hex, simulator, layout)


async def _withdraw(link: Link, submission: Submission, status: JobStatus | None) -> list[str]:
    """Cancels the job of a call that was interrupted, and says what became of it."""
    try:
        # If the submission was not yet answered, sending it again is the way to learn the job's id.
        status = status or await link.submit(submission, within=0)
        status = await link.cancel(status.id)
    except GradfanError as error:
        return [f"{f'Job {status.id}' if status else 'The job'} could not be cancelled: {error}"]
    best, kept = status.result, ""
    if best and status.kind in ("minimization", "fit"):
        figure = f"f = {best['fun']}" if status.kind == "minimization" else f"the cost is {best['cost']}"
        point = describe(np.array(best["x"]), best.get("parameters"), most=len(best["x"]))
        kept = f" Its best point was x = {point}, where {figure}."
    advice = await link.keep(status) if status.state == "cancelled" and status.progress.done else None
    return [f"Job {status.id}: {status.state}.{kept}", *filter(None, [advice])]


async def _prepare(
    link: Link, kind: Kind, objective: str | Function, options: Mapping[str, Any], key: str | None
) -> Submission:
    previous = await _as_id_or_result(link, options.get("previous"))
    options = {**options, "previous": previous}
    if isinstance(objective, str):
        submission = await _for_name(link, kind, objective, options)
    else:
        submission = for_callable(kind, objective, options)
    where, id = getattr(previous, "_origin", (None, None))
    # A job's id is shorter than its result, but a retry with a key must send the same request again.
    if key is None and where == link.url and where is not None and not _is_reordered(previous, submission):
        submission = replace(submission, previous_job=id)
    return submission if key is None else replace(submission, key=_checked(key))


def _is_reordered(previous: Any, submission: Submission) -> bool:
    """Whether by labels that the server does not have."""
    return order_of(getattr(previous, "_form", Layout()).form, submission.layout.form) is not None


async def _for_name(link: Link, kind: Kind, objective: str, options: Mapping[str, Any]) -> Submission:
    given, how_to_run = split(options)
    if how_to_run:
        raise InvalidRequest(
            f"{', '.join(how_to_run)}: only a callable takes this here. "
            f"For a named objective, set it under [objectives.{objective}] in the config"
        )
    fields, layout = _flat(given)
    names, bounds = layout.names, fields.get("bounds")
    # A dict's names must be the objective's. Those of a Series, or of an earlier result, need not be.
    first = given["x"] if "x" in given else next(iter(given["points"]), None) if names else None
    may_be_positional = names is not None and not isinstance(first, Mapping)
    if (
        may_be_positional
        or isinstance(bounds, Mapping)
        or any(has_labels(fields.get(option)) for option in PER_PARAMETER)
        or (names is not None and bounds is not None)
    ):
        declared = await _parameters(link, objective)
        if may_be_positional and (layout.shape or set(names or ()).isdisjoint(declared or ())):
            fields |= _positional(fields)
            for option in fields.keys() & PER_PARAMETER if not layout.shape else ():
                if not is_pandas(fields[option]) or set(fields[option].index).isdisjoint(declared or ()):
                    fields[option] = by_names(option, fields[option], names)
        names = declared
    request = make_request(kind, fields | {"objective": objective}, names, layout.shape)
    return Submission(kind, request, uuid.uuid4().hex, None, layout)


def _flat(fields: Mapping[str, Any]) -> tuple[dict[str, Any], Layout]:
    flat = dict(fields)
    if "points" in flat:
        flat["points"], layout = read_points(flat["points"])
    else:
        flat["x"], layout = read_point(flat["x"])
    for option in flat.keys() & PER_PARAMETER:
        flat[option] = aligned(option, flat[option], layout.form)
    if flat.get("previous") is not None:
        flat["previous"] = read_previous(flat["previous"], layout)
    return flat, layout


def _positional(fields: Mapping[str, Any]) -> dict[str, Any]:
    if "x" in fields:
        return {"x": list(fields["x"].values())}
    return {"points": [list(x.values()) if isinstance(x, dict) else x for x in fields["points"]]}


async def _as_id_or_result(link: Link, previous: Any) -> Any:
    """Waits for a job that has not ended."""
    if isinstance(previous, Job):
        return (
            previous.result()
            if isinstance(link.waiter, Blocking)
            else await asyncio.to_thread(previous.result)
        )
    if isinstance(previous, AsyncJob):
        if isinstance(link.waiter, Blocking):
            raise InvalidRequest("previous is an AsyncJob: give `await job.result()`")
        return await previous.result()
    return previous


async def _parameters(link: Link, objective: str) -> tuple[str, ...] | None:
    for info in await link.objectives():
        if info.name == objective:
            return tuple(parameter.name for parameter in info.parameters or ()) or None
    raise NotFound(f"there is no objective {objective!r}", code="unknown_objective")


def _checked(key: str) -> str:
    """It has to pass unchanged through an HTTP header."""
    if not re.fullmatch(r"[!-~]([ -~]{0,253}[!-~])?", key):
        raise InvalidRequest(f"idempotency_key must be 1 to 255 printable ASCII characters, not {key!r}")
    return key
