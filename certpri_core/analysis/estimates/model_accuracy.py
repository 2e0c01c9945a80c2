"""The model's accuracy, as a whole and by predicted class."""

import math
from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.basis import Basis, Span
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.estimates import NARROW, checks_needed, steadied, unknown_chances
from certpri_core.metrics.evidence import Evidence
from certpri_core.utils.phrases import counted

MOST_CLASSES = 30
MOMENTS = 24


@dataclass(frozen=True)
class ClassRate:
    """Of the inputs that the model gives this class."""

    index: int
    name: str
    inputs: int
    labeled: int
    bugs: int
    error_rate: Span


@dataclass(frozen=True)
class Quality:
    headline: str
    accuracy: Span | None
    hidden: Span | None
    checks: int
    open_checks: int  # skipped, disputed or overdue, each of which widens the intervals
    labels_needed: int | None  # for a point estimate; None if the policy draws no checks
    true_accuracy: float | None  # by the run's ground truth
    history: list[tuple[int, float, float, float, float]]  # labels, and both intervals by then
    classes: list[ClassRate]  # worst first; of very many, those that should hold most bugs


def quality_of(basis: Basis) -> Quality:
    evidence, estimate = basis.evidence, basis.estimate
    accuracy = basis.span(estimate.accuracy if estimate else None)
    hidden = basis.span(estimate.hidden if estimate else None)
    needed = _labels_needed(evidence, basis.check_share)
    return Quality(
        headline=_headline(accuracy, hidden, needed),
        accuracy=accuracy,
        hidden=hidden,
        checks=evidence.checks,
        open_checks=int(evidence.due.sum()) - evidence.checks,
        labels_needed=needed,
        true_accuracy=None if basis.true_rate is None else 1 - basis.true_rate,
        history=_history(evidence),
        classes=_classes(basis) if estimate and basis.report.task.has_classes else [],
    )


def _labels_needed(evidence: Evidence, check_share: float) -> int | None:
    if not (checks := checks_needed(evidence)):
        return 0
    if not check_share:
        return None
    return math.ceil(min(checks / check_share, evidence.unknown - NARROW * evidence.inputs))


def _headline(accuracy: Span | None, hidden: Span | None, needed: int | None) -> str:
    if needed is None:
        return "This run draws no random checks, so the accuracy is unknown. Set the goal to both."
    if accuracy is None or hidden is None or accuracy[1] is None or hidden[1] is None:
        return f"It is too early to say. An estimate needs about {counted(needed, 'more label')}."
    low, value, high = accuracy
    if low == high:
        return f"The model is right on {value:.1%} of the inputs. Every one has a verdict."
    return (
        f"The model is right on about {value:.1%} of the inputs ({low:.1%} to {high:.1%}). "
        f"Bugs still hidden: about {hidden[1]:,.0f} ({hidden[0]:,.0f} to {hidden[2]:,.0f})."
    )


def _history(evidence: Evidence) -> list[tuple[int, float, float, float, float]]:
    answered = evidence.places[~np.isnan(evidence.bugs[evidence.places])]
    if not len(answered):
        return []
    counts = np.linspace(answered[0] + 1, len(evidence.served), MOMENTS).round().astype(int)
    moments = {}
    for then in map(evidence.first, np.unique(counts)):
        low, high, _ = count_bugs(then)
        accuracy = 1 - high / then.inputs, 1 - low / then.inputs
        labels = then.inputs - then.unknown
        moments[labels] = (labels, *accuracy, low - then.found, high - then.found)
    return list(moments.values())


def _classes(basis: Basis) -> list[ClassRate]:
    evidence, task, records = basis.evidence, basis.report.task, basis.report.table["record"]
    chances = unknown_chances(evidence, basis.report.order.chances)
    leading = np.where(records["has_output"], task.leading_classes(records), task.n_outputs)
    likely = chances.copy()
    likely[evidence.served] += np.nan_to_num(evidence.bugs)
    holding = np.bincount(leading, likely, task.n_outputs + 1)[:-1]
    rates = []
    for index in np.argsort(-holding, kind="stable")[:MOST_CLASSES].tolist():
        members = leading == index if task.one_class else task.predicts(records, index)
        if not (inputs := int(np.count_nonzero(members))):
            continue
        verdicts = evidence.bugs[members[evidence.served]]
        labeled, bugs = int((~np.isnan(verdicts)).sum()), int(np.nansum(verdicts))
        expected = chances.compress(members).sum()
        low, value, high = steadied(count_bugs(evidence, members), bugs, expected, inputs - labeled)
        rate = low / inputs, None if basis.thin else value / inputs, high / inputs
        rates.append(ClassRate(index, task.class_name(index), inputs, labeled, bugs, rate))
    return sorted(rates, key=lambda each: -(each.error_rate[1] or each.error_rate[0]))
