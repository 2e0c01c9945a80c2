"""Type every class of ImageNet and GoEmotions at the desk: `python -m benchmarks.typing_names`.

The keys are 60 to 900 ms apart. Several simulated labelers type at once, or it would take hours.
"""

import heapq
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from playwright.sync_api import Browser, Page

from benchmarks.app_server import AppServer, chromium, sign_in
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.class_names import EMOTIONS, imagenet_names
from certpri_core import Workspace
from certpri_core.run import Run

LABELERS, INPUTS = 14, 1400
LOOK_SECONDS = 0.3


def type_names(
    page: Page, names: list[str], own: range, sets: bool, given: list[Any]
) -> Iterator[float]:
    """Yield the pause after each key, and add to `given` what each input should then hold."""
    random = np.random.default_rng(own.start)
    for value in own:
        index = int(page.locator(".stage[data-shown]").get_attribute("data-shown") or "")
        yield LOOK_SECONDS
        # Of two classes with one name, the second is listed below the first.
        below = ["ArrowDown"] * names[:value].count(names[value])
        for key in [*names[value], *below, *["Enter"] * (1 + sets)]:
            page.keyboard.press(key)
            yield random.uniform(0.06, 0.9)
        given.append((index, "label", sorted({0, value}) if sets else value, None))
    page.locator(".status[data-state=saved]").wait_for()


def measure(browser: Browser, url: str, run: Run, names: list[str], sets: bool) -> list[int]:
    given: list[Any] = []
    typists, pages = [], [browser.new_page() for _ in range(LABELERS)]
    for number, page in enumerate(pages):
        sign_in(page, url, f"simulated {number}")
        page.goto(f"{url}/label?run={run.id}")
        own = range(number, len(names), LABELERS)
        typists.append((0.0, number, type_names(page, names, own, sets, given)))
    while typists:
        due, number, typist = heapq.heappop(typists)
        time.sleep(max(0, due - time.monotonic()))
        if (pause := next(typist, None)) is not None:
            heapq.heappush(typists, (time.monotonic() + pause, number, typist))
    for page in pages:
        page.close()
    with run.report().queue.rows() as rows:
        stored = [(e.input_index, e.kind, e.value, e.note) for e in rows.all_events()]
    right = sum(each in stored for each in given)
    return [len(names), right, len(stored) - right]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        workspace = Workspace(Path(scratch, "workspace"))
        with AppServer(workspace.folder) as server, chromium() as browser:
            print_header("Classes", "Names typed", "Stored as meant", "Other changes")
            for title, names in {"GoEmotions": EMOTIONS, "ImageNet": imagenet_names()}.items():
                sets = names is EMOTIONS
                logits = np.random.default_rng(0).uniform(-9, -1, (INPUTS, len(names)))
                logits[:, 0] = 2
                task = "multilabel" if sets else "classification"
                run = workspace.create_run(logits, classes=names, task=task, outputs="logits")
                print_row(title, *map(str, measure(browser, server.url, run, names, sets)))


if __name__ == "__main__":
    main()
