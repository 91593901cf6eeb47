"""Serves the page's files."""

import hashlib
from functools import cache
from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, Request, Response

from gradfan_core.errors import NotFound

# Not from `mimetypes`: some systems map .js to text/plain, and browsers refuse such a module.
MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}

# With no Trusted Types policy allowed, the browser itself refuses to turn any string into markup.
CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)

router = APIRouter(include_in_schema=False)


@router.get("/")
@router.head("/")
async def index(request: Request) -> Response:
    return await static_file(request, "index.html")


@router.get("/page/{name}")
async def static_file(request: Request, name: str) -> Response:
    content = _contents().get(name)
    if content is None:
        raise NotFound("the page has no such file")
    tag = f'"{hashlib.sha256(content).hexdigest()[:16]}"'
    headers = {
        "Content-Security-Policy": CONTENT_SECURITY_POLICY,
        "X-Content-Type-Options": "nosniff",
        # Checked at each load, so that an upgrade never mixes old and new modules.
        "Cache-Control": "no-cache",
        "ETag": tag,
    }
    if request.headers.get("If-None-Match") == tag:
        return Response(status_code=304, headers=headers)
    return Response(content, media_type=MEDIA_TYPES[PurePath(name).suffix], headers=headers)


@cache
def _contents() -> dict[str, bytes]:
    """Read once and looked up by name, so that a caller's text never becomes a path."""
    entries = (files(__package__) / "static").iterdir()
    return {entry.name: entry.read_bytes() for entry in entries if PurePath(entry.name).suffix in MEDIA_TYPES}
