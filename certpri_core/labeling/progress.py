"""Live figures of a queue, from its ledger alone."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.metric_names import CUTOFFS
from certpri_core.metrics.rauc import random_rauc, rauc, rauc_range


@dataclass(frozen=True)
class Progress:
    total: int
    labeled: int  # passes and bugs; the next three are counted apart
    skipped: int
    unusable: int
    disputed: int
    bugs: int
    rauc: float | None  # over the labeled inputs alone, in serving order
    random_rauc: float | None  # what a random order of the same labels would score
    rauc_at: dict[int, tuple[float, float] | None]  # low and high; equal when exact


def labeled_in_order(ledger: Ledger) -> np.ndarray:
    served = ledger.in_serving_order()
    return served[~np.isnan(ledger.errors[served])]


def progress(ledger: Ledger, *, graded: bool) -> Progress:
    counts = np.bincount(ledger.status, minlength=len(Status)).tolist()
    errors = ledger.errors[labeled_in_order(ledger)]
    total = len(ledger.status)
    unlabeled = total - len(errors) - counts[Status.UNUSABLE]
    return Progress(
        total=total,
        labeled=len(errors),
        skipped=counts[Status.SKIPPED],
        unusable=counts[Status.UNUSABLE],
        disputed=counts[Status.DISPUTED],
        bugs=counts[Status.BUG],
        rauc=rauc(errors) if len(errors) else None,
        random_rauc=random_rauc(errors) if len(errors) else None,
        rauc_at={
            k: rauc_range(errors, k, unlabeled, graded=graded) for k in CUTOFFS if len(errors) >= k
        },
    )


def rauc_over_time(ledger: Ledger, points: int = 60) -> list[tuple[float, float, float]]:
    """At some moments: the time, and RAUC and its random baseline over the labels made by then."""
    labeled = labeled_in_order(ledger)
    errors, times = ledger.errors[labeled], ledger.labeled_at[labeled]
    moments = np.unique(times)
    if len(moments) > points:
        moments = moments[np.linspace(0, len(moments) - 1, points).round().astype(int)]
    history = []
    for moment in moments:
        known = errors[times <= moment]
        value, chance = rauc(known), random_rauc(known)
        if value is not None and chance is not None:
            history.append((float(moment), value, chance))
    return history
