"""Every input's state as arrays, kept in step with the database."""

import numpy as np

from certpri_core.labeling.verdict import Status
from certpri_core.store.labels import QueueRows

NOT_SERVED = -1


def bug_flags(errors: np.ndarray, status: np.ndarray) -> np.ndarray:
    """1 for a bug, 0 for a pass, and NaN for the rest."""
    return np.where(np.isnan(errors), np.nan, status == Status.BUG)


class Ledger:
    """Reads only the rows that changed since it last looked, whoever changed them."""

    def __init__(self, inputs: int) -> None:
        self.status = np.zeros(inputs, np.uint8)
        self.errors = np.full(inputs, np.nan)  # NaN unless the input is a pass or a bug
        self.labeled_at = np.full(inputs, np.nan)
        self.position = np.full(inputs, NOT_SERVED, np.int32)
        self.random_pick = np.zeros(inputs, bool)
        self.taken = np.zeros(inputs, bool)
        self.served = 0
        self.revision = 0
        self.additions = 0  # verdicts that have arrived
        self.corrections = 0  # verdicts that were changed or taken back

    def refresh(self, rows: QueueRows) -> None:
        changed = rows.changed_since(self.revision)
        if not changed:
            return
        keys, revisions, positions, statuses, errors, times, reasons = zip(*changed, strict=True)
        indices, new = np.array(keys), np.array(errors, float)
        old = self.errors[indices]
        self.additions += int((np.isnan(old) & ~np.isnan(new)).sum())
        self.corrections += int((~np.isnan(old) & (old != new)).sum())
        self.errors[indices] = new
        self.status[indices] = statuses
        self.labeled_at[indices] = np.array(times, float)
        self.position[indices] = positions
        self.random_pick[indices] = [reason == "random" for reason in reasons]
        self.taken[indices] = True
        self.served = max(self.served, max(positions) + 1)
        self.revision = max(revisions)

    def take(self, index: int) -> int:
        """Mark an input as served, and return its position."""
        self.taken[index] = True
        self.position[index] = self.served
        self.served += 1
        return self.served - 1

    def with_status(self, *statuses: Status) -> np.ndarray:
        return np.flatnonzero(np.isin(self.status, statuses))

    def in_serving_order(self) -> np.ndarray:
        served = np.flatnonzero(self.taken)
        return served[np.argsort(self.position[served])]
