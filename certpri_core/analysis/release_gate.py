"""The release gate, which decides whether a run's labels show the model to be good enough."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from certpri_core.analysis.estimates.class_scores import ClassReader
from certpri_core.analysis.estimates.wrong_labels import label_errors
from certpri_core.errors import InputError
from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.betting_test import Outcome, allowed_bugs, decide
from certpri_core.metrics.evidence import Evidence
from certpri_core.utils.phrases import counted, quoted


@dataclass(frozen=True)
class Gate:
    """A gate's `outcome` ("met", "missed" or "undecided") and the `message` that explains it.

    `bars` has a gate for each figure that was asked for, by its name, such as "recall". The whole
    is missed if any of them is, and met if all are.
    """

    outcome: Outcome
    message: str
    bars: tuple[tuple[str, "Gate"], ...] = ()


def gate(
    report: Report,
    min_accuracy: float | None = None,
    min_precision: float | None = None,
    min_recall: float | None = None,
    positive: str | int | None = None,
) -> Gate:
    asked = _checked(accuracy=min_accuracy, precision=min_precision, recall=min_recall)
    evidence, task, bars = report.evidence, report.task, {}
    if (bar := asked.pop("accuracy", None)) is not None:
        outcome = _decide_accuracy(evidence, bar) if _has_usable(evidence) else Outcome.UNDECIDED
        bars["accuracy"] = _claim(outcome, "the accuracy", bar)
    index = task.positive if positive is None else task.find_class(positive, "positive")
    if asked:
        if index is None:
            raise InputError(
                "Precision and recall are those of one class. Name it with --positive."
                if task.has_classes
                else "A regression has no precision or recall. Use --min-accuracy."
            )
        bars |= _class_bars(report, index, asked)
    outcomes = {each.outcome for each in bars.values()}
    outcome = next(
        each for each in (Outcome.MISSED, Outcome.UNDECIDED, Outcome.MET) if each in outcomes
    )
    grounds = (
        f"{evidence.inputs - evidence.unknown:,} of {counted(evidence.inputs, 'input')} have a "
        f"verdict, with {counted(evidence.found, 'bug')} and "
        f"{counted(evidence.checks, 'spot check')} among them."
    )
    advice = _advice(report) if outcome == Outcome.UNDECIDED else []
    caveat = label_errors(report).caveat(of_class=bool(asked))
    rest = " ".join([grounds, *report.caveats, *advice, caveat])
    return Gate(
        outcome,
        " ".join([*(each.message for each in bars.values()), rest]),
        tuple((name, replace(own, message=f"{own.message} {rest}")) for name, own in bars.items()),
    )


def _checked(**bars: float | None) -> dict[str, float]:
    asked = {name: bar for name, bar in bars.items() if bar is not None}
    if not asked:
        raise InputError("The gate needs a bar: --min-accuracy, --min-precision or --min-recall.")
    for name, bar in asked.items():
        if not (isinstance(bar, Real) and 0 <= bar <= 1):
            raise InputError(
                f"min_{name} is {bar!r}. Use a share from 0 to 1, such as 0.9 for 90%."
            )
    return asked


def _has_usable(evidence: Evidence) -> bool:
    return len(evidence.unusable) < evidence.inputs


def _decide_accuracy(evidence: Evidence, bar: float) -> Outcome:
    """Each input allows for 1 − bar of a bug. An unusable one uses its own allowance up."""
    if not len(evidence.unusable):
        return decide(evidence, allowed_bugs(evidence.inputs, bar))
    spent = evidence.bugs.copy()
    spent[evidence.unusable] = 1 - bar
    return decide(replace(evidence, bugs=spent), evidence.inputs * (1.0 - bar))


def _class_bars(report: Report, index: int, asked: dict[str, float]) -> dict[str, Gate]:
    found, name = ClassReader(report).evidence(index), quoted(report.task.class_name(index))
    evidence, bars = found.evidence, {}
    said = found.flagged[evidence.served]
    positives = np.abs(said - evidence.bugs)
    positives[evidence.unusable] = 0
    # A share of nothing meets any bar, which must not pass a release.
    empty = {
        "precision": None if found.alarms else f"No usable input is predicted as {name}.",
        "recall": None if np.nansum(positives) else f"No input is labeled as {name}.",
    }
    for figure, bar in asked.items():
        test = found.decide_precision if figure == "precision" else found.decide_recall
        claim = _claim(
            Outcome.UNDECIDED if empty[figure] else test(bar), f"the {figure} of {name}", bar
        )
        bars[figure] = replace(claim, message=f"{claim.message} {empty[figure] or ''}".rstrip())
    return bars


def _claim(outcome: Outcome, figure: str, bar: float) -> Gate:
    percent = f"{100 * bar:g}%"
    sentences = {
        Outcome.MET: f"Met: {figure} is at least {percent}.",
        Outcome.MISSED: f"Missed: {figure} is below {percent}.",
        Outcome.UNDECIDED: f"Undecided: the labels cannot tell yet whether {figure} reaches "
        f"{percent}.",
    }
    return Gate(outcome, sentences[outcome])


def _advice(report: Report) -> list[str]:
    advice, policy = [], report.run.policy()
    if not spot_check_share(policy):
        advice.append("This run draws no spot checks: set its goal to 'accuracy' or 'both'.")
    elif policy.goal != "accuracy":
        advice.append("The goal 'accuracy' would decide it with fewer labels.")
    if stuck := int(report.evidence.passed_over.sum()):
        advice.append(f"Skipped or disputed inputs may be bugs, which delays it: {stuck:,}.")
    return advice
