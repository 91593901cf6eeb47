"""A job's evaluations as one CSV table, streamed a page at a time."""

import asyncio
import csv
import io
import json
import sys
from collections import Counter
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass
from typing import TypedDict

from fastapi.responses import StreamingResponse

from gradfan_core.jobs import Evaluation
from gradfan_service.coordinator import Coordinator

_CELLS_A_PAGE = 10_000
_PLAIN_FIELDS = [name for name in Evaluation.model_fields if name not in ("x", "value")]
_FORMULA_MARKS = tuple("=+-@＝＋－＠")


class Selection(TypedDict):
    axis: int | None
    failed: bool | None
    points: bool
    values: bool
    output: int | None


@dataclass(frozen=True)
class _Columns:
    """Users' names have a prefix, so that they can neither clash with ours nor begin a formula."""

    x: list[str]
    values: list[str]

    def header(self) -> list[str]:
        return [*_PLAIN_FIELDS[:2], *self.x, *self.values, *_PLAIN_FIELDS[2:]]

    def row(self, run: Evaluation) -> list[object]:
        values, fields = _value_cells(run), dict(run)
        if values and values.keys() != set(self.values):
            values, fields["error"] = {}, f"its value does not fit the columns: {json.dumps(run.value)}"
        plain = [_as_cell(fields[name]) for name in _PLAIN_FIELDS]
        return [*plain[:2], *(run.x or ()), *map(values.get, self.values), *plain[2:]]


async def export_csv(
    coordinator: Coordinator, id: str, selection: Selection, cursor: int | None, limit: int | None
) -> StreamingResponse:
    objective = await coordinator.objective_of(id)
    columns = _Columns(
        await _x_columns(coordinator, id, objective) if selection["points"] else [],
        await _value_columns(coordinator, id, selection["output"]) if selection["values"] else [],
    )
    page_size = max(1, _CELLS_A_PAGE // len(columns.header()))

    async def lines(cursor: int | None, left: int) -> AsyncIterator[bytes]:
        yield _encode([columns.header()])
        while left > 0:
            page = await coordinator.evaluations(id, limit=min(left, page_size), cursor=cursor, **selection)
            yield _encode(map(columns.row, page.evaluations))
            cursor, left = page.next, 0 if page.next is None else left - len(page.evaluations)
            await asyncio.sleep(0)  # A fast reader never makes us wait, and other requests need their turn.

    headers = {"Content-Disposition": f'attachment; filename="evaluations-{id}.csv"'}
    return StreamingResponse(lines(cursor, limit or sys.maxsize), media_type="text/csv", headers=headers)


async def _x_columns(coordinator: Coordinator, id: str, objective: str) -> list[str]:
    declared = next((info.parameters for info in coordinator.objectives() if info.name == objective), None)
    if first := (await coordinator.evaluations(id, limit=1, values=False)).evaluations:
        n = len(first[0].x or ())
    else:
        request = await coordinator.request(id)
        n = len(declared or (request["points"][0] if "points" in request else request["x"]))
    if declared and len(declared) == n:
        return [f"x.{parameter.name}" for parameter in declared]
    return [f"x[{axis}]" for axis in range(n)]


async def _value_columns(coordinator: Coordinator, id: str, output: int | None) -> list[str]:
    """Those of the commonest shape, as the first run to end may be the odd one."""
    sample = await coordinator.evaluations(id, limit=25, failed=False, points=False, output=output)
    shapes = Counter(tuple(_value_cells(run)) for run in sample.evaluations)
    return list(shapes.most_common(1)[0][0]) if shapes else ["value"]


def _value_cells(run: Evaluation) -> dict[str, float | None]:
    if isinstance(run.value, dict):
        return {f"value.{name}": number for name, number in run.value.items()}
    if isinstance(run.value, list):
        return {f"value[{index}]": number for index, number in enumerate(run.value)}
    return {} if run.value is None else {"value": run.value}


def _as_cell(field: object) -> object:
    if isinstance(field, bool):
        return "true" if field else "false"
    # A spreadsheet would run such text. The apostrophe makes it show it instead.
    if isinstance(field, str) and (
        field.lstrip().startswith(_FORMULA_MARKS) or field.startswith(("\t", "\r"))
    ):
        return "'" + field
    return field


def _encode(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")
