"""The live counts and RAUC of a queue, computed from its ledger alone."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.metric_names import CUTOFFS
from certpri_core.metrics.rauc import random_rauc, rauc, rauc_range

_MOMENTS = 60


@dataclass(frozen=True)
class Progress:
    """How far the labeling of a run has come.

    Attributes:
        total: The number of inputs in the run.
        labeled: The number of passes and bugs. It leaves out the next three.
        skipped: The number of inputs that were skipped and have no answer.
        unusable: The number that were marked as unusable.
        disputed: The number on which labelers disagree.
        bugs: The number of labeled inputs that the model got wrong.
        rauc: RAUC over the labeled inputs alone, in serving order, or None without an error.
        random_rauc: What a random order of the same labels would score.
        rauc_at: By cutoff k, the lowest and the highest RAUC-k that the other inputs still allow.
    """

    total: int
    labeled: int
    skipped: int
    unusable: int
    disputed: int
    bugs: int
    rauc: float | None
    random_rauc: float | None
    rauc_at: dict[int, tuple[float, float] | None]


def progress(ledger: Ledger, *, graded: bool) -> Progress:
    counts = np.bincount(ledger.status, minlength=len(Status)).tolist()
    errors = ledger.errors[ledger.labeled_in_order()]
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


def rauc_over_time(ledger: Ledger) -> list[tuple[float, float, float]]:
    """Return rows of a time, and the RAUC and its random baseline over the labels by then."""
    labeled = ledger.labeled_in_order()
    errors, times = ledger.errors[labeled], ledger.labeled_at[labeled]
    moments = np.unique(times)
    if len(moments) > _MOMENTS:
        moments = moments[np.linspace(0, len(moments) - 1, _MOMENTS).round().astype(int)]
    history = []
    for moment in moments:
        known = errors[times <= moment]
        value, chance = rauc(known), random_rauc(known)
        if value is not None and chance is not None:
            history.append((float(moment), value, chance))
    return history
