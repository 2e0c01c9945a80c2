"""What `--refine auto` keeps of the order of `all`, and what it saves.

python -m benchmarks.refining
"""

import time
from typing import Any

import numpy as np

from assets.make_demo import read_fashion
from benchmarks.markdown import print_header, print_row
from benchmarks.networks import ASSETS
from certpri_core import prioritize
from certpri_core.metrics.rauc import rauc

HEADS = (100, 300, 1000)


def main() -> None:
    model, (x, y) = ASSETS / "fashion-cnn.pt2", read_fashion("test")
    prioritize(model, x[:64], device="cpu")  # warms up
    rankings: dict[str, Any] = {}
    seconds = {}
    for refine in ("all", "auto", "0"):
        started = time.perf_counter()
        rankings[refine] = prioritize(model, x, refine=refine, device="cpu")
        seconds[refine] = time.perf_counter() - started
    print_header("`--refine`", "Time", *(f"Of the first {n:,}" for n in HEADS), "RAUC-all")
    for refine, ranking in rankings.items():
        shared = (np.isin(ranking.order[:n], rankings["all"].order[:n]).mean() for n in HEADS)
        print_row(
            *(refine, f"{seconds[refine] / seconds['all']:.3f}×"),
            *(f"{share:.1%}" for share in shared),
            f"{rauc((ranking.predicted != y)[ranking.order].astype(float)):.4f}",
        )


if __name__ == "__main__":
    main()
