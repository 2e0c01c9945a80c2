"""What wrong labels do to the accuracy's interval: `python -m benchmarks.wrong_labels DATA`.

Each simulated labeler, the lead too, gives another class at random on a share of the inputs. The
product's own rules ask for further labels and settle them, at once.
"""

import argparse
from collections import deque
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.labelers import Team
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.rare_classes import CAT
from benchmarks.subjects.verdicts import Verdicts
from certpri_core.labeling.actions import Kind
from certpri_core.labeling.verdict import Status, derive_all, rechecked
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.wrong_label_rate import wrong_label_rate
from certpri_core.options.policy import Policy
from certpri_core.tasks import Task, named

RATES = 0.03, 0.05
MOST_LABELS = 4  # of three labelers and the lead


def settle(
    index: int, predicted: int, given: np.ndarray, task: Task, policy: Policy
) -> tuple[bool, list[Any]]:
    """Return whether a spot check ends as a bug, and the labels that it took."""
    events: list[Any] = []
    is_asked = True
    for value in given.tolist():
        kind, plain = Kind.LABEL if is_asked else Kind.DECISION, {"target": None, "note": None}
        events.append(
            SimpleNamespace(kind=kind, labeler=str(len(events)), value=value, at=0, **plain)
        )
        [verdict] = derive_all([str(index)], [predicted], [events], task, policy, [True])
        if not (is_asked := verdict.barred is not None) and verdict.status != Status.DISPUTED:
            break
    return verdict.status == Status.BUG, events


def simulate(
    scores: np.ndarray, truth: np.ndarray, rate: float, labels: int, seed: int
) -> list[float]:
    classes, predicted = scores.shape[1], scores.argmax(1)
    generator, shape = np.random.default_rng(seed), (len(truth), MOST_LABELS)
    slips = generator.integers(1, classes, shape) * (generator.random(shape) < rate)
    given, task = (truth[:, None] + slips) % classes, named("classification", classes)
    total, results = np.count_nonzero(predicted != truth), list[float]()
    for policy in (Policy(goal="accuracy"), Policy(goal="accuracy", recheck=True)):
        bugs = 1.0 * (predicted != given[:, 0])
        for at in np.flatnonzero(bugs + slips[:, 0]).tolist() if policy.recheck else ():
            bugs[at] = settle(at, predicted[at], given[at], task, policy)[0]
        # A right pass changes only if two further labels agree on a wrong class.
        for at in np.flatnonzero(slips[:, 1] * slips[:, 2]).tolist() if policy.recheck else ():
            bugs[at] = settle(at, predicted[at], given[at], task, policy)[0]
        team = Team(Verdicts(np.argsort(scores.max(1), kind="stable"), bugs, bugs), policy, seed)
        deque(team.label(labels), 0)
        low, high, *_ = count_bugs(evidence := team.evidence())
        results += [bool(low <= total <= high), (high - low) / len(truth)]
    served = evidence.served[~np.isnan(evidence.bugs)]
    histories = [settle(at, predicted[at], given[at], task, policy)[1] for at in served]
    seconds = [
        rechecked(predicted[at], own, task) for at, own in zip(served, histories, strict=True)
    ]
    showed = predicted[served] != given[served, 0]
    strata = [
        (int((showed == side).sum()), [x[1] for x in seconds if x and x[0] == side])
        for side in (0, 1)
    ]
    low, value, high = wrong_label_rate(strata) or (0, np.nan, 1)
    extra = sum(map(len, histories)) / len(served) - 1
    return [*results, extra, value, low <= rate <= high]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--labels", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1000)
    arguments, subjects = parser.parse_args(), {}
    for name, stem in (("20 Newsgroups", "20news"), ("CIFAR-10", "cifar10")):
        with np.load(arguments.data / "predictions" / f"{stem}.npz") as logged:
            subjects[name] = scores, truth = logged["probabilities"].astype(float), logged["y"]
    subjects["CIFAR-10, cat or not"] = np.c_[1 - scores[:, CAT], scores[:, CAT]], 1 * (truth == CAT)
    figures = "Coverage, one label", "Width", "Coverage, rechecked", "Width", "Extra labels"
    print_header("Subject", "Wrong labels", *figures, "Estimated as", "That interval held")
    seeds = range(arguments.seed, arguments.seed + arguments.runs)
    for name, (scores, truth) in subjects.items():
        for rate in RATES:
            runs = [simulate(scores, truth, rate, arguments.labels, seed) for seed in seeds]
            print_row(name, *(f"{each:.1%}" for each in (rate, *np.nanmean(runs, axis=0))))


if __name__ == "__main__":
    main()
