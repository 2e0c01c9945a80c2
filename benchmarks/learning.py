"""The learning queue beside fixed orders, under simulated labels. Prints Markdown.

python -m benchmarks.learning --data FOLDER [--train] [--subjects NAME ...]
python -m benchmarks.learning --rerank
"""

import argparse
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import spread, table
from benchmarks.subjects.forms import build_form
from benchmarks.subjects.images import IMAGE_SUBJECTS, build_image
from certpri_core.metrics.estimates import estimate_bugs
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.options.settings import Settings
from certpri_core.rankers.context import RankContext
from certpri_core.rankers.learning import simulation
from certpri_core.rankers.learning.order import DEFAULT_RANDOM_SHARE, ServingOrder
from certpri_core.rankers.learning.signals import build_signals
from certpri_core.rankers.learning.stored import open_signals
from certpri_core.scoring.opening import open_job
from certpri_core.scoring.scorer import score_table

LABELS = 1000
IMAGES = tuple(
    f"fashion-{kind}"
    for kind in ("clean", "noisy", "bim", "confident", "confident-tenth", "backdoor")
)
REGRESSIONS = ("concrete", "diabetes", "signals")
COVERAGE_RUNS, COVERAGE_STAGES, COVERAGE_REFIT = 200, (100, 300, 1000), 200
FORECAST_SPAN = 100
RERANKED_INPUTS, RERANK_REPEATS = 100_000, 9


@dataclass(frozen=True)
class Prepared:
    name: str
    seed: int
    fixed_order: np.ndarray
    gini: np.ndarray  # NaN for a regression
    signals: Path
    errors: np.ndarray
    bugs: np.ndarray

    def queue(self, seed: int, *, learning: bool = True) -> ServingOrder:
        signals, share = (self.signals, DEFAULT_RANDOM_SHARE) if learning else (None, 0)
        return ServingOrder(self.fixed_order, signals, random_share=share, seed=seed)


def simulate(
    fixed_order: np.ndarray,
    signals: Path | None,
    errors: np.ndarray,
    bugs: np.ndarray | None = None,
    *,
    labels: int = LABELS,
    random_share: float = DEFAULT_RANDOM_SHARE,
    seed: int = 0,
) -> np.ndarray:
    """The shipped queue's full order under simulated labels. By default any error is a bug."""
    order = ServingOrder(fixed_order, signals, random_share=random_share, seed=seed)
    return simulation.simulate(order, errors, errors > 0 if bugs is None else bugs, labels)


def prepare(name: str, seed: int, arguments: argparse.Namespace, scratch: Path) -> Prepared:
    build = build_image if name in IMAGE_SUBJECTS else build_form
    case, folder = build(name, seed, arguments.data, arguments.cache), scratch / f"{name}-{seed}"
    settings = Settings.from_keywords(**case.options, seed=seed, refine="0")
    job = open_job(case.model, case.data, folder / "job", settings)
    scores = score_table(job)["record"]
    train = job.train if arguments.train else None
    signals = folder / "signals"
    build_signals(RankContext(job.subject, scores, seed, train, job.train_truth), signals)
    assert job.truth is not None
    errors, bugs = job.task.judge_all(scores["predicted"], job.truth)
    fixed_order = np.argsort(scores["log_gamma"], kind="stable")
    return Prepared(name, seed, fixed_order, scores["gini"], signals, errors, bugs)


def play(subject: Prepared, *, learning: bool) -> tuple[np.ndarray, np.ndarray]:
    """The full order, and rows of (bugs forecast, bugs found) for each 100 labels but the first."""
    queue, served, forecasts = subject.queue(subject.seed, learning=learning), [], []
    taken = np.zeros(len(subject.errors), dtype=bool)
    for pick in simulation.serve(queue, subject.errors, subject.bugs, LABELS):
        served.append(pick.index)
        taken[pick.index] = True
        if len(served) % FORECAST_SPAN == 0:
            forecasts.append(queue.expected_bugs(taken, FORECAST_SPAN))
    found = np.add.reduceat(subject.bugs[served], np.arange(0, len(served), FORECAST_SPAN))[1:]
    return simulation.completed(queue, served), np.c_[forecasts[: len(found)], found]


def measure(subject: Prepared) -> dict[str, object]:
    errors = subject.errors
    row: dict[str, object] = {"subject": subject.name, "random all": random_rauc(errors)}
    orders = {}
    for method in ("fixed", "learning"):
        orders[method], pairs = play(subject, learning=method == "learning")
        row[f"{method} forecast"], row[f"{method} found"] = pairs.mean(0)
        row[f"{method} miss"] = np.abs(pairs[:, 0] - pairs[:, 1]).mean()
    if subject.name not in REGRESSIONS:
        orders["deepgini"] = np.argsort(-subject.gini, kind="stable")
    for method, order in orders.items():
        row |= {f"{method} 500": rauc(errors[order], 500), f"{method} all": rauc(errors[order])}
    return row


