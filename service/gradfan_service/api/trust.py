"""Decides who may call: holders of the token or, without one, this machine; never a foreign web page."""

import base64
import hmac
import ipaddress
import os
import re

from pydantic import SecretStr
from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from gradfan_service.api.problems import problem

OPEN_PATHS = ("/healthz", "/readyz")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="gradfan", charset="UTF-8", Bearer realm="gradfan"'}


class Trust:
    def __init__(self, app: ASGIApp, token: SecretStr | None) -> None:
        self._app = app
        self._token = token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refuse(scope["path"], Headers(scope=scope))
        await (refusal or self._app)(scope, receive, send)

    def _refuse(self, path: str, headers: Headers) -> Response | None:
        hosts = _hosts(headers)
        if self._token is None and not all(is_loopback(_name_of(host)) for host in hosts):
            # A web page can point a name of its own at 127.0.0.1, and is then its own origin.
            remedy = "call it as localhost or 127.0.0.1, or set GRADFAN_TOKEN on the server"
            return problem(403, "forbidden_host", f"the Host is not this machine's loopback: {remedy}")
        if not _is_same_origin(headers, hosts):
            remedy = "a proxy must pass on the Host header, or set X-Forwarded-Host"
            return problem(403, "forbidden_origin", f"the Origin is not this server; {remedy}")
        if self._token is None or path in OPEN_PATHS:
            return None
        offered = _credential(headers.get("authorization", ""))
        if hmac.compare_digest(offered, os.fsencode(self._token.get_secret_value())):
            return None
        cause = "the token is wrong" if offered else "this server needs a token"
        remedy = "send its GRADFAN_TOKEN as a Bearer token, or as the password of Basic auth"
        return problem(401, "unauthorized", f"{cause}: {remedy}", _CHALLENGE)


def is_loopback(name: str) -> bool:
    try:
        return name in ("127.0.0.1", "localhost") or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


def _hosts(headers: Headers) -> list[str]:
    """What the caller, and any proxy between, took this server's name to be.

    A foreign page cannot forge X-Forwarded-Host: its browser would first ask leave, and be refused.
    """
    named = [*headers.getlist("host"), *headers.getlist("x-forwarded-host")]
    return [host.strip().lower() for value in named for host in value.split(",")]


def _name_of(host: str) -> str:
    return re.sub(r":\d*$", "", host).removeprefix("[").removesuffix("]")


def _is_same_origin(headers: Headers, hosts: list[str]) -> bool:
    if "origin" not in headers:
        return True
    if "sec-fetch-site" in headers:
        # The browser's own verdict, which no page can set and which holds whatever a proxy rewrites.
        return headers["sec-fetch-site"] in ("same-origin", "none")
    # Behind a proxy that ends TLS our own scheme is not the page's, so only the default port comes from it.
    scheme, _, origin = headers["origin"].lower().partition("://")
    default = ":443" if scheme == "https" else ":80"
    return bool(origin) and origin.removesuffix(default) in (host.removesuffix(default) for host in hosts)


def _credential(authorization: str) -> bytes:
    scheme, _, value = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return value.strip()
    try:
        return base64.b64decode(value).partition(b":")[2] if scheme.lower() == b"basic" else b""
    except ValueError:
        return b""
