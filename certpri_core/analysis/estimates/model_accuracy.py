"""The model's accuracy, as a whole and by predicted class."""

import math
from dataclasses import dataclass, field

import numpy as np

from certpri_core.analysis.estimates.class_scores import ClassReader, ClassScores
from certpri_core.analysis.estimates.shared_estimate import SharedEstimate, Span
from certpri_core.analysis.estimates.wrong_labels import label_errors
from certpri_core.metrics import estimates
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.evidence import Evidence
from certpri_core.utils.phrases import counted

MAX_CLASSES = 30
MOMENTS = 24


@dataclass(frozen=True)
class ClassRate:
    """The error rate among the inputs that the model predicts as one class.

    Attributes:
        index: The class's index.
        name: The class's name.
        inputs: The number of inputs that are predicted as this class, less the unusable.
        labeled: The number of those that have a verdict.
        bugs: The number of bugs found among them.
        error_rate: The share of bugs among all of `inputs`, as (low, value, high).
    """

    index: int
    name: str
    inputs: int
    labeled: int
    bugs: int
    error_rate: Span


@dataclass(frozen=True)
class Quality:
    """How good the model is. A span is (low, value, high), and has no value if it is too early.

    Attributes:
        headline: The answer in a sentence or two.
        accuracy: The share of all usable inputs that are not bugs, or None without an estimate.
        hidden: The number of bugs among the inputs that have no verdict, likewise.
        checks: The number of spot checks that have a verdict.
        open_checks: The number that are skipped, disputed or overdue. Each widens the intervals.
        labels_needed: The labels still needed for a value, or None if no spot checks are drawn.
        true_accuracy: The accuracy by the run's ground truth, if every input has it.
        history: Rows of a number of labels, then both ends of `accuracy` and `hidden` by then.
        classes: The predicted classes, worst first. Of many, those likely to hold the most bugs.
        scores: Precision, recall and F1 of the positive class, and of those with enough labels.
        caveat: What is known of wrong labels, or else what they would do to these figures.
        wrong_labels: The share of the spot checks' first labels that are wrong, by second labels.
    """

    headline: str
    accuracy: Span | None
    hidden: Span | None
    checks: int
    open_checks: int
    labels_needed: int | None
    true_accuracy: float | None
    history: list[tuple[int, float, float, float, float]]
    classes: list[ClassRate]
    scores: list[ClassScores] = field(default_factory=list)
    caveat: str = ""
    wrong_labels: Span | None = None


def quality_of(shared: SharedEstimate) -> Quality:
    evidence, estimate = shared.evidence, shared.estimate
    accuracy = shared.span(estimate.accuracy if estimate else None)
    hidden = shared.span(estimate.hidden if estimate else None)
    needed = _labels_needed(evidence, shared.check_share)
    headline, caveats = _headline(accuracy, hidden, needed), shared.report.caveats
    if shared.report.run.facts.audit:
        headline = _audit_headline(accuracy, hidden, needed, evidence.found) or headline
    is_spent = shared.too_early or len(evidence.unusable) == evidence.inputs
    if caveats and is_spent and len(evidence.served) == evidence.inputs:
        headline = "No input is left that could measure the accuracy."
    errors = label_errors(shared.report)
    has_classes = bool(estimate) and shared.report.task.has_classes
    scores = ClassReader(shared.report).with_evidence() if has_classes and needed == 0 else []
    return Quality(
        headline=" ".join([headline, *caveats]),
        accuracy=accuracy,
        hidden=hidden,
        checks=evidence.checks,
        open_checks=int(evidence.due.sum()) - evidence.checks,
        labels_needed=needed,
        true_accuracy=None if shared.true_rate is None else 1 - shared.true_rate,
        history=_history(evidence),
        classes=_classes(shared) if has_classes else [],
        scores=scores,
        caveat=errors.caveat(of_class=bool(scores) and not shared.report.run.facts.audit),
        wrong_labels=errors.rate,
    )


