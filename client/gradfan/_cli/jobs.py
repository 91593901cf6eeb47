"""`gradfan jobs`: look at a server's jobs, and stop, resume or remove them."""

import contextlib
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import typer
from typer import Argument, Context, Option

from gradfan._api.client import Client
from gradfan._api.job import Job
from gradfan._cli import flags
from gradfan._cli.output import is_infeasible, print_json, reporting, result_table
from gradfan._display.tables import UNKNOWN, Table, number, numbers, printable
from gradfan._results import decode
from gradfan_core.jobs import Evaluation, JobStatus, State

app = typer.Typer(rich_markup_mode=None)

JobId = Annotated[str, Argument(metavar="ID")]
StateFilter = Annotated[State | None, Option(help="Only jobs in this state.")]
Wait = Annotated[bool, Option("--wait", help="Wait for the end, and fail if the job does.")]
Limit = Annotated[int, Option(min=1, help="The most jobs to list.")]


@app.callback(invoke_without_command=True)
def _jobs(
    context: Context,
    state: StateFilter = None,
    limit: Limit = 50,
    as_json: flags.Json = False,
    url: flags.Url = None,
) -> None:
    """List, show, cancel, resume or delete a server's jobs.

    \b
    Examples:
      gradfan jobs --state running
      gradfan jobs show ID --wait
      gradfan jobs evaluations ID --failed
      gradfan jobs resume ID --wait
    """
    # These options mean the same before a subcommand as after it.
    given = {"state": state, "limit": limit, "as_json": as_json, "url": url}
    if context.invoked_subcommand is None:
        _list(state, limit, as_json, url)
    else:
        context.default_map = {context.invoked_subcommand: given}


@app.command("list")
def _list(
    state: StateFilter = None, limit: Limit = 50, as_json: flags.Json = False, url: flags.Url = None
) -> None:
    """List jobs, the newest first."""
    with _server(url) as client:
        jobs = client.jobs(state=state, limit=limit)
    if as_json:
        print_json({"jobs": [job.model_dump(mode="json") for job in jobs]})
    else:
        print(_job_table(jobs))


@app.command()
def show(id: JobId, wait: Wait = False, as_json: flags.Json = False, url: flags.Url = None) -> None:
    """Show a job, with its result or its error."""
    with _server(url) as client:
        _follow(client.job(id), wait, as_json)


@app.command()
def resume(id: JobId, wait: Wait = False, as_json: flags.Json = False, url: flags.Url = None) -> None:
    """Go on with a cancelled or failed job, running only what is missing.

    To go on with a job that ran here, with no server, give the same command with the same --data-dir.
    """
    with _server(url) as client:
        job = client.job(id)
        job.resume()
        _follow(job, wait, as_json)


@app.command()
def cancel(id: JobId, as_json: flags.Json = False, url: flags.Url = None) -> None:
    """Stop a job and its running evaluations."""
    with _server(url) as client:
        _print_job(client.job(id).cancel(), as_json)


@app.command()
def delete(id: JobId, url: flags.Url = None) -> None:
    """Remove a job that has ended, and its evaluations."""
    with _server(url) as client:
        client.job(id).delete()


@app.command()
def evaluations(
    id: JobId,
    failed: Annotated[bool, Option("--failed", help="Only failed runs, each with its output.")] = False,
    axis: Annotated[int | None, Option(min=0, help="Only runs that move this coordinate, from 0.")] = None,
    points: Annotated[bool, Option(help="Fetch each run's x in full.")] = True,
    as_json: flags.Json = False,
    url: flags.Url = None,
) -> None:
    """List a job's simulator runs."""
    with _server(url) as client:
        runs = client.job(id).evaluations(axis=axis, failed=failed or None, points=points)
    if as_json:
        print_json({"evaluations": [run.model_dump(mode="json") for run in runs]})
        return
    header = ["run", "round", "x", "value", "seconds", "node", "attempts", "error"]
    notes = [_post_mortem(run) for run in runs] if failed else []
    print(Table("", header, ">><<><><", [_run_row(run) for run in runs], notes))


@contextlib.contextmanager
def _server(url: str | None) -> Iterator[Client]:
    with reporting(), Client(url) as client:
        yield client


def _follow(job: Job[Any], wait: bool, as_json: bool) -> None:
    if wait:
        job.result()
    status = job.status()
    _print_job(status, as_json)
    if wait and status.result is not None and is_infeasible(status.result):
        raise typer.Exit(1)


def _print_job(job: JobStatus, as_json: bool) -> None:
    if as_json:
        print_json(job.model_dump(mode="json"))
        return
    print(_job_table([job]))
    if job.waiting is not None:
        print(printable(f"\nwaiting: {job.waiting}"))
    if job.error is not None:
        print(printable(f"\nerror ({job.error.code}): {job.error.message}"))
    if job.result is not None:
        print(f"\n{result_table(job.kind, decode(job.kind, job.result))}")


def _job_table(jobs: list[JobStatus]) -> Table:
    rows = [
        [
            job.id,
            job.kind,
            job.objective,
            job.state,
            f"{job.progress.done}/{job.progress.total}",
            str(job.progress.failed),
            f"{datetime.fromtimestamp(job.created):%Y-%m-%d %H:%M:%S}",
            job.outcome or "",
        ]
        for job in jobs
    ]
    header = ["id", "kind", "objective", "state", "runs", "failed", "created", "outcome"]
    return Table("", header, "<<<<>><<", rows)


def _run_row(run: Evaluation) -> list[str]:
    if run.axis is not None:
        where = f"x[{run.axis}] = {number(run.coordinate, 12)}"
    else:
        where = UNKNOWN if run.x is None else numbers(run.x, 12)
    value = numbers(list(run.value.values()) if isinstance(run.value, dict) else run.value, 12)
    seconds = number(run.seconds, 3)
    return [
        str(run.index),
        str(run.round),
        where,
        value,
        seconds,
        run.node,
        str(run.attempts),
        run.error or "",
    ]


def _post_mortem(run: Evaluation) -> str:
    folder = run.folder and f"Its folder is kept on {run.node}: {run.folder}"
    return "\n".join(filter(None, [f"\nrun {run.index}: {run.error}", (run.output or "").rstrip(), folder]))
