"""The confirmation of a slice, on labels that played no part in choosing it.

Each confirmation is tested once, when all of its inputs are answered. By alpha spending, the k-th
of a run is tested at the level ALPHA·c / ((k + c − 1)(k + c)), where c is SPENDING_OFFSET. Those
levels add up to ALPHA, however many confirmations a lead starts.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, betaincinv

from certpri_core.analysis.slices.candidate_rules import in_fitting_half
from certpri_core.analysis.slices.random_draws import (
    Draws,
    Group,
    may_be_bug,
    spot_checks_of,
    weighted_share,
)
from certpri_core.analysis.slices.rules import StoredRule, clusters_in
from certpri_core.errors import InputError
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.transaction import Transaction
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.evidence import key_of
from certpri_core.store.label_sql import QueueRows

MEMBERS, MAX_MEMBERS = 30, 1000
OTHERS_PER_MEMBER = 1.5  # random labels outside the slice, to compare with
ALPHA, SPENDING_OFFSET = 0.05, 5


@dataclass(frozen=True)
class Confirmation:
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
    def alpha(self) -> float:
        step = self.number + SPENDING_OFFSET
        return ALPHA * SPENDING_OFFSET / ((step - 1) * step)

    def waiting(self, ledger: Ledger) -> int:
        return int(np.count_nonzero(ledger.status[self.sent] == Status.UNLABELED))


def confirmations_of(rows: QueueRows) -> list[Confirmation]:
    return [
        Confirmation(number, row.key, members=row.members, **row.definition)
        for number, row in enumerate(rows.confirmations(), 1)
    ]


def start_confirmation(
    change: Transaction, members: np.ndarray, rule: StoredRule, rivals: float, count: int
) -> int:
    """Send random members to the desks, and as many other inputs as the comparison lacks.

    Return how many were sent, which is none while the slice's last confirmation awaits labels.
    """
    if isinstance(count, bool) or count not in range(1, MAX_MEMBERS + 1):
        raise InputError(f"count is {count!r}. Use a whole number from 1 to {MAX_MEMBERS:,}.")
    ledger, key, confirmations = change.ledger, key_of(members), confirmations_of(change.rows)
    own, free = [each for each in confirmations if each.key == key], ~ledger.taken
    if own and own[-1].waiting(ledger):
        return 0
    generator = np.random.default_rng([change.run.settings.scoring.seed % 2**64, ledger.served])
    drawn = generator.permutation(np.flatnonzero(members & free))[: int(count)].tolist()
    free[drawn] = False
    outside = _outside(members, confirmations, ledger, ledger.served)
    have = weighted_share(outside, np.zeros(len(outside.indices)))[1]
    lacking = OTHERS_PER_MEMBER * (count + sum(len(each.members) for each in own)) - have
    # They are drawn from all inputs, so that every later confirmation can use them too.
    lacking = math.ceil(max(0, lacking) / (1 - members.mean()))
    others = generator.permutation(np.flatnonzero(free))[:lacking].tolist()
    definition = {"rule": rule, "rivals": rivals, "moment": ledger.served, "others": others}
    change.rows.add_confirmation(key=key, definition=definition, members=drawn)
    change.serve(generator.permutation(drawn + others).tolist(), "slice")
    return len(drawn) + len(others)


def drawn_members(own: list[Confirmation]) -> Draws:
    indices = np.array([index for each in own for index in each.members], np.int64)
    moments = np.array([each.moment for each in own for _ in each.members], np.int64)
    return Draws(indices, np.ones(len(indices)), moments)


def confirms(
    confirmation: Confirmation, confirmations: list[Confirmation], group: Group, ledger: Ledger
) -> bool:
    """Return whether the slice has more bugs than the rest, by either of two tests.

    Fisher's exact test compares the members drawn so far with random labels outside. The other is
    for a slice that the queue has all but emptied: a binomial test of its known bugs against the
    rest's Clopper–Pearson upper bound, with a Bonferroni correction for all the rules tried.
    """
    from scipy.stats import fisher_exact  # importing it would add a second to every start

    if confirmation.waiting(ledger):
        return False
    end = confirmation.moment + len(confirmation.sent)
    outside = _outside(group.members, confirmations, ledger, end)
    outside = outside[ledger.status[outside.indices] != Status.UNLABELED]
    share, count = weighted_share(outside, may_be_bug(ledger.status[outside.indices]))
    others, other_bugs = int(count + 1e-9), round(share * int(count + 1e-9))

    own = [each for each in confirmations[: confirmation.number] if each.key == confirmation.key]
    fresh = ledger.status[drawn_members(own).indices] == Status.BUG
    counts = [[fresh.sum(), (~fresh).sum()], [other_bugs, others - other_bugs]]
    if fisher_exact(counts, alternative="greater").pvalue <= 0.8 * confirmation.alpha:
        return True

    rest, alpha = Group(~group.members, ledger), 0.1 * confirmation.alpha
    rate = betaincinv(other_bugs + 1, others - other_bugs, 1 - alpha) if others > other_bugs else 1
    most = (rest.bugs_before(end) + rest.open_before(end) * rate) / rest.size
    if clusters_in(confirmation.rule):
        group = Group(group.members & ~in_fitting_half(np.arange(len(group.members))), ledger)
    p_value = bdtrc(group.bugs_before(end) - 1, group.size, most)
    return bool(p_value <= alpha / math.exp(confirmation.rivals))


def _outside(
    members: np.ndarray, confirmations: list[Confirmation], ledger: Ledger, end: int
) -> Draws:
    """Return the non-members drawn at random before `end`, as spot checks or for comparison."""
    indices = np.array([index for each in confirmations for index in each.others], np.int64)
    moments = ledger.position[indices]
    draws = spot_checks_of(ledger) + Draws(indices, 1.0 * len(members) - moments, moments)
    return draws[~members[draws.indices] & (draws.moments < end)]
