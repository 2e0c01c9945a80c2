"""Key to next input on screen, in Chromium: `python -m benchmarks.desk`."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

from benchmarks.app_server import AppServer, chromium, sign_in
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.synthetic import build_synthetic
from certpri_core import Workspace
from certpri_core.run import Run

KEYS_A_SECOND = 4  # the desk ignores an answer within 150 ms of drawing its input

# The desk marks an input as shown in the frame that draws it. A message posted then arrives
# after that frame has been painted.
STOPWATCH = """stage => {
    Object.assign(window, {shown: [], saved: [], pressedAt: null});
    addEventListener("keydown", (event) => { pressedAt = event.timeStamp }, true);
    new MutationObserver(() => {
        if (stage.dataset.shown === undefined) return;
        const since = pressedAt, channel = new MessageChannel();
        channel.port1.onmessage = () => shown.push(performance.now() - since);
        channel.port2.postMessage(0);
    }).observe(stage, {attributeFilter: ["data-shown"]});
    new PerformanceObserver((list) => {
        for (const entry of list.getEntries()) saved.push(entry.duration);
    }).observe({type: "resource"});
}"""


def measure(page: Page, url: str, run: Run, keys: int) -> list[str]:
    page.goto(f"{url}/label?run={run.id}")
    page.locator(".stage[data-shown]").evaluate(STOPWATCH)
    time.sleep(2)
    before = run.progress().labeled
    for number in range(keys):
        time.sleep(1 / KEYS_A_SECOND)
        page.keyboard.press("Enter" if number % 3 else str(number % 10))
    page.locator(".status[data-state=saved]").wait_for()
    time.sleep(0.5)
    shown, saved = page.evaluate("shown"), page.evaluate("saved")
    figures = [*np.percentile(shown, [50, 95]), max(shown), np.percentile(saved, 95)]
    stored = run.progress().labeled - before
    return [*(f"{value:.0f} ms" for value in figures), f"{stored} of {keys}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=100_000)
    parser.add_argument("--keys", type=int, default=100)
    parser.add_argument("--idle-only", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        model, data, _ = build_synthetic(arguments.inputs, Path(scratch))
        workspace = Workspace(Path(scratch, "workspace"))
        idle = workspace.create_run(model, data, refine=0, order="learning")
        with AppServer(workspace.folder) as server, chromium() as browser:
            page = browser.new_page(viewport={"width": 1400, "height": 900})
            sign_in(page, server.url, "benchmark")
            print_header("Server", "Median", "p95", "Slowest", "Save, p95", "Keys stored")
            print_row("Idle", *measure(page, server.url, idle, arguments.keys))
            if arguments.idle_only:
                return

            # Many samples keep the job going for the whole measurement.
            busy = workspace.create_run(model, data, samples=200, order="learning", wait=False)
            try:
                while (job := busy.job()) and job.running and job.stage != "Refining":
                    time.sleep(0.5)
                row = measure(page, server.url, busy, arguments.keys)
                if busy.state != "refining":
                    raise RuntimeError(f"The job ended too early: {busy.job()}")
                print_row("Refining the same run", *row)
            finally:
                busy.jobs.cancel()


if __name__ == "__main__":
    main()
