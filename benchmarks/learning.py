"""The headline: the learning queue beside fixed orders and simple baselines, with simulated labels.

python -m benchmarks.learning --data FOLDER [--subjects NAME ...] [--seeds 0 1 2]
python -m benchmarks.learning --data FOLDER --tune
python -m benchmarks.learning --rerank

Every step but the baselines' orders is kept under --cache. Delete its `headline` folder after
changing the product.
"""

import argparse
import itertools
import pickle
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import torch
from sklearn.feature_extraction.text import TfidfVectorizer

from benchmarks.baselines import Evidence, LogisticQueue, Recipe, mean_of_models, neighbour_features
from benchmarks.markdown import print_header, print_row, spread, table
from benchmarks.subjects import held_out
from benchmarks.subjects.cache import cached_folder, cached_value
from benchmarks.subjects.case import Case
from benchmarks.subjects.catalog import build_case, use_one_thread
from benchmarks.subjects.opinions import build_opinions
from certpri_core.metrics.rauc import random_rauc, rauc
from certpri_core.models.subject import Subject
from certpri_core.options.settings import Settings
from certpri_core.rankers.active import feature_store, simulation
from certpri_core.rankers.active.consensus_features import write_consensus_features
from certpri_core.rankers.active.feature_builder import build_queue_features
from certpri_core.rankers.active.serving_order import DEFAULT_RANDOM_SHARE, ServingOrder
from certpri_core.rankers.consensus import collect_opinions
from certpri_core.rankers.ensemble.opinion_weights import weigh_opinions
from certpri_core.rankers.ensemble.surrogate_opinions import built_in_opinions
from certpri_core.rankers.opinion_records import MODEL, WeightedOpinions
from certpri_core.scoring.job_setup import OpenedJob, open_job
from certpri_core.scoring.scorer import score_table
from certpri_core.store.opinion_files import pop_sources

GROUPS = {
    "Clean, held out": list(held_out.CLEAN),
    "Naturally shifted, held out": list(held_out.SHIFTED),
    "Clean, tuned on": [
        *("fashion-clean", "fashion-black-box", "digits-transfer", "cifar-clean", "adult"),
        *("reviews-cnn", "reviews-lstm", "digits-lstm", "cora-gcn"),
    ],
    "Attacked, tuned on": [
        *("fashion-bim", "fashion-confident-tenth", "fashion-backdoor", "cifar-bim"),
    ],
    "Regression, tuned on": ["concrete", "diabetes", "signals"],
}
METHODS = ("Random", "DeepGini", "γ_L", "Consensus", "Mean of models", "Logistic", "Queue")
MOST_LABELS = 1000  # a smaller set gets a quarter of its size
TUNING_SEEDS = (10,)
TUNING_SUBJECTS = (
    *("fashion-clean", "digits-transfer", "adult", "reviews-cnn", "digits-lstm", "cora-gcn"),
    "fashion-noisy",
)
TUNING_GRID = (0.03, 0.3, 3.0), (8, 32), (0.1, 0.3, 1.0), (0.0, 0.3)  # by the fields of `Recipe`
RERANKED_INPUTS, RERANK_REPEATS = 100_000, 9


def simulate(
    fixed_order: np.ndarray, signals: Path, errors: np.ndarray, bugs: np.ndarray, seed: int
) -> np.ndarray:
    """Return the full order of the shipped queue, with the goal "bugs"."""
    order = ServingOrder(fixed_order, signals, random_share=DEFAULT_RANDOM_SHARE, seed=seed)
    return with_labels(order, errors, bugs)