def _labels_needed(evidence: Evidence, check_share: float) -> int | None:
    if not (checks := estimates.spot_checks_needed(evidence)):
        return 0
    if not check_share:
        return None
    until_narrow = evidence.unknown - estimates.NARROW * evidence.inputs
    return math.ceil(min(checks / check_share, until_narrow))


def _headline(accuracy: Span | None, hidden: Span | None, needed: int | None) -> str:
    if needed is None:
        return (
            "This run draws no spot checks, so the accuracy is unknown. Add it to the run's goal."
        )
    if accuracy is None or hidden is None or accuracy[1] is None or hidden[1] is None:
        return f"It is too early to say. An estimate needs about {counted(needed, 'more label')}."
    low, value, high = accuracy
    if low == high:
        return f"The model is right on {value:.1%} of the inputs. Every one has a verdict."
    return (
        f"The model is right on about {value:.1%} of the inputs ({low:.1%} to {high:.1%}). "
        f"Bugs still hidden: about {hidden[1]:,.0f} ({hidden[0]:,.0f} to {hidden[2]:,.0f})."
    )


def _audit_headline(
    accuracy: Span | None, hidden: Span | None, needed: int | None, found: int
) -> str | None:
    start = f"Wrong labels found: {found:,}."
    if needed is None:
        return f"{start} To estimate how many are left, add the accuracy to the run's goal."
    if accuracy is None or hidden is None or accuracy[1] is None or hidden[1] is None:
        return None
    high, value, low = 1 - accuracy[0], 1 - accuracy[1], 1 - accuracy[2]
    if low == high:
        return f"{value:.1%} of the given labels are wrong. Every one has been reviewed."
    return (
        f"About {value:.1%} of the given labels are wrong ({low:.1%} to {high:.1%}). {start} "
        f"Still hidden: about {hidden[1]:,.0f} ({hidden[0]:,.0f} to {hidden[2]:,.0f})."
    )


def _history(evidence: Evidence) -> list[tuple[int, float, float, float, float]]:
    answered = evidence.places[~np.isnan(evidence.bugs[evidence.places])]
    if not len(answered):
        return []
    counts = np.linspace(answered[0] + 1, len(evidence.served), MOMENTS).round().astype(int)
    moments = {}
    for then in map(evidence.first, np.unique(counts)):
        low, high, centre, _ = count_bugs(then)
        accuracy = estimates.accuracy_of(then, (low, min(max(centre, low), high), high))[::2]
        labels = then.inputs - then.unknown
        moments[labels] = (labels, *accuracy, low - then.found, high - then.found)
    return list(moments.values())


def _classes(shared: SharedEstimate) -> list[ClassRate]:
    evidence, task, records = shared.evidence, shared.report.task, shared.report.table["record"]
    chances = estimates.unknown_chances(evidence, shared.report.order.chances)
    leading = np.where(records["has_output"], task.leading_classes(records), task.n_outputs)
    likely = chances.copy()
    likely[evidence.served] += np.nan_to_num(evidence.bugs)
    holding = np.bincount(leading, likely, task.n_outputs + 1)[:-1]
    rates, usable = [], np.delete(evidence.served, evidence.unusable)
    for index in np.argsort(-holding, kind="stable")[:MAX_CLASSES].tolist():
        members = leading == index if task.one_class else task.predicts(records, index)
        if not (inputs := evidence.usable_among(members)):
            continue
        verdicts = np.delete(evidence.bugs, evidence.unusable)[members[usable]]
        labeled, bugs = int((~np.isnan(verdicts)).sum()), int(np.nansum(verdicts))
        low, value, high = estimates.error_rate(evidence, members, shared.report.order.chances)
        rate = low, None if shared.too_early else value, high
        rates.append(ClassRate(index, task.class_name(index), inputs, labeled, bugs, rate))
    return sorted(rates, key=lambda each: -(each.error_rate[1] or each.error_rate[0]))
