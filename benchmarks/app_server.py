"""The real app in a process of its own, and Chromium to open it. The browser tests use it too."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Page, sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for_port(port: int, process: "subprocess.Popen[bytes]", seconds: float = 120) -> None:
    deadline = time.monotonic() + seconds
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection(("127.0.0.1", port), 1).close()
            return
        except OSError:
            time.sleep(0.1)
    raise RuntimeError(f"{process.args!r} did not start listening on port {port}.")


class AppServer:
    def __init__(
        self,
        workspace: Path,
        *flags: str,
        command: Sequence[str] = (sys.executable, "-m", "certpri_core"),
    ) -> None:
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = workspace.with_name(f"server-{self.port}.log")
        self._command = [*command, "app", f"--workspace={workspace}", f"--port={self.port}", *flags]

    def start(self) -> None:
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdout=log, stderr=log, cwd=self.log.parent
            )
        wait_for_port(self.port, self.process)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> "AppServer":
        self.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self.kill()


def chromium_path() -> str | None:
    """CERTPRI_CHROMIUM, or a Chromium on the PATH."""
    names = ("chromium", "chromium-browser", "google-chrome")
    return os.environ.get("CERTPRI_CHROMIUM") or next(filter(None, map(shutil.which, names)), None)


def sign_in(page: Page, url: str, name: str) -> None:
    page.request.post(f"{url}/sign-in", form={"name": name})


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium_path(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()
