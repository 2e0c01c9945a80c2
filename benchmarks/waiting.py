"""How long Inspect waits for another input's fit and path, also while the run is being scored.

python -m benchmarks.waiting
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch

from benchmarks.markdown import print_header, print_row
from benchmarks.networks import ASSETS, efficientnet
from certpri_core import Workspace
from certpri_core.run import Run


def wait_for(condition: Callable[[], object], run: Run) -> None:
    while not condition():
        if (job := run.jobs.latest("inspect") or run.job()) and job.error:
            raise RuntimeError(job.error)
        time.sleep(0.01)


def inspected(run: Run, index: int) -> tuple[float, float]:
    assert run.studies.fit(index) is None
    started = time.perf_counter()
    run.jobs.start("inspect", index=index)
    wait_for(lambda: run.studies.fit(index), run)
    fitted = time.perf_counter() - started
    wait_for(lambda: run.studies.path(index), run)
    return fitted, time.perf_counter() - started


def measure(name: str, run: Run, rounds: int) -> None:
    try:
        run.jobs.warm()
        wait_for(lambda: (job := run.job()) and job.stage == "Refining", run)
        tail = iter(np.argsort(run.report().table["rank"])[::-1].tolist())
        inspected(run, next(tail))  # by now, the worker has surely loaded the model
        for state in ("refining", "ready"):
            assert run.state == state
            times = []
            for _ in range(rounds):
                time.sleep(0.5)  # scoring goes on meanwhile
                times.append(inspected(run, next(tail)))
            medians = map(statistics.median, zip(*times, strict=True))
            print_row(name, state, *(f"{seconds:.2f} s" for seconds in medians))
            run.jobs.cancel("score")
    finally:
        run.jobs.cancel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print_header("Model", "The run is", "Fit", "Path")
    with tempfile.TemporaryDirectory() as scratch:
        workspace, network = Workspace(Path(scratch, "workspace")), efficientnet(ASSETS)
        torch.jit.trace(network.module, network.inputs[:2]).save(lite := Path(scratch, "lite.pt"))
        clothes = np.load(ASSETS / "fashion-mnist-2000.npz")["x"]
        jobs = {
            "Small CNN": (ASSETS / "fashion-cnn.pt2", np.tile(clothes, (5, 1, 1))),
            network.name: (lite, torch.rand(64, *network.inputs.shape[1:])),
        }
        for name, job in jobs.items():
            run = workspace.create_run(*job, name=name, wait=False, order="fixed", device="cpu")
            measure(name, run, rounds)


if __name__ == "__main__":
    main()
