"""How many labels it takes to tell versions apart: `python -m benchmarks.versions DATA`.

Simulated labelers answer what the product's own sampler draws, and its own test judges them.
Uniform sampling gets the same test, and knows the predictions as well.
"""

import argparse
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import combinations, permutations
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, GradientBoostingRegressor, RandomForestRegressor
from sklearn.model_selection import KFold, cross_val_predict

from benchmarks.labelers import Team
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.verdicts import build_verdicts
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.paired_test import ALPHA_PER_SIDE, PairedEvidence, PairedTest, Verdict
from certpri_core.metrics.version_race import Pair, Race
from certpri_core.options.policy import Policy
from certpri_core.options.scoring_options import ScoringOptions
from certpri_core.rankers.active.disagreement_sampler import (
    DisagreementSampler,
    weights_of,
)
from certpri_core.tasks import Task, task_for

SUBJECTS = {"SST-2": "sst2", "PACS": "pacs"}
APART = 0.01, 0.05
LOOK_EVERY = 0.03  # of the labels so far, and after every label at first
FORECAST_AT = 10  # labels
CARRIED_LABELS = 1000
TOLERANCE = 5.0  # MPa, for the strength of concrete


class Labeling:
    """One run, whose first version is the run's own. `answers` has an array for each version."""

    def __init__(self, task: Task, answers: list[np.ndarray], truth: np.ndarray, seed: int) -> None:
        self.keys, self._seed = list(map(str, range(len(answers)))), seed
        judged = (task.judge_all(each, truth)[1].astype(np.int8) for each in answers)
        self.wrong = dict(zip(self.keys, judged, strict=True))
        self._weights = {
            (str(a), str(b)): weights_of(task.gaps(answers[a], answers[b]))
            for a, b in combinations(range(len(answers)), 2)
        }
        self.taken, self.labels = np.zeros(len(truth), bool), 0
        self._served, self._draws = np.zeros(len(truth), int), np.zeros((2, len(truth)))
        self._was_open = {pair: np.zeros(len(truth), bool) for pair in self._weights}

    def races(self, *, uniform: bool) -> Iterator[Race]:
        """Yield the standings at each look, until no pair is open."""
        pairs, pool = list(self._weights), np.ones(len(self.taken), np.uint8)
        while True:
            yield (race := Race("0", dict.fromkeys(self.keys[1:], (None,)), cache(self._test)))
            if not race.open_pairs:
                return
            if not uniform:
                pairs = race.open_pairs
                pool = np.maximum.reduce([self._weights[pair] for pair in pairs])
            sampler, start = DisagreementSampler([], pool, self._seed), self.labels
            for at in range(start, start + 1 + int(start * LOOK_EVERY)):
                if drawn := sampler.draw(self.taken, at):
                    self._served[at], self._draws[:, at] = drawn[0], drawn[1][1:]
                    self.taken[drawn[0]], self.labels = True, at + 1
            for pair in pairs:
                self._was_open[pair][start : self.labels] = True

    def _test(self, pair: Pair) -> PairedTest:
        served, differs = self._served[: self.labels], self._weights[pair] > 0
        gains = self.wrong[pair[0]][served] - self.wrong[pair[1]][served]
        places = np.flatnonzero(self._was_open[pair])
        chances, reaches = self._draws[:, places]
        unserved, hits = np.count_nonzero(differs > self.taken), differs[served[places]]
        evidence = PairedEvidence(gains, gains, int(unserved), places, chances, reaches, hits)
        return PairedTest(evidence, len(self.taken), ALPHA_PER_SIDE / (len(self.keys) - 1))


def duel(labeling: Labeling, *, uniform: bool = False) -> tuple[int, bool, bool, float]:
    """Return the labels used, if the verdict was wrong, if its interval held, and the forecast."""
    forecast = np.nan
    for race in labeling.races(uniform=uniform):
        test = race.test(("0", "1"))
        if labeling.labels == FORECAST_AT and race.open_pairs:
            forecast = FORECAST_AT + test.draws_needed(None)
    total = int(labeling.wrong["0"].sum() - labeling.wrong["1"].sum())
    right = Verdict.BETTER if total > 0 else Verdict.WORSE if total else Verdict.EQUAL
    held = test.total[0] <= total <= test.total[2]
    return labeling.labels, test.verdict != right, held, forecast / labeling.labels


def print_duels(
    name: str, task: Task, cases: list[tuple[list[np.ndarray], np.ndarray]], seed: int
) -> None:
    runs = list(enumerate(cases, seed))
    ours = np.array([duel(Labeling(task, *case, at)) for at, case in runs])
    even = np.array([duel(Labeling(task, *case, at), uniform=True) for at, case in runs])
    differing = np.median([np.count_nonzero(task.gaps(*answers)) for answers, _ in cases])
    medians, low, high = (
        np.median([ours[:, 0], even[:, 0]], axis=1),
        *np.nanpercentile(ours[:, 3], [10, 90]),
    )
    print_row(
        name,
        f"{differing:,.0f}",
        *(f"{count:,.0f}" for count in medians),
        f"1/{medians[1] / medians[0]:.1f}",
        f"1/{even[:, 0].sum() / ours[:, 0].sum():.1f}",
        f"{ours[:, 1].mean():.1%}",
        f"{ours[:, 2].mean():.1%}",
        f"{np.nanmedian(ours[:, 3]):.2f} ({low:.2f} to {high:.2f})",
    )


