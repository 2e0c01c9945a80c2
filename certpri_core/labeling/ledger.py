"""`Ledger`, which holds every input's state as arrays and keeps it in step with the database."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from certpri_core.labeling.verdict import Status
from certpri_core.metrics.evidence import Draw, Evidence, PartialBatch, uniform_draws
from certpri_core.rankers.active.disagreement_sampler import PairDraw
from certpri_core.store.label_sql import NOT_SERVED, QueueRows


def bug_flags(errors: np.ndarray, status: np.ndarray) -> np.ndarray:
    """Return 1 for a bug, 0 for a pass, and NaN for the rest."""
    return np.where(np.isnan(errors), np.nan, status == Status.BUG)


class Ledger:
    """A queue's state in memory. It reads only the rows that changed, whoever changed them."""

    def __init__(self, inputs: int) -> None:
        self.status = np.zeros(inputs, np.uint8)
        self.errors = np.full(inputs, np.nan)  # NaN unless the input is a pass or a bug
        self.labeled_at = np.full(inputs, np.nan)
        self.position = np.full(inputs, NOT_SERVED, np.int32)
        self.random_pick = np.zeros(inputs, bool)
        self.draws: dict[int, Draw] = {}  # how each spot check was drawn, by input
        self.pair_draws: dict[int, PairDraw] = {}  # and each disagreement between versions
        self.trained = np.zeros(inputs, bool)  # the model was trained on its label
        self.taken = np.zeros(inputs, bool)
        self.given_back = np.zeros(inputs, bool)  # not served any more, but it still has its row
        self.served = 0
        self.revision = 0
        self.additions = 0  # verdicts that have arrived
        self.corrections = 0  # verdicts that were changed or taken back

    def refresh(self, rows: QueueRows) -> bool:
        """Catch up, or return False if inputs have lost their places, which needs a new ledger."""
        revision = self.revision
        for changed in rows.changed_since(self.revision):
            if not self._apply(changed):
                return False
            revision = max(revision, *(row.revision for row in changed))
        self.revision = revision
        return True

    def _apply(self, changed: Sequence[Any]) -> bool:
        columns = zip(*changed, strict=True)
        keys, _, positions, statuses, errors, times, reasons, draws, pair_draws = columns
        indices, new = np.array(keys), np.array(errors, float)
        if (self.taken[indices] & (self.position[indices] != positions)).any():
            return False
        old = self.errors[indices]
        self.additions += int((np.isnan(old) & ~np.isnan(new)).sum())
        self.corrections += int((~np.isnan(old) & (old != new)).sum())
        self.errors[indices] = new
        self.status[indices] = statuses
        self.labeled_at[indices] = np.array(times, float)
        self.position[indices] = positions
        self.random_pick[indices] = [reason == "random" for reason in reasons]
        self.draws |= {key: Draw(**draw) for key, draw in zip(keys, draws, strict=True) if draw}
        self.pair_draws |= {k: PairDraw(**d) for k, d in zip(keys, pair_draws, strict=True) if d}
        self.trained[indices] = [reason == "trained" for reason in reasons]
        self.given_back[indices] = self.position[indices] == NOT_SERVED
        self.taken[indices] = ~self.given_back[indices]
        self.served = max(self.served, max(positions) + 1)
        return True

    def take(self, index: int) -> None:
        """Give an input the next place in the serving order."""
        self.taken[index] = True
        self.position[index] = self.served
        self.served += 1

    def frozen(self) -> "Ledger":
        """Return a copy that later changes leave alone."""
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def bugs(self, indices: Any = slice(None)) -> np.ndarray:
        return bug_flags(self.errors[indices], self.status[indices])

    @property
    def chance(self) -> np.ndarray:
        """The chance with which each spot check or uniform pick was drawn, and NaN for the rest."""
        evidence, chances = self.evidence(), np.full(len(self.taken), np.nan)
        chances[evidence.served[evidence.places]] = Draw(*evidence.draws.T).chance
        return chances

    def teaching_errors(self) -> np.ndarray:
        """Return the errors that say how likely bugs are. Versions disagree where bugs abound."""
        errors = self.errors.copy()
        errors[self.trained] = errors[list(self.pair_draws)] = np.nan
        return errors

    def evidence(self, batches: Sequence[PartialBatch] = ()) -> Evidence:
        """Gather what the estimates need.

        A pass that the model was trained on has no verdict here, since it might have been a bug.
        """
        served = self.in_serving_order()
        status = self.status[served]
        bugs = bug_flags(self.errors[served], status)
        bugs[unusable := np.flatnonzero(status == Status.UNUSABLE)] = 0
        bugs[self.trained[served] & (status == Status.PASS)] = np.nan
        uniform = np.flatnonzero(self.random_pick[served])
        places = np.r_[uniform, self.position[list(self.draws)]]
        draws = np.r_[
            uniform_draws(len(self.taken) - uniform, bugs[uniform]),
            np.reshape(list(self.draws.values()), (-1, len(Draw._fields))),
        ]
        passed_over, rising = np.isin(status, (Status.SKIPPED, Status.DISPUTED)), places.argsort()
        for batch in batches:
            passed_over[batch.reached] |= status[batch.reached] == Status.UNLABELED
        checks = places[rising], draws[rising]
        return Evidence(
            len(self.taken), served, bugs, passed_over, *checks, tuple(batches), unusable
        )

    def with_status(self, *statuses: Status) -> np.ndarray:
        return np.flatnonzero(np.isin(self.status, statuses))

    def labeled_in_order(self) -> np.ndarray:
        served = self.in_serving_order()
        return served[~np.isnan(self.errors[served])]

    def in_serving_order(self) -> np.ndarray:
        served = np.flatnonzero(self.taken)
        return served[np.argsort(self.position[served])]
