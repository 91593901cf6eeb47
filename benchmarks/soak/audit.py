"""Compares what the simulators ran with what the stores hold, and each result with an undisturbed one."""

import json
import re
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

from benchmarks.soak import simulators
from benchmarks.soak.jobs import CONFIG
from gradfan_core.jobs import JobStatus
from gradfan_core.kinds import make_plan, parse_request
from gradfan_core.mapped import run_mapped
from gradfan_service.config import configure
from gradfan_service.store import evaluation_table, job_table, schema
from gradfan_service.store.folder import FILE

_ALL = 10**6
_KILLED = re.compile(r"the simulator's process was killed by SIGKILL \(.*?\)")
_DIVERGED = "ArithmeticError: the solver diverged"


class StoredRun(NamedTuple):
    x: tuple[float, ...]
    seed: int
    started: float
    attempts: int


class Audit:
    """`log` is where the simulators note each run that they begin."""

    def __init__(self, log: Path) -> None:
        self.log = log
        log.touch()
        self._first_seen: dict[StoredRun, float] = {}
        self._cursors: dict[str, int] = {}

    def last_begun(self) -> Any:
        return json.loads(self.log.read_text().rsplit("\n", 2)[-2])

    def count_begun(self) -> int:
        return self.log.read_bytes().count(b"\n")

    def note_stored(self, data_dir: Path) -> None:
        """Call this before each disturbance. What is in the store by then must stay, and never run again."""
        with _opened(data_dir) as database:
            for (id,) in database.execute("SELECT id FROM jobs").fetchall():
                runs = _runs(database, id, self._cursors.get(id, 0))
                self._cursors[id] = self._cursors.get(id, 0) + len(runs)
                self._first_seen = dict.fromkeys(runs, time.time()) | self._first_seen

    def all_succeeded(self, data_dir: Path) -> bool:
        with _opened(data_dir) as database:
            return not database.execute("SELECT 1 FROM jobs WHERE state != 'succeeded'").fetchall()

    def verdict(self, data_dirs: list[Path]) -> tuple[dict[str, int], dict[str, int]]:
        """The amounts of work, and the counts of faults, which must all be 0."""
        kinds: Counter[str] = Counter()
        stored: list[StoredRun] = []
        labels, different = set(), 0
        for data_dir in data_dirs:
            self.note_stored(data_dir)
            with _opened(data_dir) as database:
                for (id,) in database.execute("SELECT id FROM jobs").fetchall():
                    job, request = job_table.status(database, id), job_table.request(database, id)
                    kinds[job.kind] += 1
                    labels.add(request["x"][-1])
                    stored += _runs(database, id, 0)
                    different += _differs(job, request)
        # A plan may ask for a point again under another seed, so the last of its runs is what counts.
        settled = {run.x: seen for run, seen in sorted(self._first_seen.items(), key=lambda item: item[1])}
        begun = [json.loads(line) for line in self.log.read_text().splitlines()]
        work = {f"{kind}s": count for kind, count in kinds.items()}
        work |= {"runs stored": len(stored), "runs begun": len(begun)}
        work["of those, retries and runs cut short"] = len(begun) - len(stored)
        return work, {
            "results unlike an undisturbed job's": different,
            "jobs started over": kinds.total() - len(labels),
            "stored runs lost": len(self._first_seen.keys() - set(stored)),
            "stored runs repeated": len(stored)
            - len({(run.x, run.seed) for run in stored})
            + sum(run["began"] > settled.get(tuple(run["x"]), run["began"]) for run in begun),
            "points run but never stored": len({tuple(run["x"]) for run in begun} - settled.keys()),
        }


def _opened(data_dir: Path) -> closing[Connection]:
    return closing(schema.connect(data_dir / FILE, read_only=True))


def _runs(database: Connection, id: str, cursor: int | None) -> list[StoredRun]:
    runs = []
    while cursor is not None:
        page = evaluation_table.page(
            database, id=id, limit=_ALL, cursor=cursor, axis=None, failed=None, points=True, values=False
        )
        runs += [
            StoredRun(tuple(run.x or ()), run.seed, run.started, run.attempts) for run in page.evaluations
        ]
        cursor = page.next
    return runs


def _differs(job: JobStatus, request: dict[str, Any]) -> bool:
    """From the same request run in this process, with no store and no Ray, in any bit of any key."""
    problem = configure(CONFIG).objectives[job.objective].problem
    plan = make_plan(parse_request(job.kind, request), problem)
    expected = run_mapped(plan, getattr(simulators, job.objective)).to_dict()
    # A point where the simulator crashes anyway may be killed in its last try, and a warning then says so.
    result = json.loads(_KILLED.sub(_DIVERGED, json.dumps(job.with_plain_result().result or {})))
    if keys := [key for key, value in expected.items() if result.get(key) != value]:
        print(f"the {job.kind} {job.id} has {job.state}, and differs in {', '.join(keys)}: {job.error or ''}")
    return bool(keys)
