"""Starts Streamlit with the gate, the routes and the theme."""

import gc
import socket
import sys
import threading
import tomllib
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
import streamlit as st
from starlette.middleware import Middleware
from threadpoolctl import threadpool_limits

from certpri_core.errors import CertPriError, InputError
from certpri_core.workspace import Workspace

from . import desk_routes, server_state, sign_in
from .auth_middleware import AuthMiddleware, is_loopback


def serve(
    workspace: Workspace, host: str, port: int, *, scheduler: str | None, open_browser: bool
) -> None:
    if not is_loopback(host) and not workspace.accounts.required():
        raise InputError(
            f"Other computers could reach {host}, and this workspace has no accounts. "
            "Add one first: certpri users add NAME --role lead"
        )
    _check_port(host, port)
    served = server_state.ServerState(workspace, scheduler)
    server_state.register(served)
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @asynccontextmanager
    async def announce(_app: Any) -> AsyncIterator[None]:
        print(f"CertPri is at {address}, with its runs in {workspace.folder}", file=sys.stderr)
        threading.Thread(target=_read_ahead, args=[workspace], daemon=True).start()
        if open_browser:
            threading.Timer(0.5, webbrowser.open, [address]).start()
        yield

    app = st.App(
        Path(__file__).resolve().parents[1] / "main.py",
        routes=[*sign_in.ROUTES, *desk_routes.ROUTES],
        middleware=[Middleware(AuthMiddleware, site=served)],
        lifespan=announce,
    )
    settings = tomllib.loads(files("certpri_theme").joinpath("config.toml").read_text("utf-8"))
    [flat] = pd.json_normalize(settings).to_dict("records")
    threadpool_limits(1)  # pages' matrices are small, and threads that wait for a core slow them
    gc.freeze()  # or reading many labels would scan the libraries' objects again and again
    with suppress(KeyboardInterrupt):
        app.run(config=flat | {"server.address": host, "server.port": port})


def _read_ahead(workspace: Workspace) -> None:
    """The labels of the run that pages open first, while the browser is still on its way."""
    with suppress(CertPriError):
        for run in workspace.runs()[:1]:
            run.report().expected_bugs()


def _check_port(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise InputError(
            f"The app cannot listen on {host}:{port}: {error.strerror}. Choose another --port."
        ) from error
