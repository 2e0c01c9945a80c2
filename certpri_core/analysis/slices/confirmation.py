"""Confirming a slice on labels that played no part in choosing it.

Each trial is judged once, when all of its inputs are answered. The k-th trial of a run may err with
the chance RISK·c / ((k + c − 1)(k + c)). Those add up to RISK, however many a lead starts.
"""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, betaincinv

from certpri_core.analysis.slices.candidate_rules import may_guide
from certpri_core.analysis.slices.error_rates import Draws, Group, checks_of, may_be_bug, weighed
from certpri_core.analysis.slices.rules import StoredRule, islands_in
from certpri_core.errors import InputError
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.transaction import Change
from certpri_core.labeling.verdict import Status
from certpri_core.store import slice_sql
from certpri_core.store.label_sql import QueueRows

MEMBERS, MOST_MEMBERS = 30, 1000
OTHERS_A_MEMBER = 1.5  # random labels outside the slice, to compare with
RISK, PATIENCE = 0.05, 5


@dataclass(frozen=True)
class Trial:
    number: int  # in its run, from 1
    key: str
    rule: StoredRule
    rivals: float  # the logarithm of how many rules it was chosen among
    moment: int  # how many inputs had been served before
    members: list[int]
    others: list[int]

    @property
    def sent(self) -> list[int]:
        return self.members + self.others

    @property
    def risk(self) -> float:
        return RISK * PATIENCE / ((self.number + PATIENCE - 1) * (self.number + PATIENCE))

    def waiting(self, ledger: Ledger) -> int:
        return int(np.count_nonzero(ledger.status[self.sent] == Status.UNLABELED))


def key_of(members: np.ndarray) -> str:
    """A trial holds for these very members, whatever their rule is called later."""
    return hashlib.sha256(np.packbits(members).tobytes()).hexdigest()[:16]


def trials_of(rows: QueueRows) -> list[Trial]:
    return [
        Trial(number, row.key, members=row.members, **row.definition)
        for number, row in enumerate(slice_sql.oldest_first(rows), 1)
    ]


def start_trial(
    change: Change, members: np.ndarray, rule: StoredRule, rivals: float, count: int
) -> int:
    """Send random members to the desks, and as many others as the comparison lacks.

    Returns how many inputs were sent. While a slice's last trial is open, that is none.
    """
    if isinstance(count, bool) or count not in range(1, MOST_MEMBERS + 1):
        raise InputError(f"count is {count!r}. Use a whole number from 1 to {MOST_MEMBERS:,}.")
    ledger, key, trials = change.ledger, key_of(members), trials_of(change.rows)
    own, free = [trial for trial in trials if trial.key == key], ~ledger.taken
    if own and own[-1].waiting(ledger):
        return 0
    generator = np.random.default_rng([change.run.settings.scoring.seed % 2**64, ledger.served])
    drawn = generator.permutation(np.flatnonzero(members & free))[: int(count)].tolist()
    free[drawn] = False
    outside = _outside(members, trials, ledger, ledger.served)
    have = weighed(outside, np.zeros(len(outside.indices)))[1]
    lacking = OTHERS_A_MEMBER * (count + sum(len(trial.members) for trial in own)) - have
    # From all inputs, so that they serve every later trial too.
    lacking = math.ceil(max(0, lacking) / (1 - members.mean()))
    others = generator.permutation(np.flatnonzero(free))[:lacking].tolist()
    definition = {"rule": rule, "rivals": rivals, "moment": ledger.served, "others": others}
    slice_sql.add(change.rows, key, definition, drawn)
    change.serve(generator.permutation(drawn + others).tolist(), "slice")
    return len(drawn) + len(others)


def drawn_members(own: list[Trial]) -> Draws:
    indices = np.array([index for trial in own for index in trial.members], np.int64)
    moments = np.array([trial.moment for trial in own for _ in trial.members], np.int64)
    return Draws(indices, np.ones(len(indices)), moments)


def confirms(trial: Trial, trials: list[Trial], group: Group, ledger: Ledger) -> bool:
    """Whether the slice has more bugs than the rest, by either of two tests.

    One compares the members drawn so far with random labels outside. The other is for a slice that
    the queue has all but emptied: its known bugs alone are too many for any of the rules tried.
    """
    from scipy.stats import fisher_exact  # it would add a second to every start

    if trial.waiting(ledger):
        return False
    end = trial.moment + len(trial.sent)
    outside = _outside(group.members, trials, ledger, end)
    outside = outside[ledger.status[outside.indices] != Status.UNLABELED]
    share, count = weighed(outside, may_be_bug(ledger.status[outside.indices]))
    others, other_bugs = int(count + 1e-9), round(share * int(count + 1e-9))

    own = [earlier for earlier in trials[: trial.number] if earlier.key == trial.key]
    fresh = ledger.status[drawn_members(own).indices] == Status.BUG
    counts = [[fresh.sum(), (~fresh).sum()], [other_bugs, others - other_bugs]]
    if fisher_exact(counts, alternative="greater").pvalue <= 0.8 * trial.risk:
        return True

    rest, risk = Group(~group.members, ledger), 0.1 * trial.risk
    rate = betaincinv(other_bugs + 1, others - other_bugs, 1 - risk) if others > other_bugs else 1
    most = (rest.bugs_before(end) + rest.open_before(end) * rate) / rest.size
    if islands_in(trial.rule):
        group = Group(group.members & ~may_guide(np.arange(len(group.members))), ledger)
    return bool(
        bdtrc(group.bugs_before(end) - 1, group.size, most) <= risk / math.exp(trial.rivals)
    )


def _outside(members: np.ndarray, trials: list[Trial], ledger: Ledger, end: int) -> Draws:
    """The checks, and every trial's other inputs, that came before `end` and are no members."""
    indices = np.array([index for trial in trials for index in trial.others], np.int64)
    moments = ledger.position[indices]
    draws = Draws.joined(checks_of(ledger), Draws(indices, 1.0 * len(members) - moments, moments))
    return draws[~members[draws.indices] & (draws.moments < end)]
