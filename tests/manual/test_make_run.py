"""The README's first command."""

import os
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

from benchmarks.app_server import free_port, wait_for_port
from certpri_core import Workspace
from tests.manual.pages import ROOT
from tests.support import missing


def test_make_run_serves_the_app_and_starts_the_demo(tmp_path):
    assert "\nmake run " in (ROOT / "README.md").read_text("utf-8")
    if Path(sys.prefix) != ROOT / ".venv":
        missing("the environment that `make test` installs")
    port = free_port()
    command = ["make", "run", f"ARGS=--port {port} --workspace {tmp_path}"]
    no_browser = os.environ | {"BROWSER": "true"}
    with subprocess.Popen(command, cwd=ROOT, env=no_browser, start_new_session=True) as make:
        try:
            wait_for_port(port, make)
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"Your name" in opener.open(f"http://127.0.0.1:{port}/sign-in").read()
        finally:
            os.killpg(make.pid, signal.SIGKILL)
    [demo] = Workspace(tmp_path).runs()
    demo.jobs.cancel()
    assert demo.name == "Fashion-MNIST demo"
