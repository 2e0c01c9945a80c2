"""How good the figures of a rare class are: `python -m benchmarks.precision_recall DATA`.

Simulated labelers answer what the product's own queue serves, with the goal "accuracy". A uniform
sample gets both the product's estimator and Wilson's interval, and counts with the narrower.
"""

import argparse
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import logit

from benchmarks.labelers import Team
from benchmarks.markdown import print_header, print_row
from benchmarks.subjects.rare_classes import RareClass, rare_classes
from benchmarks.subjects.verdicts import Verdicts
from certpri_core.metrics.betting_test import Outcome
from certpri_core.metrics.bug_count import wilson_interval
from certpri_core.metrics.evidence import uniform_draws
from certpri_core.metrics.precision_recall import ClassEvidence
from certpri_core.options.policy import Policy

LOOKS = 10  # of the gate, in each run
NEAR, FAR = 0.005, 0.15  # how far the gate's bars lie from the truth


def labeled(
    subject: RareClass, labels: int, seed: int, *, uniform: bool
) -> tuple[ClassEvidence, np.ndarray]:
    """Return what the labels show, and each input's chance of being a positive."""
    flagged = subject.scores >= subject.threshold
    apart = np.abs(logit(subject.scores.clip(1e-12, 1 - 1e-12)) - logit(subject.threshold))
    bugs = 1.0 * (flagged != subject.truth)
    verdicts = Verdicts(np.argsort(apart, kind="stable"), bugs, bugs, flagged=flagged)
    team = Team(verdicts, Policy(goal="accuracy", random_share=float(uniform)), seed)
    deque(team.label(labels), 0)
    team.learn(team.order)
    evidence = team.evidence()
    if uniform:
        places = np.arange(len(evidence.served))
        evidence = replace(
            evidence, places=places, draws=uniform_draws(len(bugs) - places, evidence.bugs)
        )
    return ClassEvidence(evidence, flagged), np.abs(flagged - team.order.chances)


def wilson_width(found: ClassEvidence, subject: RareClass) -> float:
    served = found.evidence.served[~np.isnan(found.evidence.bugs)]
    caught = found.flagged[served[subject.truth[served]]]
    low, high = wilson_interval(caught.mean() if len(caught) else 0, len(caught))
    return high - low


def verdicts_of(found: ClassEvidence, precision: float, recall: float) -> list[bool]:
    """Return for each figure if a near bar ever got a wrong verdict, and if a far one was met."""
    counts = np.linspace(0, len(found.evidence.served), LOOKS + 1)[1:].astype(int)
    looks, results = [replace(found, evidence=found.evidence.first(at)) for at in counts], []
    for test, truth in (
        (ClassEvidence.decide_precision, precision),
        (ClassEvidence.decide_recall, recall),
    ):
        results += [
            any(test(each, truth + NEAR) == Outcome.MET for each in looks),
            any(test(each, truth - NEAR) == Outcome.MISSED for each in looks),
            test(found, truth - FAR) == Outcome.MET,
        ]
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--labels", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    seeds, gates = range(arguments.seed, arguments.seed + arguments.runs), {}
    names = "Precision", "Recall", "Coverage of precision", "Of recall", "Of F1"
    widths = "Width of precision", "Of recall", "Against uniform", "Against Wilson's alone"
    print_header("Subject", "Positives", *names, *widths, "Recall's mean error")
    for subject in rare_classes(arguments.data):
        flagged, truth = subject.scores >= subject.threshold, subject.truth
        true = (flagged & truth).sum() / np.array(
            [flagged.sum(), truth.sum(), (flagged.sum() + truth.sum()) / 2]
        )
        ours, even = (
            [labeled(subject, arguments.labels, seed, uniform=uniform) for seed in seeds]
            for uniform in (False, True)
        )
        spans, plain = (
            np.array(
                [[x or (0, 0.5, 1) for x in found.figures(chances)] for found, chances in runs]
            )
            for runs in (ours, even)
        )
        held = ((spans[..., 0] <= true + 1e-9) & (true - 1e-9 <= spans[..., 2])).mean(axis=0)
        width = np.ptp(spans, axis=2).mean(axis=0)
        wilson = np.mean([wilson_width(found, subject) for found, _ in even])
        print_row(
            subject.name,
            *(f"{each:.1%}" for each in (truth.mean(), *true[:2], *held)),
            *width[:2],
            f"{width[1] / min(np.ptp(plain[:, 1], axis=1).mean(), wilson):.2f}×",
            f"{width[1] / wilson:.2f}×",
            f"{spans[:, 1, 1].mean() - true[1]:+.3f}",
        )
        gates[subject.name] = np.mean([verdicts_of(found, *true[:2]) for found, _ in ours], axis=0)
    outcomes = "wrongly met", "wrongly missed", f"met {FAR:.0%} lower"
    print_header("Gates", *(f"{name} {each}" for name in names[:2] for each in outcomes))
    for name, shares in gates.items():
        print_row(name, *(f"{each:.1%}" for each in shares))


if __name__ == "__main__":
    main()
