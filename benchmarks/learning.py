"""The consensus and the learning queue beside fixed orders, under simulated labels.

python -m benchmarks.learning --data FOLDER [--opinions] [--no-train] [--subjects NAME ...]
python -m benchmarks.learning --rerank

Each subject's passes, views and signals are kept under --cache. Delete its `queue` folder after
changing them. Weights and labels are worked out anew each time.
"""

import argparse
import pickle
import shutil
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.markdown import print_row, spread, table
from benchmarks.paper.plan import FULL_PLAN
from benchmarks.subjects.cache import cached_folder
from benchmarks.subjects.forms import build_form
from benchmarks.subjects.images import IMAGE_SUBJECTS, build_image
from benchmarks.subjects.opinions import build_opinions
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.options.settings import Settings
from certpri_core.rankers.active import simulation
from certpri_core.rankers.active.build_signals import build_signals
from certpri_core.rankers.active.ensemble_features import write_advice
from certpri_core.rankers.active.serving_order import DEFAULT_RANDOM_SHARE, ServingOrder
from certpri_core.rankers.active.stored_signals import open_signals
from certpri_core.rankers.ensemble.collect_opinions import take_poll
from certpri_core.rankers.ensemble.opinion_weights import weigh
from certpri_core.rankers.opinions import DIFFICULTY, FOREST, TRAINED, Opinion
from certpri_core.scoring.job_setup import Opened, open_job
from certpri_core.scoring.opinion_loader import panel_of
from certpri_core.scoring.scorer import score_table
from certpri_core.store.opinion_files import pop_sources

MOST_LABELS = 1000  # a smaller set gets a quarter of its size
FROM_TRAINING = (TRAINED, FOREST, DIFFICULTY)
RERANKED_INPUTS, RERANK_REPEATS = 100_000, 9


@dataclass(frozen=True)
class Prepared:
    name: str
    seed: int
    scores: np.ndarray
    errors: np.ndarray
    bugs: np.ndarray
    signals: Path
    built_in: list[Opinion]
    added: list[Opinion]


