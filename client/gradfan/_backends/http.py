"""Gets one HTTP request through to a coordinator that may be busy or restarting, or says why it cannot."""

import contextlib
import ipaddress
import logging
import os
import random
import time
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from typing import Any

import httpx

from gradfan._backends.waiting import Blocking, Waiter
from gradfan._errors import Unauthorized, refusal
from gradfan_core.errors import ConfigError, GradfanError, QueueFull, Unavailable

Transport = httpx.BaseTransport | httpx.AsyncBaseTransport

_DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_SECONDS = 5.0
_ANSWER_SECONDS = 30.0
_BRIEF_SECONDS = 1.0  # Any request is tried this long: enough for a dropped connection, short for a typo.
_GATEWAY_STATUSES = (502, 503, 504)

_log = logging.getLogger("gradfan")


class Connection:
    """Any request may be sent twice: reading and cancelling change nothing more, and a POST has a key."""

    def __init__(self, waiter: Waiter, url: str | None, token: str | None, transport: Transport | None):
        base = _parse_url(url or os.environ.get("GRADFAN_URL") or _DEFAULT_URL)
        self.url = str(base.copy_with(userinfo=b"")).rstrip("/")
        self._waiter = waiter
        self.reached = False
        headers = _authorization(os.environ.get("GRADFAN_TOKEN", "") if token is None else token)
        # The server tells this SDK from that of 0.1.0, which refuses kinds of job that it does not know.
        headers[b"user-agent"] = f"gradfan/{version('gradfan')}".encode()
        kind: Any = httpx.Client if isinstance(waiter, Blocking) else httpx.AsyncClient
        self._http: httpx.Client | httpx.AsyncClient = kind(
            base_url=base,
            headers=headers,
            transport=transport,
            # A proxy from the environment cannot reach this machine's loopback.
            mounts={f"all://{base.netloc.decode()}": None} if _is_loopback(base.host) else None,
            # Every waiting call holds a connection, and a cancellation must not queue behind them.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=20),
        )

    async def close(self) -> None:
        if isinstance(self._http, httpx.Client):
            self._http.close()
        else:
            await self._http.aclose()

    async def exchange(self, method: str, path: str, *, wait: float, patience: float, **parts: Any) -> bytes:
        """The body of a successful answer. The server may take `wait` seconds more than usual over it.

        Only a coordinator that has been reached gets `patience` seconds to come back: a wrong URL does not.
        """
        if self._http.is_closed:
            raise Unavailable("this client is closed")
        # A caller who is short of time does not spend long on a server that has frozen.
        grace = min(_ANSWER_SECONDS, _CONNECT_SECONDS + patience) if wait else _ANSWER_SECONDS
        timeout = httpx.Timeout(wait + grace, connect=_CONNECT_SECONDS)
        request = self._http.build_request(method, path, timeout=timeout, **parts)
        since, pause, warned = None, 0.05, False
        while True:
            sent = time.monotonic()
            answer, delay = await self._attempt(request)
            if isinstance(answer, bytes):
                return answer
            timed_out = time.monotonic() - sent >= _CONNECT_SECONDS + wait
            since = since or (sent if timed_out else time.monotonic())
            lost, delay = time.monotonic() - since, max(delay, pause * random.uniform(0.7, 1))
            if lost + delay > max(_BRIEF_SECONDS, patience if self.reached else 0):
                raise answer
            if lost + delay > _BRIEF_SECONDS and not warned:
                _log.warning("%s. Trying again for up to %.0f s.", answer.message.rstrip("."), patience)
                warned = True
            await self._waiter.sleep(delay)
            pause = min(2 * pause, 2.0)

    async def _attempt(self, request: httpx.Request) -> tuple[bytes | GradfanError, float]:
        """The body, or an error that may pass and the least wait it asks for. Raises any other error."""
        try:
            if isinstance(self._http, httpx.Client):
                response = self._http.send(request)
            else:
                response = await self._http.send(request)
        except httpx.RequestError as error:
            return self._unreachable(error), 0
        if response.is_success:
            self.reached = True
            return response.content, 0
        problem = self._problem(response)
        if isinstance(problem, QueueFull | Unavailable) and response.status_code in (429, *_GATEWAY_STATUSES):
            return problem, _retry_after(response)
        raise problem

    def _unreachable(self, error: httpx.RequestError) -> Unavailable:
        cause = str(error).rstrip(".") or type(error).__name__
        advice = "" if self.reached else ". Is `gradfan serve` running there, and is the URL right?"
        return Unavailable(f"cannot reach {self.url}: {cause}{advice}")

    def _problem(self, response: httpx.Response) -> GradfanError:
        status = response.status_code
        with contextlib.suppress(ValueError, KeyError, TypeError):
            fields = response.json()
            code, message = str(fields["code"]), str(fields.get("detail") or fields["title"])
            self.reached = True
            return refusal(status, code, message)
        answer = f"{self.url} answered {status} {response.reason_phrase}"
        if response.has_redirect_location:
            return Unavailable(f"{answer}, and points to {response.headers['location']}: correct the URL")
        if status in (401, 403):
            return Unauthorized(f"{answer}: check the token")
        if status in (413, 429, *_GATEWAY_STATUSES):
            self.reached |= "retry-after" in response.headers
            return refusal(
                status, {413: "limit_exceeded", 429: "queue_full"}.get(status, "unavailable"), answer
            )
        return Unavailable(f"{answer}, which is not an answer of gradfan's. Is the URL right?")


def _parse_url(text: str) -> httpx.URL:
    text = text.strip()
    with contextlib.suppress(httpx.InvalidURL):
        url = httpx.URL(text if "://" in text else f"http://{text}")
        if url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) < 2**16:
            return url
    # What comes before an @ is a password.
    raise ConfigError(f"{text.rpartition('@')[2]!r} is not a URL such as http://host:8000")


def _authorization(token: str) -> dict[bytes, bytes]:
    token = token.strip()
    if not token.isprintable():
        raise ConfigError("the token has a line break or another control character in it")
    return {b"authorization": b"Bearer " + token.encode()} if token else {}


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _retry_after(response: httpx.Response) -> float:
    """The header holds seconds or a date."""
    text = response.headers.get("retry-after", "")
    with contextlib.suppress(ValueError):
        return max(0.0, float(text))
    with contextlib.suppress(ValueError):
        return parsedate_to_datetime(text).timestamp() - time.time()
    return 0
