"""What more labels would bring."""

from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.basis import Basis, rounded
from certpri_core.rankers.active.interval_forecast import widths_ahead
from certpri_core.rankers.active.serving_order import FEWEST_LABELS_TO_FORECAST
from certpri_core.rankers.active.spot_checks import CHECK_SHARES, counts_of, levels_of
from certpri_core.utils.phrases import counted

NEXT = 100
MARGINS = (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)


@dataclass(frozen=True)
class Precision:
    """What it should take until the accuracy's interval is twice `margin` wide.

    The labels are None where skipped and disputed inputs alone keep it wider.
    """

    margin: float
    labels: int | None
    minutes: float | None  # of one person's work; None until someone has labeled at a desk
    labels_if_measuring: int | None  # with the goal "accuracy"


@dataclass(frozen=True)
class Outlook:
    headline: str
    labels: int  # 100, or as many as are left to serve
    expected_bugs: float | None  # among those
    at_random: float | None  # among as many of the inputs left, taken at random
    seconds_a_label: float | None
    precisions: list[Precision]


def outlook_of(basis: Basis) -> Outlook:
    report, evidence = basis.report, basis.evidence
    labels = min(NEXT, evidence.inputs - len(evidence.served))
    expected, at_random = report.expected_bugs(NEXT), None
    if basis.estimate and not basis.thin and labels:
        hidden = basis.estimate.hidden[1]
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
        precisions=_precisions(basis, seconds),
    )


def _headline(labels: int, expected: float | None, at_random: float | None) -> str:
    if not labels:
        return "Every input has been served."
    if expected is None:
        return f"A forecast needs {FEWEST_LABELS_TO_FORECAST} labels."
    text = (
        f"The next {counted(labels, 'label')} should find about {counted(round(expected), 'bug')}"
    )
    if at_random is None:
        return f"{text}."
    return f"{text}, where random ones would find about {rounded(at_random)}."


def _precisions(basis: Basis, seconds: float | None) -> list[Precision]:
    report = basis.report
    left = counts_of(levels_of(report.order.chances).compress(~report.ledger.taken))
    as_now, measuring = (
        list(widths_ahead(basis.evidence, left, share))
        for share in (basis.check_share, CHECK_SHARES["accuracy"])
    )
    precisions, unserved = [], int(left.sum())
    for margin in MARGINS:
        labels, fewest = (
            next(
                (_rounded_up(more, unserved) for more, width in widths if width <= 2 * margin), None
            )
            for widths in (as_now, measuring)
        )
        minutes = None if labels is None or seconds is None else labels * seconds / 60
        precisions.append(Precision(margin, labels, minutes, fewest))
    return precisions


def _rounded_up(labels: int, most: int) -> int:
    """To two digits, since it is a forecast."""
    unit = 10 ** max(len(str(labels)) - 2, 0)
    return min(-(-labels // unit) * unit, most)