def coverage(subjects: list[Prepared]) -> str:
    """At each stage: how often the accuracy's interval held the truth, and its mean width."""
    rows = []
    for run in range(COVERAGE_RUNS):
        subject = subjects[run % len(subjects)]
        queue, total = subject.queue(seed=1000 + run), len(subject.bugs)
        picks = list(simulation.serve(queue, subject.errors, subject.bugs, LABELS, COVERAGE_REFIT))
        bugs = subject.bugs[[pick.index for pick in picks]]
        drawn = np.array([pick.reason == "random" for pick in picks])
        for labels in COVERAGE_STAGES:
            estimate = estimate_bugs(bugs[:labels], drawn[:labels], total)
            assert estimate is not None
            low, _, high = estimate.hidden
            hidden = subject.bugs.sum() - bugs[:labels].sum()
            rows.append((labels, low <= hidden <= high, (high - low) / total))
    means = pd.DataFrame(rows, columns=["labels", "held", "width"]).groupby("labels").mean()
    return table(
        ["Labels", f"Intervals that held the truth, of {COVERAGE_RUNS}", "Width in accuracy"],
        ([f"{n:,}", f"{held:.1%}", f"{width:.2f}"] for n, held, width in means.itertuples()),
    )


def details(results: pd.DataFrame) -> str:
    methods = {"fixed": "Fixed γ_L", "deepgini": "DeepGini", "learning": "Learning"}
    columns = [f"{method} {k}" for k in ("500", "all") for method in methods] + ["random all"]
    header = [f"{name}, RAUC-{k}" for k in ("500", "all") for name in methods.values()]
    rankings, forecasts = [], []
    for name, runs in results.groupby("subject", sort=False):
        rankings.append([str(name), *(spread(runs.reindex(columns=columns)[c]) for c in columns)])
        parts = [
            f"{m} {part}" for m in ("learning", "fixed") for part in ("forecast", "found", "miss")
        ]
        forecasts.append([str(name), *(f"{runs[part].mean():.1f}" for part in parts)])
    outlook = ["forecast", "found", "mean miss"]
    return "\n\n".join(
        [
            table(["Subject", *header, "Random, RAUC-all"], rankings),
            table(
                ["Subject", *(f"{m}: {p}" for m in ("Learning", "Fixed") for p in outlook)],
                forecasts,
            ),
        ]
    )


def reranking(subject: Prepared, folder: Path) -> str:
    """Wall-clock time of one refit, on copies of a subject's inputs."""
    signals = open_signals(subject.signals, len(subject.errors))
    copies = RERANKED_INPUTS // len(subject.errors)
    features, group_of = np.tile(signals.features, (copies, 1)), np.tile(signals.group_of, copies)
    replace(signals, features=features, group_of=group_of).write(folder)
    fixed_order = (subject.fixed_order[:, None] + len(subject.errors) * np.arange(copies)).ravel()
    queue = ServingOrder(fixed_order, folder, random_share=DEFAULT_RANDOM_SHARE, seed=0)
    errors, generator, rows = np.tile(subject.errors, copies), np.random.default_rng(0), []
    for labels in (100, 1000, 3000, 10_000, 90_000):
        seconds = []
        for _ in range(RERANK_REPEATS):
            known = np.where(generator.permutation(len(errors)) < labels, errors, np.nan)
            started = time.perf_counter()
            queue.learn(known, known)
            seconds.append(time.perf_counter() - started)
        median, slowest = 1000 * np.median(seconds), 1000 * max(seconds)
        rows.append([f"{labels:,}", f"{median:.0f} ms", f"{slowest:.0f} ms"])
    return table([f"Labels among {RERANKED_INPUTS:,} inputs", "Median refit", "Slowest"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description="The learning queue beside fixed orders.")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "certpri-bench")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--subjects", nargs="+", default=[*IMAGES, *REGRESSIONS])
    parser.add_argument("--train", action="store_true", help="give the queue the training inputs")
    parser.add_argument("--no-intervals", action="store_true", help="skip their 200 runs")
    parser.add_argument("--rerank", action="store_true", help="only time the re-ranking")
    arguments = parser.parse_args()
    if arguments.data is None and not arguments.rerank:
        parser.error("--data is required, except with --rerank")
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        if arguments.rerank:
            print(reranking(prepare("fashion-confident-tenth", 0, arguments, scratch), scratch))
            return
        subjects = [
            prepare(name, seed, arguments, scratch)
            for name in arguments.subjects
            for seed in arguments.seeds
        ]
        results = pd.DataFrame([measure(subject) | {"seed": subject.seed} for subject in subjects])
        print(details(results), end="\n\n", flush=True)
        large = [subject for subject in subjects if len(subject.bugs) > LABELS]
        if large and not arguments.no_intervals:
            print(coverage(large))


if __name__ == "__main__":
    main()
