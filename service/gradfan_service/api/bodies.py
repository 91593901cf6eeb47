"""Reads a request's JSON body in bounded time and memory.

The content type is not checked, so that `curl -d` works. What keeps foreign forms out is their Origin.
"""

import asyncio
import gc
import json
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, TypeVar

from fastapi import Request

from gradfan_core.errors import LimitExceeded
from gradfan_service.api.problems import BodyTooLarge, MalformedBody
from gradfan_service.jobs.admission import enforce
from gradfan_service.settings import Limits
from gradfan_workers.text import decode

Parsed = TypeVar("Parsed")

_SMALL_BYTES = 16 * 2**10
_MOST_FIELDS = 100  # An object with more keys can only be a point with named coordinates.
_SPARE_MARKS = 300_000  # For the brackets and commas in names such as "k[1,2]".
# Parsed JSON can be 30 times the size of its text, so large bodies take turns, off the event loop.
_large_bodies = ThreadPoolExecutor(1, "gradfan-body")


async def read_body(
    request: Request,
    parse: Callable[[dict[str, Any]], Parsed],
    *,
    has_points: bool = False,
    has_data: bool = False,
) -> Parsed:
    """A body that `has_points` may hold an array for each evaluation, any other one for each coordinate."""
    limits: Limits = request.app.state.limits
    if has_data:  # It has entries for each output too. The coordinator checks the length of x.
        limits = limits.model_copy(update={"n": max(limits.n, limits.jacobian_entries)})
    body = await _receive(request, limits.body_bytes)
    if len(body) <= _SMALL_BYTES:
        return parse(load_object(body, limits))

    def parse_large() -> Parsed:
        _check_punctuation(body, limits, has_points)
        gc.disable()  # The parser holds up the event loop while it runs, and collections are most of that.
        try:
            fields = load_object(body, limits)
            _check_lengths(fields, limits)
        finally:
            gc.enable()
        return parse(fields)

    return await asyncio.get_running_loop().run_in_executor(_large_bodies, parse_large)


async def _receive(request: Request, most: int) -> bytes:
    too_large = f"the body is larger than the limit of {most} bytes (limits.body_bytes in the config)"
    if int(request.headers.get("content-length", 0)) > most:
        raise BodyTooLarge(too_large)
    if request.headers.get("content-encoding", "identity") != "identity":
        raise MalformedBody("the body has a Content-Encoding: send the JSON uncompressed")
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most:
            raise BodyTooLarge(too_large)
    return bytes(body)


def _check_punctuation(body: bytes, limits: Limits, has_points: bool) -> None:
    """Counting brackets and commas is far quicker than building what they stand for."""
    containers = body.count(b"[") + body.count(b"{")
    if has_points:
        name, is_over = "evaluations", containers > limits.evaluations + _SPARE_MARKS
    else:
        # A coordinate has an entry in x and in sigma, and a pair of bounds with its two entries.
        name, is_over = "n", containers + body.count(b",") > 5 * limits.n + _SPARE_MARKS
    if is_over:
        limit = f"the limit of {getattr(limits, name)} (limits.{name} in the config)"
        raise LimitExceeded(f"the body has more entries than a request can have within {limit}")


def _check_lengths(fields: dict[str, Any], limits: Limits) -> None:
    """The coordinator would refuse these too, but only after copying and checking every number."""
    points = fields["points"] if isinstance(fields.get("points"), list) else []
    enforce(limits, "evaluations", len(points), "the number of points is")
    vectors = chain([fields.get("x")], points)
    longest = max((len(vector) for vector in vectors if isinstance(vector, list)), default=0)
    enforce(limits, "n", longest, "the number of coordinates is")


def load_object(body: bytes, limits: Limits) -> dict[str, Any]:
    """NaN and Infinity are let through, for the request's model to refuse by the name of their field."""
    text = decode(body)
    try:
        fields = json.loads(text, object_pairs_hook=lambda pairs: _as_dict(pairs, limits))
    except json.JSONDecodeError as error:
        near = text[max(0, error.pos - 20) : error.pos + 20]
        cause = f"{error}, near {near!r}" if text.strip() else "it is empty"
        raise MalformedBody(f"the body is not JSON: {cause}") from None
    except RecursionError:
        raise MalformedBody("the body's JSON is nested too deeply") from None
    except UnicodeEncodeError:
        raise MalformedBody("a key holds half of a surrogate pair, which is not text") from None
    except (MalformedBody, LimitExceeded):
        raise
    except ValueError:
        raise MalformedBody("the body holds an integer with too many digits") from None
    if not isinstance(fields, dict):
        raise MalformedBody('the body must be a JSON object, such as {"objective": "wing", "x": [1, 2]}')
    return fields


def _as_dict(pairs: list[tuple[str, Any]], limits: Limits) -> dict[str, Any]:
    if len(pairs) > _MOST_FIELDS:
        enforce(limits, "n", len(pairs), "the number of names in one object is")
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(repeated, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise MalformedBody(f"the key {repeated[:200]!r} is given more than once")
    "".join(fields).encode()  # Raises for a lone surrogate, which could be neither stored nor quoted.
    return fields