def with_labels(
    order: ServingOrder | LogisticQueue, errors: np.ndarray, bugs: np.ndarray
) -> np.ndarray:
    """Give either queue the same number of labels, with the same delay and refit interval."""
    labels = min(MOST_LABELS, len(errors) // 4)
    return simulation.simulate(cast(ServingOrder, order), errors, bugs, labels)


@dataclass
class Experiment:
    """One subject at one seed. `side` adds its training set and second opinions, if it has any."""

    name: str
    seed: int
    data: Path
    cache: Path
    scratch: Path

    def figures(self, side: bool) -> dict[str, float | None]:
        """Return each method's RAUC-all."""
        scores, errors, bugs = self.screened
        side = side and self._has_side
        orders = {"γ_L": np.argsort(scores["log_gamma"], kind="stable")}
        orders["Consensus"] = np.argsort(self.poll(side).consensus, kind="stable")
        orders["Queue"] = cached_value(
            self._folder / f"queue-{side}",
            lambda: simulate(orders["γ_L"], self.signals(side), errors, bugs, self.seed),
        )
        if "task" not in self._case.options:
            orders["DeepGini"] = np.argsort(-scores["gini"], kind="stable")
            orders["Mean of models"] = mean_of_models(self.evidence(side))
            orders["Logistic"] = self.logistic_order(side, Recipe())
        return {"Random": random_rauc(errors)} | {m: rauc(errors[o]) for m, o in orders.items()}

    def logistic_order(self, side: bool, recipe: Recipe) -> np.ndarray:
        queue = LogisticQueue(self.evidence(side), recipe, self.seed)
        return with_labels(queue, *self.screened[1:])

    @cached_property
    def screened(self) -> tuple[np.ndarray, ...]:
        """The screen's score records, and each input's true error and whether it is a bug."""

        def screen() -> tuple[np.ndarray, ...]:
            scores, truth = score_table(self._job)["record"], self._job.truth
            assert truth is not None
            return scores, *self._job.task.judge_all(scores["predicted"], truth)

        return cached_value(self._folder / "screen", screen)

    def signals(self, side: bool) -> Path:
        return self._prepared(side) / "signals"

    def poll(self, side: bool) -> WeightedOpinions:
        return WeightedOpinions.of(
            pickle.loads((self._prepared(side) / "poll.pickle").read_bytes())
        )

    def evidence(self, side: bool) -> Evidence:
        logits, hidden, neighbours = cached_value(self._folder / "evidence", self._measure)
        if not side:
            return Evidence(logits, [hidden])
        added = {key: [np.load(file)] for key, file in self._opinions.items()}
        embeddings = [hidden, *added.get("embeddings", [])]
        return Evidence(logits, embeddings, added.get("second_opinion", []), neighbours)

    def _prepared(self, side: bool) -> Path:
        def build(folder: Path) -> None:
            job = self._job
            if side:
                job = job.with_opinions(pop_sources(dict(self._opinions)))
            else:
                job = replace(job, train=None, train_truth=None)
            if not side and self._has_side:  # the augmentations need not be run twice
                similar = built_in_opinions(job.context(self.screened[0]))
                job = job.with_opinions([], [*self.poll(True).augmentations, *similar])
            context = job.context(self.screened[0])
            build_queue_features(context, folder / "signals")
            (folder / "poll.pickle").write_bytes(pickle.dumps(collect_opinions(context).arrays()))

        return cached_folder(self._folder / f"signals-{side}", build)

    def _measure(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Compare with the training set both in the last hidden layer and in the inputs."""
        job = self._job
        logits, hidden, inputs = _forward(job.subject)
        if job.train is None or job.train_truth is None:
            return logits, hidden, []
        _, train_hidden, train_inputs = _forward(job.train)
        if job.subject.dataset.form == "text":
            words = TfidfVectorizer(sublinear_tf=True)
            train_inputs = words.fit_transform(_texts(job.train))
            inputs = words.transform(_texts(job.subject))
        spaces = (hidden, train_hidden), (inputs, train_inputs)
        predicted = logits.argmax(axis=1)
        near = [neighbour_features(own, predicted, seen, job.train_truth) for own, seen in spaces]
        return logits, hidden, near

    @property
    def _has_side(self) -> bool:
        return bool(self._opinions or "train" in self._case.options)

    @property
    def _folder(self) -> Path:
        return self.cache / "headline" / f"{self.name}-{self.seed}"

    @cached_property
    def _case(self) -> Case:
        return build_case(self.name, self.seed, self.data, self.cache)

    @cached_property
    def _opinions(self) -> dict[str, str]:
        return build_opinions(self._case, self.seed, self.data, self.cache)

    @cached_property
    def _job(self) -> OpenedJob:
        case = self._case
        settings = Settings.from_keywords(**case.options, seed=self.seed, refine="0", device="cpu")
        return open_job(case.model, case.data, self.scratch, settings)


@torch.no_grad()
def _forward(subject: Subject) -> list[np.ndarray]:
    """Return the logits, the last hidden layer (the logits again if none shows) and the inputs."""
    parts = []
    for inputs, batch in subject.batches(np.arange(len(subject.dataset))):
        logits = batch.outputs(batch.origin)
        layers = logits, [logits, *batch.hidden().values()][-1], torch.tensor(inputs.values)
        parts.append([layer.reshape(len(logits), -1).float().numpy() for layer in layers])
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def _texts(subject: Subject) -> list[str]:
    return [str(subject.dataset.original(index)) for index in range(len(subject.dataset))]


def experiments(
    names: Sequence[str], seeds: Sequence[int], data: Path, cache: Path
) -> Iterator[Experiment]:
    for name, seed in itertools.product(names, seeds):
        print(f"{name}, seed {seed}", file=sys.stderr)
        with tempfile.TemporaryDirectory() as scratch:
            yield Experiment(name, seed, data, cache, Path(scratch))


def print_tables(rows: pd.DataFrame) -> None:
    """Print group means and then subjects, without side information and then with it."""
    group_of = {name: group for group, names in GROUPS.items() for name in names}
    rows = rows.assign(group=rows.subject.map(group_of).fillna("Others"))
    for side, own in rows.groupby("side"):
        given = "With the training set and second opinions" if side else "The model alone"
        methods = [m for m in METHODS if m in own and (side or m != "Mean of models")]
        print_header(given, "Subjects", *methods)
        for group, part in own.groupby("group", sort=False):
            means = part.groupby("seed")[methods].mean()
            print_row(group, part.subject.nunique(), *(spread(means[m]) for m in methods))
        print_header(given, "Inputs", "Bugs", *methods)
        for name, part in own.groupby("subject", sort=False):
            counts = (f"{part[column].mean():,.0f}" for column in ("inputs", "bugs"))
            print_row(name, *counts, *(spread(part[m]) for m in methods))


def tune(runs: Iterator[Experiment]) -> str:
    """Return the logistic regression's mean RAUC-all under each recipe, best first."""
    recipes = list(itertools.starmap(Recipe, itertools.product(*TUNING_GRID)))
    rows = [
        (astuple(recipe), side, rauc(run.screened[1][run.logistic_order(side, recipe)]))
        for run in runs
        for recipe, side in itertools.product(recipes, (False, True))
    ]
    means = pd.DataFrame(rows).pivot_table(2, index=0, columns=1)
    means = means.loc[means.mean(axis=1).sort_values(ascending=False).index]
    header = [*(each.name for each in fields(Recipe)), "Alone", "With side information"]
    return table(header, ([*map(str, recipe), *found] for recipe, *found in means.itertuples()))


def reranking(run: Experiment, folder: Path) -> str:
    """Time one refit by the wall clock, on copies of a subject's inputs."""
    scores, errors, _ = run.screened
    count = len(errors)
    stored = feature_store.open_queue_features(run.signals(True), count)
    rows = np.arange(RERANKED_INPUTS) % count
    feature_store.write_manifest(folder, stored.task_name, stored.columns, stored.groups)
    np.save(folder / feature_store.FEATURES, stored.features[rows])
    np.save(folder / feature_store.GROUPS, stored.group_of[rows])
    scores, errors = scores[rows], errors[rows]
    heard = [
        replace(each, level=each.level[rows], dissent=each.dissent[rows], answers=None)
        for each in run.poll(True).opinions
        if each.kind != MODEL
    ]
    write_consensus_features(weigh_opinions(stored.task, scores, heard), scores, folder)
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
    parser = argparse.ArgumentParser(description="The learning queue beside simple baselines.")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "certpri-bench")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--subjects", nargs="+", default=[*itertools.chain(*GROUPS.values())])
    parser.add_argument("--tune", action="store_true", help="only tune the logistic regression")
    parser.add_argument("--rerank", action="store_true", help="only time the re-ranking")
    arguments = parser.parse_args()
    if arguments.data is None and not arguments.rerank:
        parser.error("--data is required, except with --rerank")
    use_one_thread()
    folders = arguments.data, arguments.cache
    if arguments.rerank:
        for run in experiments(["fashion-confident-tenth"], [0], *folders):
            print(reranking(run, run.scratch))
    elif arguments.tune:
        print(tune(experiments(TUNING_SUBJECTS, TUNING_SEEDS, *folders)))
    else:
        rows = [
            {"subject": run.name, "seed": run.seed, "side": side, **run.figures(side)}
            | {"inputs": len(run.screened[2]), "bugs": run.screened[2].sum()}
            for run in experiments(arguments.subjects, arguments.seeds, *folders)
            for side in (False, True)
        ]
        print_tables(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
