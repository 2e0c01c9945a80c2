"""The routes that sign people in: by personal link, or by name where there are no accounts."""

import html
import re
import secrets
from pathlib import Path
from string import Template
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response
from starlette.routing import Route

from certpri_core.errors import InputError
from certpri_core.utils.user_text import LONGEST_NAME, clean_name

from . import server_state

_PAGE = Template(Path(__file__).with_name("sign_in.html").read_text(encoding="utf-8"))
_NAME_FORM = f"""<form method="post">
<label for="name">Your name</label>
<input id="name" name="name" maxlength="{LONGEST_NAME}" dir="auto" required autofocus>
<button>Continue</button></form>"""
_COOKIE_SECONDS = 180 * 24 * 3600
_OWN_PAGE = re.compile(r"/[a-z]*(\?[\w=&%+.-]*)?", re.ASCII)


def show_sign_in(request: Request) -> Response:
    accounts = server_state.current().workspace.accounts
    if not accounts.required():
        return message_page("Your labels will carry your name.", _NAME_FORM)
    token = request.query_params.get("token")
    if token is None:
        return message_page(
            "Open your personal sign-in link. A lead can make one for you.", status=401
        )
    if accounts.sign_in(token) is None:
        return message_page(
            "This link is wrong or was revoked. Ask a lead for a new one.", status=401
        )
    return _set_cookie(request, server_state.TOKEN_COOKIE, token)


async def sign_in_by_name(request: Request) -> Response:
    form = await request.form(max_files=0, max_fields=1)
    try:
        name = clean_name(str(form.get("name", "")), "name")
    except InputError as error:
        return message_page(str(error), _NAME_FORM, 400)
    return _set_cookie(request, server_state.NAME_COOKIE, quote(name, safe=""))


def sign_out(request: Request) -> Response:
    server_state.current().end_sign_in(request.cookies)
    response = RedirectResponse("/sign-in", 303)
    for cookie in server_state.COOKIES:
        response.delete_cookie(cookie)
    return response


def _set_cookie(request: Request, cookie: str, value: str) -> Response:
    """Set the cookie in a redirect, which also takes the token out of the address bar."""
    wanted = request.query_params.get("next", "/")
    response = RedirectResponse(wanted if _OWN_PAGE.fullmatch(wanted) else "/", 303)
    secure = "https" in (request.url.scheme, request.headers.get("x-forwarded-proto"))
    state, cookies = server_state.current(), {cookie: value}
    # Opening one's own link again ends nothing. Another person's ends the sign-in before it.
    if state.identify(request.cookies) is None or request.cookies.get(cookie) != value:
        state.end_sign_in(request.cookies)
        cookies[server_state.SIGN_IN_COOKIE] = secrets.token_urlsafe(16)
    for name, content in cookies.items():
        response.set_cookie(name, content, _COOKIE_SECONDS, httponly=True, secure=secure)
    response.headers["Cache-Control"] = "no-store"
    return response


def message_page(message: str, form: str = "", status: int = 200) -> Response:
    return HTMLResponse(_PAGE.substitute(message=html.escape(message), form=form), status)


ROUTES = [
    Route("/sign-in", show_sign_in),
    Route("/sign-in", sign_in_by_name, methods=["POST"]),
    Route("/sign-out", sign_out),
]
