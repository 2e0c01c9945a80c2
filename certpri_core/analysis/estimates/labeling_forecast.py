"""The forecast of what more labels would bring: more bugs, and a narrower interval."""

from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.shared_estimate import SharedEstimate, rounded
from certpri_core.rankers.active.bug_chances import forecast_widths
from certpri_core.rankers.active.serving_order import FEWEST_LABELS_TO_FORECAST
from certpri_core.rankers.active.spot_checks import SPOT_CHECK_SHARES, level_counts, levels_of
from certpri_core.utils.phrases import counted

NEXT = 100
MARGINS = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)


@dataclass(frozen=True)
class Precision:
    """The work that it should take to know the accuracy to within a margin.

    Attributes:
        margin: Half the width of the accuracy's interval, such as 0.01 for ±1 point.
        labels: The labels needed, or None if skipped and disputed inputs alone keep it wider.
        minutes: Those labels as one person's time, or None until someone has labeled at a desk.
        labels_if_measuring: The labels needed if the run's goal were "accuracy".
    """

    margin: float
    labels: int | None
    minutes: float | None
    labels_if_measuring: int | None


@dataclass(frozen=True)
class Outlook:
    """What more labels should bring. A figure is None until it can be estimated.

    Attributes:
        headline: The answer in a sentence.
        labels: The number of labels that the forecast is for: 100, or as many as are left.
        expected_bugs: The bugs that the queue should find with those labels.
        at_random: The bugs that as many of the remaining inputs would hold, if taken at random.
        seconds_a_label: The mean time that a label has taken at the desk.
        precisions: The work that each of several margins needs, the widest first.
    """

    headline: str
    labels: int
    expected_bugs: float | None
    at_random: float | None
    seconds_a_label: float | None
    precisions: list[Precision]


def outlook_of(shared: SharedEstimate) -> Outlook:
    report, evidence = shared.report, shared.evidence
    labels = min(NEXT, evidence.inputs - len(evidence.served))
    expected, at_random = report.expected_bugs(NEXT), None
    if shared.estimate and not shared.too_early and labels:
        hidden = shared.estimate.hidden[1]
        at_random = labels * hidden / evidence.unknown
        expected = expected and min(expected, hidden)
    timed = [row for row in report.pace() if row.seconds]
    seconds = None
    if timed:
        seconds = float(np.average([r.seconds for r in timed], weights=[r.labels for r in timed]))
    return Outlook(
        headline=_headline(labels, expected, at_random),
        labels=labels,
        expected_bugs=expected,
        at_random=at_random,
        seconds_a_label=seconds,
        precisions=_precisions(shared, seconds),
    )


def _headline(labels: int, expected: float | None, at_random: float | None) -> str:
    if not labels:
        return "Every input has been served."
    if expected is None:
        return f"A forecast needs {FEWEST_LABELS_TO_FORECAST} labels."
    bugs = counted(round(expected), "bug")
    text = f"The next {counted(labels, 'label')} should find about {bugs}"
    if at_random is None:
        return f"{text}."
    return f"{text}, where random ones would find about {rounded(at_random)}."


def _precisions(shared: SharedEstimate, seconds: float | None) -> list[Precision]:
    report = shared.report
    left = level_counts(levels_of(report.order.chances).compress(~report.ledger.taken))
    as_now, measuring = (
        list(forecast_widths(shared.evidence, left, share))
        for share in (shared.check_share, SPOT_CHECK_SHARES["accuracy"])
    )

    def needed(widths: list[tuple[int, float]], margin: float) -> int | None:
        enough = (more for more, width in widths if width <= 2 * margin)
        return next((_rounded_up(more, int(left.sum())) for more in enough), None)

    precisions = []
    for margin in MARGINS:
        labels, fewest = needed(as_now, margin), needed(measuring, margin)
        minutes = None if labels is None or seconds is None else labels * seconds / 60
        precisions.append(Precision(margin, labels, minutes, fewest))
    return precisions


def _rounded_up(labels: int, most: int) -> int:
    """Round up to two significant digits, since it is only a forecast."""
    unit = 10 ** max(len(str(labels)) - 2, 0)
    return min(-(-labels // unit) * unit, most)
