"""Send batches through a real Label Studio, and keep its exports for the tests.

    python -m venv /tmp/studio && /tmp/studio/bin/pip install label-studio
    python -m tests.labeling.batches.label_studio_trip /tmp/studio/bin/label-studio

Chromium gives the simulated labels in Label Studio's own editor. The last input is skipped.
"""

import json
import os
import secrets
import socket
import subprocess
import sys
import tempfile
import urllib.request
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from certpri_core import Workspace
from certpri_core.labeling.batch_records import batches_of
from tests.support import wait_until

EXPORTS = Path(__file__).with_name("label_studio_exports")
FORMATS = {"JSON": "json", "JSON_MIN": "min.json", "CSV": "csv"}
NAMES = ["under $5", 'a & "b"', "猫"]
SCORES = np.array([[0.8, 0.1, 0.1], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6], [0.5, 0.3, 0.2]])
_RAMP = np.arange(4)
_TEXTS = pd.DataFrame({"text": [f"<b>Text</b> number {at}, at $3" for at in _RAMP]})
_TONES = np.sin(np.outer(_RAMP + 1, np.arange(1600)) / 5).astype(np.float32) / 2
# For each case: the predictions, the data, the options, and the true labels.
CASES = {
    "pictures": (
        SCORES,
        np.tile(60 * _RAMP.astype(np.uint8)[:, None, None], (1, 16, 16)),
        {"classes": NAMES, "form": "image", "guidelines": "Pay $5 <b>"},
        [0, 2, 1, 0],
    ),
    "recordings": (SCORES, _TONES, {"form": "speech", "blind": True}, [1, 1, 2, 2]),
    "sets": (
        SCORES,
        _TEXTS,
        {"classes": NAMES, "task": "multilabel", "form": "text"},
        [[0, 2], [], [1], []],
    ),
    "values": (
        SCORES[:, :2],
        pd.DataFrame({"age": _RAMP + 30, "town": list("wxyz")}),
        {"task": "regression"},
        [[1.25, -2.0], [0.0, 3.0], [7.5, 1.0], [0.001, 2.0]],
    ),
    "ids": (SCORES, None, {"classes": NAMES}, [2, 2, 0, 1]),
}


def run_of(workspace, case):
    predictions, data, options, _ = CASES[case]
    return workspace.create_run(predictions, data, name=case, **options)


class Studio:
    def __init__(self, program, folder):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        self.url, self.secret = f"http://127.0.0.1:{port}", secrets.token_hex(16)
        quiet = {"COLLECT_ANALYTICS": "0", "LATEST_VERSION_CHECK": "0", "SENTRY_DSN": ""}
        quiet |= {"FRONTEND_SENTRY_DSN": "", "LABEL_STUDIO_BASE_DATA_DIR": str(folder)}
        command = [
            program,
            "start",
            "--no-browser",
            "--internal-host",
            "127.0.0.1",
            f"--port={port}",
        ]
        command += ["--username", "simulated@example.com", "--password", self.secret]
        command += ["--user-token", self.secret, "--enable-legacy-api-token"]
        self.process = subprocess.Popen(
            command, env=os.environ | quiet, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    def is_up(self):
        with suppress(OSError):
            return self.call("version")

    def call(self, path, body=None):
        headers = {"Authorization": f"Token {self.secret}", "Content-Type": "application/json"}
        request = urllib.request.Request(f"{self.url}/api/{path}", body, headers)
        with urllib.request.urlopen(request) as response:
            return response.read()


def fill_in(page, run, label):
    if not run.task.has_classes:
        for name, number in zip(("label_1", "label_2"), label, strict=True):
            page.locator(f"input[name={name}]").fill(str(number))
        return
    wanted = run.task.members(label) or [run.task.n_outputs]
    for at, box in enumerate(page.locator(".lsf-choices input").all()):
        if box.is_checked() != (at in wanted):
            box.click()


def send(studio, page, run, folder):
    run.export_batch(tasks := folder / "tasks.json")
    config = (folder / "tasks-config.xml").read_text("utf-8")
    settings = json.dumps({"title": f"The {run.name}", "label_config": config}).encode()
    project = json.loads(studio.call("projects", settings))["id"]
    studio.call(f"projects/{project}/import", tasks.read_bytes())
    with run.report().queue.rows() as rows:
        [batch] = batches_of(rows)
    page.goto(f"{studio.url}/projects/{project}/data?labeling=1")
    for index in batch.members:
        page.get_by_role("button", name="Submit").first.wait_for()
        page.wait_for_timeout(2000)
        if shots := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(shots, f"{run.name}-{index}.png"))
        assert not page.get_by_text("issue loading URL").count()
        if index != 3:
            fill_in(page, run, CASES[run.name][3][index])
        with page.expect_response(lambda response: "/annotations" in response.url):
            page.get_by_role("button", name="Skip" if index == 3 else "Submit").first.click()
    (EXPORTS / f"{run.name}.xml").write_text(config, "utf-8")
    for name, ending in FORMATS.items():
        exported = studio.call(f"projects/{project}/export?exportType={name}")
        (EXPORTS / f"{run.name}.{ending}").write_bytes(exported)
    return {"id": batch.id, "members": batch.members}


def main(program):
    from benchmarks.app_server import chromium

    EXPORTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        folder, page = Path(scratch), browser.new_page(viewport={"width": 1300, "height": 800})
        studio, workspace = Studio(program, folder / "studio"), Workspace(folder / "workspace")
        page.route(lambda url: not url.startswith(studio.url), lambda route: route.abort())
        try:
            about = {"version": json.loads(wait_until(studio.is_up, 600))["release"]}
            page.goto(f"{studio.url}/user/login")
            page.locator("#email").fill("simulated@example.com")
            page.locator("#password").fill(studio.secret)
            page.get_by_role("button", name="Log in").click()
            about |= {case: send(studio, page, run_of(workspace, case), folder) for case in CASES}
        finally:
            studio.process.terminate()
    (EXPORTS / "batches.json").write_text(json.dumps(about) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1])
