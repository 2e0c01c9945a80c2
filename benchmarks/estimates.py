"""Intervals, the gate and forecasts, under simulated labels. Prints Markdown.

python -m benchmarks.estimates --data FOLDER [--parts both accuracy learning forecasts]
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.labelers import Team
from benchmarks.markdown import print_header, print_row, table
from benchmarks.subjects.catalog import use_one_thread
from benchmarks.subjects.verdicts import Verdicts, build_verdicts
from certpri_core.metrics.betting_test import Outcome, decide
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.estimates import estimate
from certpri_core.metrics.rauc import rauc
from certpri_core.options.policy import Policy
from certpri_core.rankers.active.simulation import served_then_ranked

LABELS, STAGES = 1000, (100, 300, 1000)
SUBJECTS = ("fashion", "cifar10", "20news", "backdoor", "confident", "accurate", "signals")
LEARNING = ("fashion", "backdoor", "signals")
GATED = ("fashion", "confident", "accurate")
FORECAST = ("demo", "cifar-clean", "diabetes", "concrete", "signals", "fashion", "backdoor")
LEARNING_REFIT, FORECAST_REFIT, FORECAST_SPAN = 200, 50, 100
BASELINE_RUNS = 10
CLEAR_GAP = 0.03  # between the accuracy and a bar that the gate should soon decide

Load = Callable[[str], Verdicts]


def look(team: Team, subject: Verdicts) -> dict[str, float]:
    """The estimate as the untidy labels stand, and once every input served has its verdict."""
    untidy, total = team.evidence(), subject.bugs.sum()
    low, high, *_ = count_bugs(untidy)
    served = untidy.served[: len(untidy.served) - team.held]
    tidy = replace(untidy, bugs=subject.bugs[untidy.served]).first(len(served))
    found = estimate(tidy, team.order.chances, team.order.standing)
    area = rauc(subject.bugs[served_then_ranked(team.order, served.tolist())])
    return {
        "held": found.hidden[0] <= total - tidy.found <= found.hidden[2],
        "untidy held": low <= total <= high,
        "rauc held": not (found.rauc_all and area)
        or found.rauc_all[0] <= area <= found.rauc_all[2],
        "width": found.accuracy[2] - found.accuracy[0],
        "untidy width": (high - low) / tidy.inputs,
        "miss": abs(1 - found.accuracy[1] - total / tidy.inputs),
        "bugs": tidy.found,
    }


class GateWatch:
    """Asks at the two bars nearest to the truth, and at one clearly to either side of it."""

    def __init__(self, subject: Verdicts) -> None:
        total, gap = int(subject.bugs.sum()), round(CLEAR_GAP * len(subject.bugs))
        self._open = {"just met": total, "just missed": total - 1, "met": total + gap}
        if total >= gap:
            self._open["missed"] = total - gap
        self.labels = dict.fromkeys(self._open, np.inf)  # when the right verdict first came
        self.wrong = dict.fromkeys(self._open, False)

    def ask(self, team: Team, subject: Verdicts, labels: int) -> None:
        evidence = team.evidence()
        evidence = replace(evidence, bugs=subject.bugs[evidence.served]).first(labels)
        for bar, allowed in list(self._open.items()):
            outcome = decide(evidence, allowed)
            if outcome == bar.split()[-1]:
                self.labels[bar] = min(self.labels[bar], labels)
                if not bar.startswith("just"):
                    del self._open[bar]
            elif outcome != Outcome.UNDECIDED:
                self.wrong[bar] = True


def intervals(load: Load, names: Sequence[str], policy: Policy, seeds: range) -> None:
    refit_every = LEARNING_REFIT if policy.order == "learning" else 0
    print(f"\nGoal {policy.goal}, {policy.order} order, {len(seeds)} runs a subject")
    print_header(
        *("Subject", "Accuracy", "Coverage", "Coverage, untidy", "Coverage of RAUC", "Width"),
        *("Against a uniform sample", "Width, untidy", "Mean miss", "Bugs found"),
    )
    gates = []
    for name in names:
        subject, rows, watches = load(name), [], []
        gated = policy.goal == "accuracy" and name in GATED
        for seed in seeds:
            team = Team(subject, policy, seed, untidy=True, refit_every=refit_every)
            watches.append(GateWatch(subject))
            for labels in team.label(LABELS):
                if gated:
                    watches[-1].ask(team, subject, labels)
                if labels in STAGES:
                    rows.append(look(team, subject) | {"labels": labels})
        means = pd.DataFrame(rows).astype(float).groupby("labels").mean()
        last = means.loc[LABELS]
        print_row(
            *(name, f"{1 - subject.bugs.mean():.1%}"),
            *(_by_stage(100 * means[key], ".1f") for key in ("held", "untidy held", "rauc held")),
            _by_stage(means["width"], ".4f"),
            f"{last['width'] / _uniform_width(subject):.2f}",
            *(last["untidy width"], _by_stage(means["miss"], ".3f")),
            f"{last['bugs'] / _bugs_without_checks(subject, policy, refit_every):.1%}",
        )
        if gated:
            gates.append([name, *_gate_cells(watches)])
    if gates:
        bars = ["Wrongly missed", "Wrongly met", "Labels until met", "Labels until missed"]
        print("\n" + table(["Subject", *bars], gates), flush=True)


def _gate_cells(watches: list[GateWatch]) -> list[str]:
    wrong = pd.DataFrame([watch.wrong for watch in watches]).mean()
    labels = pd.DataFrame([watch.labels for watch in watches]).median()
    medians = (f"{labels[bar]:.0f}" if bar in labels else "–" for bar in ("met", "missed"))
    return [f"{wrong['just met']:.1%}", f"{wrong['just missed']:.1%}", *medians]


def _by_stage(values: pd.Series, form: str) -> str:
    return " / ".join(format(value, form) for value in values)


def _uniform_width(subject: Verdicts) -> float:
    """1.96 standard errors either way, for a sample without replacement."""
    rate, unsampled = subject.bugs.mean(), 1 - LABELS / len(subject.bugs)
    return float(2 * 1.96 * np.sqrt(rate * (1 - rate) * unsampled / LABELS))


def _bugs_without_checks(subject: Verdicts, policy: Policy, refit_every: int) -> float:
    found = []
    for seed in range(BASELINE_RUNS if policy.order == "learning" else 1):
        team = Team(
            subject, replace(policy, goal="bugs"), seed, untidy=True, refit_every=refit_every
        )
        list(team.label(LABELS))
        found.append(subject.bugs[team.evidence().served[:LABELS]].sum())
    return float(np.mean(found))


def forecasts(load: Load, seed: int) -> None:
    """One after every 100 labels. "Few left" are those after which under 10 bugs were found."""
    print_header(
        *("Subject", "Order", "Forecast", "Found", "Mean miss", "Few left: forecast", "Found")
    )
    for name, order in ((name, order) for name in FORECAST for order in ("learning", "fixed")):
        subject, said = load(name), {}
        team = Team(subject, Policy(order=order), seed, refit_every=FORECAST_REFIT)
        for labels in team.label(LABELS + FORECAST_SPAN):
            if labels % FORECAST_SPAN == 0 and labels < LABELS:
                team.learn(team.order)
                said[labels + team.held] = team.order.expected_bugs(team.taken, FORECAST_SPAN)
        bugs = subject.bugs[team.evidence().served]
        pairs = np.array([(said[at], bugs[at : at + FORECAST_SPAN].sum()) for at in said])
        few = pairs[pairs[:, 1] < 10]
        figures = [*pairs.mean(0), np.abs(pairs[:, 0] - pairs[:, 1]).mean()]
        ends = [f"{mean:.1f}" for mean in few.mean(0)] if len(few) else ["–", "–"]
        print_row(name, order, *(f"{figure:.1f}" for figure in figures), *ends)


def main() -> None:
    parts = ["both", "accuracy", "learning", "forecasts"]
    parser = argparse.ArgumentParser(description="Intervals, the gate and forecasts.")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public data sets")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir()) / "certpri-bench")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--subjects", nargs="+", help="for the intervals, in place of all")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    use_one_thread()
    load = partial(build_verdicts, data=arguments.data, cache=arguments.cache)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    for part in arguments.parts:
        if part == "forecasts":
            forecasts(load, seeds[0])
        elif part == "learning":
            intervals(
                load, arguments.subjects or LEARNING, Policy(order="learning", goal="both"), seeds
            )
        else:
            intervals(load, arguments.subjects or SUBJECTS, Policy(goal=part), seeds)


if __name__ == "__main__":
    main()
