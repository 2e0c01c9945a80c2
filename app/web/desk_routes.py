"""The HTTP routes that the labeling desk calls. They bypass Streamlit's reruns and WebSocket."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from certpri_core.accounts import User, require_lead
from certpri_core.errors import AccessError, CertPriError, InputError, NoSuchRun
from certpri_core.labeling.actions import Action, Kind
from certpri_core.labeling.desk import Desk

from . import server_state

_MAX_BYTES = 16 * 2**20
_MAX_ACTIONS = 500
_MAX_CHOSEN = 2000


class SentAction(BaseModel):
    id: str = Field(pattern=r"^[\w-]{8,64}$")
    index: int
    kind: Kind
    value: Any = None
    note: str | None = None
    target: str | None = Field(None, pattern=r"^[^\x00]{1,200}$")
    blind: bool = False
    seconds: float | None = Field(None, ge=0, allow_inf_nan=False)


class DeskRequest(BaseModel):
    labeler: str
    actions: list[SentAction] = Field([], max_length=_MAX_ACTIONS)
    count: int = Field(0, ge=0)
    have: list[int] = Field([], max_length=_MAX_CHOSEN)
    chosen: list[int] | None = Field(None, max_length=_MAX_CHOSEN)
    before: int | None = Field(None, ge=0, lt=2**31)
    value: int | None = None


def _sync(desk: Desk, message: DeskRequest, user: User) -> Any:
    if message.chosen is not None:
        require_lead(user)
    actions = [Action(labeler=desk.labeler, source="desk", **vars(a)) for a in message.actions]
    return desk.sync(actions, message.count, message.have, message.chosen)


_VERBS: dict[str, Callable[[Desk, DeskRequest, User], Any]] = {
    "sync": _sync,
    "history": lambda desk, message, _: desk.history(message.before),
    "examples": lambda desk, message, _: desk.examples(message.value),
    "answered": lambda desk, *_: desk.answered(),
    "release": lambda desk, *_: desk.release(),
}


async def _handle(request: Request) -> Response:
    body = bytearray()
    try:
        async for part in request.stream():
            body += part
            if len(body) > _MAX_BYTES:
                return JSONResponse({"error": "The request is too large."}, 413)
    except ClientDisconnect:  # the browser still has its actions, and sends them again
        return Response(status_code=400)
    return await run_in_threadpool(_respond, request.user, bytes(body), **request.path_params)


def _respond(user: User, body: bytes, run: str, verb: str) -> Response:
    if verb not in _VERBS:
        return JSONResponse({"error": "There is no such route."}, 404)
    try:
        message = DeskRequest.model_validate(json.loads(body))
    except (ValidationError, ValueError):
        return JSONResponse({"error": "The request cannot be read. Reload the page."}, 400)
    try:
        desk = server_state.current().workspace.as_user(user).run(run).desk(message.labeler)
        return JSONResponse(_VERBS[verb](desk, message, user))
    except CertPriError as error:
        return error_response(error)


def error_response(error: CertPriError) -> Response:
    status = {AccessError: 403, NoSuchRun: 410, InputError: 400}.get(type(error), 503)
    return JSONResponse({"error": str(error)}, status)


class _DeskFiles(StaticFiles):
    def file_response(self, *arguments: Any, **keywords: Any) -> Response:
        response = super().file_response(*arguments, **keywords)
        response.headers["Cache-Control"] = "no-cache"  # so that an upgrade reaches every browser
        if str(arguments[0]).endswith(".js"):  # Windows' registry may name another type
            response.headers["Content-Type"] = "text/javascript; charset=utf-8"
        return response


ROUTES = [
    Mount("/desk/card", _DeskFiles(directory=Path(__file__).parents[1] / "desk")),
    Route("/desk/{run}/{verb}", _handle, methods=["POST"]),
]
