"""How soon an audit finds planted wrong labels, beside cleanlab: `python -m benchmarks.audit DATA`.

The reviews are simulated from the true labels. cleanlab's order does not change as they arrive.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from cleanlab.rank import get_label_quality_scores
from sklearn.metrics import average_precision_score

from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.catalog import use_one_thread
from certpri_core import Workspace
from certpri_core.run import Run

SUBJECTS = {"CIFAR-10": "cifar10", "20 Newsgroups": "20news"}
THEIRS = ("self_confidence", "normalized_margin", "confidence_weighted_entropy")
RATES, REVIEWS, FIRST_SEED = (0.015, 0.05), 200, 1000


def planted(scores: np.ndarray, truth: np.ndarray, kind: str, rate: float, seed: int) -> np.ndarray:
    """A *similar* error gives the class that the model most often takes the true one for."""
    generator, count, given = np.random.default_rng(seed), scores.shape[1], truth.copy()
    wrong = generator.choice(len(truth), int(rate * len(truth)), replace=False)
    confusion = np.stack([scores[truth == index].mean(axis=0) for index in range(count)])
    nearest = (confusion - np.eye(count)).argmax(axis=1)
    uniform = (truth[wrong] + generator.integers(1, count, len(wrong))) % count
    given[wrong] = uniform if kind == "uniform" else nearest[truth[wrong]]
    return given


def review(run: Run, truth: np.ndarray, count: int) -> np.ndarray:
    """Return the inputs in the order served, and then the rest as the queue has them."""
    served: list[int] = []
    while len(served) < count and (item := run.next_item("simulated")):
        run.label(item.id, int(truth[item.index]), labeler="simulated")
        served.append(item.index)
    ranking = run.report().order.ranking
    return np.r_[served, ranking[~np.isin(ranking, served)]].astype(int)


def figures(order: np.ndarray, wrong: np.ndarray) -> tuple[float, int]:
    """Return an order's average precision, and the wrong labels among its first REVIEWS."""
    found = wrong[order]
    return average_precision_score(found, -np.arange(len(order))), found[:REVIEWS].sum()


def measure(scores: np.ndarray, truth: np.ndarray, given: np.ndarray, seed: int) -> list[float]:
    wrong, results = given != truth, list[float]()
    for method in THEIRS:
        quality = get_label_quality_scores(given, scores, method=method)
        results += figures(np.argsort(quality, kind="stable"), wrong)
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(folder)
        run = workspace.create_audit(given, scores, seed=seed)
        results += figures(review(run, truth, 0), wrong)
        results += figures(review(run, truth, REVIEWS), wrong)
        run = workspace.create_audit(given, scores, seed=seed, goal="both")
        results.append(figures(review(run, truth, REVIEWS), wrong)[1])
        if (estimate := run.estimate()) is None:
            raise RuntimeError("The reviews hold too few spot checks for an estimate.")
        low, _, high = estimate.accuracy
        workspace.close()
    return [*results, low <= 1 - wrong.mean() <= high, high - low]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    use_one_thread()
    print_header(
        *("Subject", "Errors", "Planted", "cleanlab's default", "Its best", "Before any review"),
        *(f"After {REVIEWS}", "Found with the goal both", "Intervals that hold", "Width"),
    )
    for (title, name), kind, rate in itertools.product(
        SUBJECTS.items(), ("uniform", "similar"), RATES
    ):
        saved = np.load(given.data / "predictions" / f"{name}.npz")
        scores, truth = saved["probabilities"].astype(float), saved["y"].astype(int)
        rows = [measure(scores, truth, planted(scores, truth, kind, rate, s), s) for s in seeds]
        *pairs, both, held, width = np.mean(rows, axis=0)
        *theirs, before, after = np.reshape(pairs, (-1, 2))
        cells = (f"{a:.3f}, {b:.1f}" for a, b in (theirs[0], np.max(theirs, axis=0), before, after))
        print_row(title, kind, int(rate * len(truth)), *cells, f"{both:.1f}", f"{held:.0%}", width)


if __name__ == "__main__":
    main()