def simulate(
    fixed_order: np.ndarray, signals: Path, errors: np.ndarray, bugs: np.ndarray, seed: int
) -> np.ndarray:
    """The full order of the shipped queue, with the goal "bugs"."""
    order = ServingOrder(fixed_order, signals, random_share=DEFAULT_RANDOM_SHARE, seed=seed)
    return simulation.simulate(order, errors, bugs, min(MOST_LABELS, len(errors) // 4))


def prepare(name: str, seed: int, arguments: argparse.Namespace, scratch: Path) -> Prepared:
    build = build_image if name in IMAGE_SUBJECTS else build_form
    case = build(name, seed, arguments.data, arguments.cache)
    settings = Settings.from_keywords(**case.options, seed=seed, refine="0", device="cpu")

    @cache
    def job() -> Opened:
        opened = open_job(case.model, case.data, scratch / "job", settings)
        return replace(opened, train=None, train_truth=None) if arguments.no_train else opened

    def run_model(folder: Path) -> None:
        scores, truth = score_table(job())["record"], job().truth
        assert truth is not None
        context = job().context(scores)
        build_signals(context, folder / "signals")
        found = scores, *job().task.judge_all(scores["predicted"], truth)
        (folder / "kept.pickle").write_bytes(pickle.dumps((found, take_poll(context).opinions)))

    def ask_others(folder: Path) -> None:
        sources = pop_sources(build_opinions(case, seed, arguments.data, arguments.cache))
        panel = panel_of(sources, job().subject, job().train, job().task, settings)
        heard = [each for one in panel.advisers for each in one.hear(job().context(found[0]))]
        (folder / "kept.pickle").write_bytes(pickle.dumps(heard))

    own = f"{name}-{seed}{'-no-train' * arguments.no_train}"
    kept = cached_folder(arguments.cache / "queue" / own, run_model)
    (found, built_in), added = pickle.loads((kept / "kept.pickle").read_bytes()), []
    if arguments.opinions:
        others = cached_folder(kept / "added", ask_others)
        added = pickle.loads((others / "kept.pickle").read_bytes())
    signals = shutil.copytree(kept / "signals", scratch / "signals")
    scores, errors, bugs = found
    return Prepared(name, seed, scores, errors, bugs, signals, built_in, added)


def measure(subject: Prepared) -> dict[str, float | None]:
    """RAUC-all of each order."""
    scores, errors = subject.scores, subject.errors
    task = open_signals(subject.signals, len(scores)).task
    fixed_order = np.argsort(scores["log_gamma"], kind="stable")

    def of(ranked_by: np.ndarray) -> float | None:
        return rauc(errors[np.argsort(ranked_by, kind="stable")])

    row = {"Random": random_rauc(errors), "γ_L": of(scores["log_gamma"])}
    row["DeepGini"] = of(-scores["gini"]) if task.has_classes else None
    sets = {"": subject.built_in, " + opinions": subject.built_in + subject.added}
    for ending, heard in list(sets.items())[: 1 + bool(subject.added)]:
        untrained = [opinion for opinion in heard if opinion.kind not in FROM_TRAINING]
        row[f"Consensus{ending}"] = of(weigh(task, scores, untrained).consensus)
        poll = weigh(task, scores, heard)
        row[f"Consensus{ending} + train"] = of(poll.consensus)
        write_advice(poll, scores, subject.signals)
        order = simulate(fixed_order, subject.signals, errors, subject.bugs, subject.seed)
        row[f"Learning{ending}"] = rauc(errors[order])
    return row


def reranking(subject: Prepared, folder: Path) -> str:
    """Wall-clock time of one refit, on copies of a subject's inputs."""
    count = len(subject.errors)
    signals, rows = open_signals(subject.signals, count), np.arange(RERANKED_INPUTS) % count
    replace(
        signals, features=signals.features[rows], group_of=signals.group_of[rows], advice=None
    ).write(folder)
    scores, errors = subject.scores[rows], subject.errors[rows]
    heard = [
        replace(each, level=each.level[rows], dissent=each.dissent[rows], answers=None)
        for each in subject.built_in
    ]
    write_advice(weigh(signals.task, scores, heard), scores, folder)
    fixed_order = np.argsort(scores["log_gamma"], kind="stable")
    queue = ServingOrder(fixed_order, folder, random_share=DEFAULT_RANDOM_SHARE, seed=0)
    generator, lines = np.random.default_rng(0), []
    for labels in (100, 1000, 3000, 10_000, 90_000):
        seconds = []
        for _ in range(RERANK_REPEATS):
            known = np.where(generator.permutation(len(errors)) < labels, errors, np.nan)
            started = time.perf_counter()
            queue.learn(known, known)
            seconds.append(time.perf_counter() - started)
        median, slowest = 1000 * np.median(seconds), 1000 * max(seconds)
        lines.append([f"{labels:,}", f"{median:.0f} ms", f"{slowest:.0f} ms"])
    return table([f"Labels among {RERANKED_INPUTS:,} inputs", "Median refit", "Slowest"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description="The learning queue beside fixed orders.")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "certpri-bench")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--subjects", nargs="+", default=[entry.name for entry in FULL_PLAN])
    parser.add_argument("--opinions", action="store_true", help="also add second opinions")
    parser.add_argument("--no-train", action="store_true", help="leave out the training sets")
    parser.add_argument("--rerank", action="store_true", help="only time the re-ranking")
    arguments = parser.parse_args()
    if arguments.rerank:
        with tempfile.TemporaryDirectory() as scratch:
            subject = prepare("fashion-confident-tenth", 0, arguments, Path(scratch))
            print(reranking(subject, Path(scratch)))
        return
    if arguments.data is None:
        parser.error("--data is required, except with --rerank")
    results: dict[str, list[dict[str, float | None]]] = {}
    for name in arguments.subjects:
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as scratch:
                row = measure(prepare(name, seed, arguments, Path(scratch)))
            results.setdefault(name, []).append(row)
            print(f"{name}, seed {seed}:", *map(spread, zip(row.values())), file=sys.stderr)
    frames = {name: pd.DataFrame(rows) for name, rows in results.items()}
    columns = list(dict.fromkeys(column for frame in frames.values() for column in frame))
    lines = ([n, *(spread(f.get(column, [])) for column in columns)] for n, f in frames.items())
    print(table(["Subject", *columns], lines))
    for task in ("classification", "regression"):
        own = [frames[e.name] for e in FULL_PLAN if e.task == task and e.name in frames]
        if own:
            means = pd.concat(own).astype(float).groupby(level=0).mean()
            whole = [column for column in columns if all(column in frame for frame in own)]
            cells = (spread(means[column] if column in whole else []) for column in columns)
            print_row(f"Mean of {len(own)}, {task}", *cells)


if __name__ == "__main__":
    main()
