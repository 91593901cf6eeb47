"""Reads a request's JSON body in bounded time and memory.

The content type is not checked, so that `curl -d` works. What keeps foreign forms out is their Origin.
"""

import asyncio
import json
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from fastapi import Request

from gradfan_core.errors import LimitExceeded
from gradfan_service.api.problems import BodyTooLarge, MalformedBody
from gradfan_service.settings import Limits
from gradfan_workers.text import decode

Parsed = TypeVar("Parsed")

_SMALL_BYTES = 16 * 2**10
_SPARE_BRACKETS = 400_000  # For those in names such as "k[1][2]".
# Parsed JSON can be 30 times the size of its text, so large bodies take turns, off the event loop.
_large_bodies = ThreadPoolExecutor(1, "gradfan-body")


async def read_body(
    request: Request, parse: Callable[[dict[str, Any]], Parsed], *, has_points: bool = False
) -> Parsed:
    """A body that `has_points` may hold an array for each evaluation, any other one for each coordinate."""
    limits: Limits = request.app.state.limits
    body = await _receive(request, limits.body_bytes)
    if len(body) <= _SMALL_BYTES:
        return parse(load_object(body, limits))
    _check_nesting(body, "evaluations" if has_points else "n", limits)
    loop = asyncio.get_running_loop()
    return await loop.run_in_executor(_large_bodies, lambda: parse(load_object(body, limits)))


async def _receive(request: Request, most: int) -> bytes:
    too_large = f"the body is larger than the limit body_bytes = {most}"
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


def _check_nesting(body: bytes, limit: str, limits: Limits) -> None:
    """Counting brackets is a hundred times quicker than building what they stand for."""
    arrays, most = body.count(b"[") + body.count(b"{"), getattr(limits, limit)
    if arrays > most + _SPARE_BRACKETS:
        raise LimitExceeded(f"the body opens {arrays} arrays and objects, over the limit {limit} = {most}")


def load_object(body: bytes, limits: Limits) -> dict[str, Any]:
    """NaN and Infinity are let through, for the request's model to refuse by the name of their field."""
    text = decode(body)
    try:
        fields = json.loads(text, object_pairs_hook=lambda pairs: _as_dict(pairs, limits.n))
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


def _as_dict(pairs: list[tuple[str, Any]], n: int) -> dict[str, Any]:
    # Only an x with names can have more keys than a request has fields.
    if len(pairs) > max(n, 100):
        raise LimitExceeded(f"an object in the body has {len(pairs)} keys, over the limit n = {n}")
    fields = dict(pairs)
    if len(fields) < len(pairs):
        [(repeated, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise MalformedBody(f"the key {repeated[:200]!r} is given more than once")
    "".join(fields).encode()
    return fields
