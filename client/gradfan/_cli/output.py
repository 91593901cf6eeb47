"""What the command line prints. None of it is markup, and no control character gets through."""

import contextlib
import csv
import json
import logging
import math
import re
import signal
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gradfan._display.reports import (
    evaluation_table,
    fit_table,
    gradient_table,
    label,
    minimum_table,
    warning_lines,
)
from gradfan._display.tables import printable
from gradfan._results import GradientResult

_TABLES: dict[str, Any] = {
    "gradient": gradient_table,
    "minimization": minimum_table,
    "fit": fit_table,
    "evaluation": evaluation_table,
}


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def result_table(kind: str, result: Any) -> str:
    """Every row: after a local run, stdout is the only place where the result is."""
    if kind not in _TABLES:
        return printable(
            f"This release has no table for a job of the kind {kind!r}: --json prints its result."
        )
    return str(_TABLES[kind](result, None))


def print_result(kind: str, result: Any, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(result_table(kind, result))


def print_csv(result: GradientResult) -> None:
    """A row for each entry, with an empty cell for what is unknown. Warnings go to stderr."""
    parts = result.error_parts or {}
    figures = np.reshape(
        [result.gradient, result.error, *parts.values()], (2 + len(parts), -1, result.x.size)
    )
    names = [_as_text(label(result.parameters, axis)) for axis in range(result.x.size)]
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(
        ["output", "parameter", "x", "gradient", "error", *(f"error_{name}" for name in parts), "status"]
    )
    for row, entries in enumerate(figures.transpose(1, 2, 0)):
        output = _as_text(label(result.outputs, row, "f"))
        writer.writerows(
            [output, name, x, *("" if math.isnan(each) else each for each in entry), status]
            for name, x, entry, status in zip(
                names, result.x.tolist(), entries.tolist(), result.status, strict=True
            )
        )
    for line in warning_lines(result.warnings):
        tell(line)


def _as_text(name: str) -> str:
    """A spreadsheet runs text that starts like a formula. An apostrophe keeps it text."""
    return printable(f"'{name}" if re.match(r"\s*[=+\-@＝＋－＠]|[\t\r]", name) else name)


def is_infeasible(result: Mapping[str, Any]) -> bool:
    """Whether a search ended outside its constraints. One that converged may be outside by its noise."""
    return result.get("status") == "infeasible" or (
        bool(result.get("violation")) and not result.get("success")
    )


class _WarningsToStderr(logging.Handler):
    """Looks up stderr for each record, since a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


@contextlib.contextmanager
def warnings_to_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("gradfan"), _WarningsToStderr(logging.WARNING)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Sends warnings to stderr, and says what Ctrl-C did.

    SIGTERM, as from a batch system, unwinds without cancelling, so that the job can be resumed.
    """
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with warnings_to_stderr():
            yield
    except KeyboardInterrupt as interruption:
        tell(" ".join(["Interrupted.", *getattr(interruption, "__notes__", [])]))
        raise
    finally:
        signal.signal(signal.SIGTERM, previous)
