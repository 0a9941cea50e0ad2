"""Stands before every route, so that no web page open on the same machine can use the API."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from plant.limits import REQUEST_BODY_BYTES, size_text

_READING_METHODS = frozenset({"GET", "HEAD", "OPTIONS"})


class Guard:
    def __init__(self, app: ASGIApp, *, loopback_only: bool) -> None:
        self._app, self._loopback_only = app, loopback_only

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope["method"], Headers(scope=scope)) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            status, detail = refusal
            await JSONResponse({"detail": detail}, status)(scope, receive, send)

    def _refusal(self, method: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "localhost")
        # A page can point its own domain at 127.0.0.1, and would then pass for the same site.
        if self._loopback_only and not _names_loopback(host):
            return 421, "this service answers only to localhost and its loopback address"
        # The server reads no more than the declared length, so checking that is enough.
        if "transfer-encoding" in headers:
            return 411, "send the request with a Content-Length"
        length = int(headers.get("content-length", 0))
        if length > REQUEST_BODY_BYTES:
            return 413, f"a request may hold {size_text(REQUEST_BODY_BYTES)} at most"
        if method in _READING_METHODS:
            return None
        own_origin = headers.get("origin", f"//{host}").partition("//")[2] == host
        if not own_origin or headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return 403, "changes are not taken from pages of another site"
        media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
        if length and media_type != "application/json":
            return 415, "send JSON, with Content-Type: application/json"
        return None


def _names_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False
