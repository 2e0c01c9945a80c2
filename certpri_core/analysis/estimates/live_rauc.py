"""RAUC-k at k = the labels so far, and its curve. It needs no fitted order, so it is quick."""

from dataclasses import dataclass

import numpy as np

from certpri_core.analysis.estimates.labels_saved import headline_of
from certpri_core.analysis.estimates.shared_estimate import SharedEstimate
from certpri_core.metrics.bug_count import count_bugs
from certpri_core.metrics.rauc import discovery_curve, ideal_area, rauc_range

Range = tuple[float, float]


@dataclass(frozen=True)
class LiveRauc:
    """How early the queue has found bugs. A pair is the lowest and the highest value.

    Attributes:
        headline: What the labels found, in a sentence or two.
        k: The number of labeled inputs.
        rauc: RAUC-k, counting bugs. It is None before the first bug.
        narrowed: Whether the 95% interval of the hidden bugs has narrowed `rauc`.
        random_rauc: What a random order would score on average, or None while that is unknown.
        by_error: RAUC-k by the errors' sizes, for a task where they have sizes.
        total_bugs: The bugs in the whole set, which set the ideal order's curve.
        bug_share: The share of bugs, which is a random order's slope. None without an estimate.
        true_share: That share by the run's ground truth, if every input has it.
        curve: The number of bugs "found" among the first so many "inputs".
    """

    headline: str
    k: int
    rauc: Range | None
    narrowed: bool
    random_rauc: Range | None
    by_error: Range | None
    total_bugs: tuple[int, int]
    bug_share: Range | None
    true_share: float | None
    curve: dict[str, list[float]]

    @property
    def meaning(self) -> str:
        """A sentence that says why `rauc` is what it is."""
        if self.rauc is None:
            return "It starts with the first bug."
        if self.narrowed:
            return "The estimate of the hidden bugs narrows its range, with 95% confidence."
        if self.rauc[0] == self.rauc[1]:
            return "Exact."
        return "It is a range, since the more bugs are still hidden, the lower it is."


def live_rauc_of(shared: SharedEstimate) -> LiveRauc:
    report, evidence = shared.report, shared.evidence
    labeled = report.ledger.labeled_in_order()
    bugs = report.ledger.bugs(labeled)
    k, found, usable = len(bugs), evidence.found, evidence.inputs - report.progress.unusable
    possible = total = found, found + evidence.unknown
    if k and not shared.too_early:
        count = count_bugs(evidence)
        total = round(count.low), round(count.high)
    share = None if shared.too_early or not k else (total[0] / usable, total[1] / usable)
    true_share = shared.true_rate if evidence.unknown else None
    known = share if true_share is None else (true_share, true_share)

    area = float(np.cumsum(bugs).sum())

    def rauc(bounds: tuple[int, int]) -> Range | None:
        return (area / ideal_area(bounds[1], k), area / ideal_area(bounds[0], k)) if found else None

    def at_random(rate: float) -> float:
        return rate * k * (k + 1) / 2 / ideal_area(max(round(rate * usable), 1), k)

    errors, graded = report.ledger.errors[labeled], report.task.graded and k > 0
    return LiveRauc(
        headline=headline_of(bugs, shared, known and (k * known[0], None, k * known[1])),
        k=k,
        rauc=rauc(total),
        narrowed=rauc(total) != rauc(possible),
        random_rauc=(at_random(known[0]), at_random(known[1])) if known and found else None,
        by_error=rauc_range(errors, k, evidence.unknown, graded=True) if graded else None,
        total_bugs=total,
        bug_share=share,
        true_share=true_share,
        curve=discovery_curve(bugs),
    )


def range_text(span: Range | None) -> str:
    if span is None:
        return "–"
    return "–".join(dict.fromkeys(f"{end:.3f}" for end in span))
