"""Keeps the large arrays of a result as doubles, beside its JSON, in which each is a null."""

import json
from sqlite3 import Connection
from typing import Any

import numpy as np


def write(database: Connection, job: int, result: dict[str, Any]) -> dict[str, Any]:
    """Returns what is left of the result."""
    database.execute("DELETE FROM result_arrays WHERE job = ?", (job,))

    def without_arrays(value: Any, *keys: str) -> Any:
        if isinstance(value, dict):
            return {key: without_arrays(item, *keys, key) for key, item in value.items()}
        if not isinstance(value, np.ndarray):
            return value
        row = job, json.dumps(keys), json.dumps(value.shape), np.ascontiguousarray(value, "<f8").data
        database.execute("INSERT INTO result_arrays VALUES (?, ?, ?, ?)", row)
        return None

    return dict(without_arrays(result))


def read_into(database: Connection, job: int, result: dict[str, Any]) -> int:
    """Returns how many bytes that took."""
    size = 0
    for keys, shape, data in database.execute(
        "SELECT keys, shape, data FROM result_arrays WHERE job = ?", (job,)
    ):
        *outer, last = json.loads(keys)
        holder = result
        for key in outer:
            holder = holder[key]
        holder[last] = np.frombuffer(data, "<f8").reshape(json.loads(shape))
        size += len(data)
    return size
