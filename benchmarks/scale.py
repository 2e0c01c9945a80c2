"""Measure time and memory as the inputs grow, then the queue at the largest size.

`python -m benchmarks.scale`. It needs about 3 GB of disk, and Linux for the memory figures.
With --quick it only scores the largest size, unrefined, and times the queue.
"""

import argparse
import multiprocessing
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.synthetic import CLASSES, build_synthetic
from certpri_core import Workspace
from certpri_core.run import Run


def score(folder: Path, model: Path, data: Path, name: str) -> list[str]:
    """Return a row of the table. Call it in a fresh process, so the peak memory is this job's."""
    import certpri_core.jobs.handlers.score_jobs  # noqa: F401  (the idle process has torch loaded)

    idle, started = _megabytes("VmRSS"), time.perf_counter()
    reached: dict[str, float] = {}

    def note_stage(stage: str, done: int, total: int) -> None:
        reached.setdefault(stage, time.perf_counter() - started)

    run = Workspace(folder).create_run(
        model, data, name=name, order="learning", progress=note_stage
    )
    total, stages = time.perf_counter() - started, list(reached)
    opened = reached[stages[stages.index("Screening") + 1]]
    seconds = [opened, reached["Refining"] - opened, total - reached["Refining"], total]
    cells = [f"{run.facts.inputs:,}", *(f"{value:.1f} s" for value in seconds)]
    cells += [f"{1e6 * total / run.facts.inputs:.0f} µs", f"{_megabytes('VmHWM') - idle:.0f} MB"]
    return cells


def time_scoring(folder: Path, sizes: list[int]) -> np.ndarray:
    """Print a row for each size, and return the last size's simulated truth."""
    print_header("Inputs", "Queue opens", "Queue features", "Refining", "All", "An input", "Memory")
    for size in sizes:
        model, data, truth = build_synthetic(size, folder.parent)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print_row(*process.submit(score, folder, model, data, str(size)).result())
    return truth


def add_labels(run: Run, truth: np.ndarray, count: int, path: Path) -> None:
    head = run.report().find()[:count]
    path.write_text("id,label\n" + "".join(f"{index},{truth[index]}\n" for index in head))
    run.import_labels(path, labeler="simulated")


def time_queue(folder: Path, name: str, truth: np.ndarray, rounds: int) -> None:
    run = Workspace(folder, background=True).run(name)  # as the app's server opens it
    print_header("Order", "Goal", "Take the next input, p95", "Store a label, p95")
    for order, goal in product(("fixed", "learning"), ("bugs", "accuracy", "both")):
        run.set_policy(order=order, goal=goal)
        print_row(order, goal, *_latencies(run, truth, rounds))

    print_header(
        "Candidates", "Disagreements of each", "Take the next input, p95", "Store a label, p95"
    )
    own, generator = run.task.predictions(run.report().table["record"]), np.random.default_rng(0)
    for count in range(1, 6):  # each is as accurate as the run's model, so none gets a verdict
        swapped = np.flatnonzero(generator.random(len(own)) < 0.3)
        right = (own == truth)[generator.permutation(swapped)]
        answers = own.copy()
        answers[swapped] = np.where(right, truth[swapped], (truth[swapped] + 1) % CLASSES)
        found = run.compare(answers)
        if count in (1, 5):
            print_row(count, f"{found.disagreements:,}", *_latencies(run, truth, rounds))
            if any(each.verdict != "undecided" for each in run.comparisons()):
                raise RuntimeError("A comparison ended while it was being timed.")


def _latencies(run: Run, truth: np.ndarray, rounds: int) -> list[str]:
    taking, storing = [], []
    for _ in range(rounds):
        started = time.perf_counter()
        item = run.next_item("simulated")
        if item is None:
            raise RuntimeError("The queue ran out. Use fewer labels.")
        taken = time.perf_counter()
        run.label(item.id, truth[item.index], labeler="simulated")
        taking.append(taken - started)
        storing.append(time.perf_counter() - taken)
    return [f"{1000 * np.percentile(times, 95):.1f} ms" for times in (taking, storing)]


def _megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    sizes, quick = sorted(arguments.sizes), arguments.quick
    with tempfile.TemporaryDirectory() as scratch:
        folder, name = Path(scratch, "workspace"), str(sizes[-1])
        if quick:
            model, data, truth = build_synthetic(sizes[-1], Path(scratch))
            Workspace(folder).create_run(model, data, name=name, order="learning", refine=0)
        else:
            truth = time_scoring(folder, sizes)
        run = Workspace(folder).run(name)
        add_labels(run, truth, sizes[-1] // 10, Path(scratch, "labels.csv"))
        time_queue(folder, name, truth, min(300 if quick else 1000, sizes[-1] // 10))


if __name__ == "__main__":
    main()