def levelled(answers: list[np.ndarray], truth: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Drop just so many of the better version's wins that the two are exactly level."""
    gains = 1 * (answers[1] == truth) - (answers[0] == truth)
    spare = np.flatnonzero(gains == np.sign(gains.sum()))[: abs(gains.sum())]
    return [np.delete(each, spare) for each in answers], np.delete(truth, spare)


def pairs_apart(accuracies: np.ndarray, count: int, seed: int) -> list[tuple[int, int]]:
    pairs = [
        (a, b)
        for a, b in permutations(range(len(accuracies)), 2)
        if APART[0] <= abs(accuracies[a] - accuracies[b]) <= APART[1]
    ]
    return [pairs[at] for at in np.random.default_rng(seed).integers(len(pairs), size=count)]


def name_the_best(labeling: Labeling, *, uniform: bool) -> tuple[int, bool]:
    """Return the labels until only the best are left, and whether that went wrong."""
    bugs = {key: int(wrong.sum()) for key, wrong in labeling.wrong.items()}
    for race in labeling.races(uniform=uniform):
        if len(race.contenders) == 1:
            break
    return labeling.labels, any(bugs[key] > min(bugs.values()) for key in race.contenders)


def regression_versions(data: Path) -> tuple[list[np.ndarray], np.ndarray]:
    """Predict the strength of each concrete with models that were fitted without it."""
    table = np.genfromtxt(data / "tables" / "concrete.csv", delimiter=",")
    table = table[~np.isnan(table).any(axis=1)]
    models = [
        GradientBoostingRegressor(n_estimators=n, random_state=0) for n in (100, 150, 250, 400)
    ]
    models += [kind(40, random_state=0) for kind in (RandomForestRegressor, ExtraTreesRegressor)]
    folds = KFold(5, shuffle=True, random_state=0)
    predicted = [
        cross_val_predict(model, table[:, :-1], table[:, -1], cv=folds) for model in models
    ]
    return [each[:, None] for each in predicted], table[:, -1:]


def print_carried_checks(data: Path, runs: int, seed: int) -> None:
    """Judge the spot checks of CIFAR-10's logged model against versions that were made from it."""
    old = build_verdicts("cifar10", data, data)
    with np.load(data / "predictions" / "cifar10.npz") as logged:
        logits, truth = np.log(logged["probabilities"].astype(float).clip(1e-9)), logged["y"]
    generator = np.random.default_rng(seed)
    versions = {
        "The same model": old.bugs,
        "Noise on its logits": (logits + generator.normal(0, 2, logits.shape)).argmax(1) != truth,
        "3% broken at random": (old.bugs > 0) | (generator.random(len(truth)) < 0.03),
        "Its bugs on other inputs": generator.permutation(old.bugs),
    }
    samples = []
    for at in range(seed, seed + runs):
        team = Team(old, Policy(goal="both"), at)
        deque(team.label(CARRIED_LABELS), 0)
        samples.append(team.evidence())
    print_header("The new version", "Accuracy", "Coverage", "Width")
    for name, bugs in versions.items():
        judged = (replace(each, bugs=each.bugs * 0 + bugs[each.served]) for each in samples)
        low, high, *_ = np.array(list(map(count_bugs, judged))).T
        held = (low <= bugs.sum()) & (bugs.sum() <= high)
        print_row(
            name, f"{1 - bugs.mean():.1%}", f"{held.mean():.1%}", (high - low).mean() / len(bugs)
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--pairs", type=int, default=200)
    parser.add_argument("--races", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    seed, task, subjects = arguments.seed, task_for(ScoringOptions()), {}
    for name, stem in SUBJECTS.items():
        with np.load(arguments.data / "versions" / f"{stem}.npz") as saved:
            subjects[name] = list(saved["answers"].T.astype(int)), saved["y"].astype(int)

    figures = "Labels", "Uniform", "Share of medians", "Of sums", "Wrong", "Held", "Forecast / used"
    print_header("Pairs", "Disagreements", *figures)
    for name, (answers, truth) in subjects.items():
        pairs = pairs_apart(np.mean(np.equal(answers, truth), axis=1), arguments.pairs, seed)
        cases = [([answers[a], answers[b]], truth) for a, b in pairs]
        print_duels(name, task, cases, seed)
        print_duels(f"{name}, made level", task, [levelled(*case) for case in cases], seed)
    values, truth = regression_versions(arguments.data)
    graded = task_for(replace(ScoringOptions(), task="regression", tolerance=TOLERANCE), 1)
    right = np.array([1 - graded.judge_all(each, truth)[1].mean() for each in values])
    cases = [([values[a], values[b]], truth) for a, b in pairs_apart(right, arguments.pairs, seed)]
    print_duels("Concrete, a regression", graded, cases, seed)

    print_carried_checks(arguments.data, arguments.pairs, seed)

    print_header("Five candidates", "Labels", "Uniform", "Wrong")
    for name, (answers, truth) in subjects.items():
        accuracies, results = np.mean(np.equal(answers, truth), axis=1), list[Any]()
        generator = np.random.default_rng(seed)
        while len(results) < arguments.races:  # six versions, all within five points
            near = np.abs(accuracies - generator.choice(accuracies)) <= APART[1] / 2
            if near.sum() >= 6:
                chosen = [answers[at] for at in generator.choice(np.flatnonzero(near), 6, False)]
                runs = (Labeling(task, chosen, truth, seed + len(results)) for _ in range(2))
                results.append(
                    [name_the_best(run, uniform=bool(at)) for at, run in enumerate(runs)]
                )
        ours, even = np.array(results).transpose(1, 2, 0)
        print_row(
            name,
            f"{np.median(ours[0]):,.0f}",
            f"{np.median(even[0]):,.0f}",
            f"{ours[1].mean():.1%}",
        )


if __name__ == "__main__":
    main()
