"""Authenticates every request: pages, uploads, downloads and the WebSocket alike."""

import ipaddress
from urllib.parse import quote, urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from certpri_core.errors import StorageError

from .server_state import ServerState
from .sign_in import message_page

_PUBLIC_FILES = ("/static/", "/desk/card/", "/_stcore/health", "/favicon")
_SIGN_IN = ("/sign-in", "/sign-out")
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip")
_SAFETY_HEADERS = {
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


class AuthMiddleware:
    def __init__(self, app: ASGIApp, state: ServerState) -> None:
        self._app, self._state = app, state

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or scope["path"].startswith(_PUBLIC_FILES):
            await self._app(scope, receive, send)
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SAFETY_HEADERS)
            await send(message)

        refusal: Response | None
        request = HTTPConnection(scope)
        try:
            refusal = await run_in_threadpool(self._refusal, request)
        except StorageError as error:
            refusal = _refused(request, str(error), 503)
        if refusal is None:
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await refusal(scope, receive, send_with_headers)

    def _refusal(self, request: HTTPConnection) -> Response | None:
        """Return the response that turns the request away, or store its user and return None."""
        headers, path = request.headers, request.scope["path"]
        host = headers.get("host", "")
        if "origin" in headers and headers["origin"].partition("://")[2] != host:
            return _refused(
                request,
                "This request came from another site. A proxy must pass the Host header on.",
                403,
            )
        # A proxy, or a name that points here, would otherwise let anyone in as a lead.
        local = is_loopback(_host_name(host)) and not any(h in headers for h in _PROXY_HEADERS)
        if not local and not self._state.workspace.accounts.required():
            return _refused(
                request,
                "CertPri answers only on this computer until it has accounts. "
                "Add one with: certpri users add NAME --role lead",
                403,
            )
        request.scope["user"] = self._state.identify(request.cookies)
        if request.scope["user"] is not None or path in _SIGN_IN:
            return None
        if _wants_page(request):
            query = request.scope["query_string"].decode("latin-1")
            wanted = quote(f"{path}?{query}".rstrip("?"), safe="")
            return RedirectResponse(f"/sign-in?next={wanted}", 303)
        return _refused(request, "You are signed out. Sign in again.", 401)


def _wants_page(request: HTTPConnection) -> bool:
    return "text/html" in request.headers.get("accept", "")


def _refused(request: HTTPConnection, reason: str, status: int) -> Response:
    """Say why, as a page to a person, and as JSON to the desk and the downloads."""
    if _wants_page(request):
        return message_page(reason, status=status)
    return JSONResponse({"error": reason}, status)


def _host_name(host: str) -> str | None:
    try:
        return urlsplit(f"//{host}").hostname
    except ValueError:
        return None
