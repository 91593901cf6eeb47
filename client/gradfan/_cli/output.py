"""What the command line prints. None of it is markup, and no control character gets through."""

import json
import logging
import sys
from typing import Any

from gradfan._reports import evaluation_table, gradient_table, minimum_table
from gradfan._tables import Table, printable
from gradfan_core.jobs import Kind


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def result_table(kind: Kind, result: Any) -> Table:
    """Every row: after a local run, stdout is the only place where the result is."""
    if kind == "gradient":
        return gradient_table(result, None)
    return minimum_table(result, None) if kind == "minimization" else evaluation_table(result, None)


def print_result(kind: Kind, result: Any, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
    else:
        print(result_table(kind, result))


class WarningsToStderr(logging.Handler):
    """Looks up stderr for each record, since a progress bar replaces it while it is drawn."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())
