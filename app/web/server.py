"""Starts Streamlit with the authentication middleware, the routes and the theme."""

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
import plotly.graph_objects as go
import streamlit as st
from starlette.middleware import Middleware
from threadpoolctl import threadpool_limits

from certpri_core.errors import CertPriError, InputError
from certpri_core.workspace import Workspace

from ..figures.style import MAIN, line, with_layout
from . import desk_routes, download_routes, server_state, sign_in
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
    state = server_state.ServerState(workspace, scheduler)
    server_state.register(state)
    address = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    @asynccontextmanager
    async def announce(_app: Any) -> AsyncIterator[None]:
        print(f"CertPri is at {address}, with its runs in {workspace.folder}", file=sys.stderr)
        threading.Thread(target=_preload, args=[workspace], daemon=True).start()
        if open_browser:
            threading.Timer(0.5, webbrowser.open, [address]).start()
        yield

    app = st.App(
        Path(__file__).resolve().parents[1] / "main.py",
        routes=[*sign_in.ROUTES, *desk_routes.ROUTES, *download_routes.ROUTES],
        middleware=[Middleware(AuthMiddleware, state=state)],
        lifespan=announce,
    )
    settings = tomllib.loads(files("certpri_theme").joinpath("config.toml").read_text("utf-8"))
    [flat] = pd.json_normalize(settings).to_dict("records")
    threadpool_limits(1)  # The pages' matrices are small, so more threads only slow them.
    gc.freeze()  # Otherwise, reading many labels would scan the libraries' objects repeatedly.
    with suppress(KeyboardInterrupt):
        app.run(config=flat | {"server.address": host, "server.port": port})


def _preload(workspace: Workspace) -> None:
    """Do the first pages' slow work while the browser is still starting."""
    with suppress(CertPriError):
        for run in workspace.runs()[:1]:
            run.report().expected_bugs()
    # Plotly imports its parts when they are first used.
    with_layout(go.Figure([line([0], [0], "", MAIN)]), "", "").add_vline(0).to_json()


def _check_port(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise InputError(
            f"The app cannot listen on {host}:{port}: {error.strerror}. Choose another --port."
        ) from error
