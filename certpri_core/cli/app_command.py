"""`certpri app`, which starts the web server."""

from pathlib import Path
from typing import Annotated

import typer

from certpri_core.cli.flags import DEFAULT_WORKSPACE, DatabaseUrl, Folder
from certpri_core.errors import InputError


def app(
    workspace: Folder = DEFAULT_WORKSPACE,
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8501,
    host: Annotated[
        str, typer.Option(help="The address to listen on. To serve others, add accounts.")
    ] = "127.0.0.1",
    data_folder: Annotated[
        Path | None,
        typer.Option(envvar="CERTPRI_DATA_FOLDER", help="Let leads name files under this folder."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(envvar="CERTPRI_SCHEDULER", help="A Dask scheduler for new runs.")
    ] = None,
    database: DatabaseUrl = None,
    demo: Annotated[bool, typer.Option("--demo", help="Score the demo run right away.")] = False,
    browser: Annotated[bool, typer.Option("--open", help="Open the app in a browser.")] = False,
) -> None:
    """Start the labeling app."""
    from certpri_app.web.server import serve

    from certpri_core.cli.demo import FASHION, open_demo
    from certpri_core.workspace import Workspace

    if data_folder is not None and not data_folder.is_dir():
        raise InputError(f"The data folder {data_folder} does not exist. Check the path.")
    opened = Workspace(workspace, database=database, data_folder=data_folder, background=True)
    if demo and not opened.runs() and not opened.runs(archived=True):
        open_demo(opened, FASHION)
    serve(opened, host, port, scheduler=scheduler, open_browser=browser)
