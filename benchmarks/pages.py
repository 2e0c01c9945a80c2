"""Time each page's first screen with a million inputs: `python -m benchmarks.pages`.

A tenth of the inputs have simulated labels, and one more is added before each visit, so that no
figure is ready made. With --keep, the workspace stays in that folder for the next time.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import Page

from benchmarks.app_server import AppServer, chromium, sign_in
from benchmarks.markdown import print_header, print_row
from benchmarks.scale import add_labels
from benchmarks.subjects.synthetic import build_synthetic
from certpri_core import Workspace
from certpri_core.run import Run

# A page's first screen is drawn when all of these are on it.
PAGES = {
    "Runs": ("", ["text=Labeled:", "text=Start labeling"]),
    "New run": ("new", ["text=Preview predictions"]),
    "Label": ("label", [".stage[data-shown]"]),
    "Review": ("review", ["text=There are none"]),
    "Dashboard": ("dashboard", [".st-key-discovery .legendtext", "text=Download CSV", "td img"]),
    "Slices": ("slices", [".slice", ".strip img"]),
    "Compare": ("compare", ["text=full ground truth"]),
    "Queue": ("queue", ["tr[data-index] img"]),
    "Inspect": ("inspect", [".large img", ".st-key-weibull .point"]),
    "Movement": ("movement", [".scatterlayer .point"]),
    "Manage": ("manage", ["text=Guidelines for labelers"]),
}
ROUNDS, PAUSE_SECONDS, SPOT_CHECKED = 5, 1.5, 300


def prepare(folder: Path, inputs: int) -> None:
    model, data, truth = build_synthetic(inputs, folder)
    np.save(folder / "truth.npy", truth)
    run = Workspace(folder / "w").create_run(model, data, order="learning", refine="auto")
    add_labels(run, truth, inputs // 10, folder / "labels.csv")
    run.set_policy(goal="both")
    for _ in range(SPOT_CHECKED):
        label_next(run, truth)
    run.slices()
    run.jobs.run("movement")


def label_next(run: Run, truth: np.ndarray) -> None:
    if item := run.next_item("simulated"):
        run.label(item.id, truth[item.index], labeler="simulated")


def visit(page: Page, url: str, title: str, run: Run, *, by_link: bool) -> float:
    path, selectors = PAGES[title]
    links = page.get_by_test_id("stSidebar").get_by_role("link")
    if by_link:
        links.filter(has_text="Review" if path == "compare" else "Compare").click()
    time.sleep(PAUSE_SECONDS)
    started = time.perf_counter()
    if by_link:
        links.filter(has_text=title).dispatch_event("click")
    else:
        page.goto(f"{url}/{path}?run={run.id}", wait_until="commit")
    for selector in selectors:
        # Waiting for a locator would look only every 500 ms, once it had waited a little.
        while not page.locator(selector).count():
            time.sleep(0.03)
    return time.perf_counter() - started


def time_pages(folder: Path, titles: list[str]) -> None:
    [run], truth = Workspace(folder / "w").runs(), np.load(folder / "truth.npy")
    label_next(run, truth)
    print_header("Page", "First visit", "Later, by its link", "Later, by a reload")
    with AppServer(folder / "w") as server, chromium() as browser:
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        sign_in(page, server.url, "benchmark")
        opening = visit(page, server.url, "Runs", run, by_link=False)
        print_row("Opening the app", f"{opening:.2f} s", "–", "–")
        for title in titles:
            times = []
            for by_link in [True] * (1 + ROUNDS) + [False] * ROUNDS:
                label_next(run, truth)
                times.append(visit(page, server.url, title, run, by_link=by_link))
            figures = times[0], np.median(times[1:-ROUNDS]), np.median(times[-ROUNDS:])
            print_row(title, *(f"{seconds:.2f} s" for seconds in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--pages", nargs="+", default=list(PAGES), choices=PAGES)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        if not (folder / "w").exists():
            folder.mkdir(exist_ok=True)
            prepare(folder, arguments.inputs)
        time_pages(folder, arguments.pages)


if __name__ == "__main__":
    main()
