"""A run's slices as a lead reads them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from certpri_core.analysis.slices import rules
from certpri_core.analysis.slices.attributes.attribute_table import Traits
from certpri_core.analysis.slices.candidate_rules import SEEDS, Evidence, Proposal, Proposer
from certpri_core.analysis.slices.confirmation import (
    Trial,
    confirms,
    drawn_members,
    key_of,
    trials_of,
)
from certpri_core.analysis.slices.error_rates import Draws, Group, Span, checks_of
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.report import Report
from certpri_core.labeling.verdict import Status

EXAMPLES = 6
NOTHING_YET = "No group of inputs stands out yet. Label more inputs, or add metadata."


@dataclass(frozen=True, eq=False)
class Slice:
    """A group of inputs with more than its share of bugs: a suspicion, until it is `confirmed`."""

    name: str
    size: int
    labeled: int
    bugs: int
    error_rate: Span  # (low, value, high) over all members, a 95% interval
    confirmed: bool
    also: tuple[str, ...]  # other rules with much the same members
    sent: int = field(repr=False)  # random members that went to the desks
    sent_bugs: int = field(repr=False)
    waiting: int = field(repr=False)  # inputs of its trial that nobody has answered yet
    tried: bool = field(repr=False)
    unserved: int = field(repr=False)
    examples: list[int] = field(repr=False)  # indices: bugs first
    run_id: str = field(repr=False)
    key: str = field(repr=False)
    rule: rules.StoredRule = field(repr=False)
    rivals: float = field(repr=False)
    members: np.ndarray = field(repr=False)  # True for each
    dataset: Dataset = field(repr=False)

    @cached_property
    def ids(self) -> list[str]:
        """Of every member, labeled or not."""
        return self.dataset.ids(np.flatnonzero(self.members))

    @property
    def state(self) -> str:
        if self.confirmed or self.waiting:
            return "confirmed" if self.confirmed else "being checked"
        return "not confirmed" if self.tried else "suspicion"

    @property
    def state_text(self) -> str:
        """The `state` as pages and reports show it."""
        return "awaiting labels" if self.state == "being checked" else self.state

    @property
    def rate_text(self) -> str:
        low, value, high = (f"{rate:.{1 * (0 < rate < 0.0995)}%}" for rate in self.error_rate)
        return value if low == high else f"about {value} ({low} to {high})"

    @property
    def summary(self) -> str:
        share = self.size / len(self.members)
        return (
            f"{self.size:,} inputs, {share:.{1 + (share < 0.001)}%} of all. Error rate "
            f"{self.rate_text}. {self.bugs:,} bugs among the {self.labeled:,} labeled."
        )

    @property
    def evidence(self) -> str:
        """What its state rests on, in a sentence."""
        if self.waiting:
            return f"{self.waiting:,} random inputs are at the desk, ahead of the queue."
        if not self.tried:
            return "The search found it among many groups, so it may be chance."
        drawn = f"Of {self.sent:,} members drawn at random, {self.sent_bugs:,} were wrong"
        if not self.confirmed:
            return f"{drawn if self.sent else 'All were served'}, which does not set it apart."
        if self.sent and self.sent_bugs / self.sent >= self.bugs / self.size / 2:
            return f"{drawn}. It fails more often than the other inputs."
        return f"Its {self.bugs:,} known bugs alone are too many for chance."

    def figures(self) -> dict[str, Any]:
        names = ("name", "size", "labeled", "bugs", "error_rate", "confirmed", "state", "also")
        return {name: getattr(self, name) for name in names}


def find_slices(report: Report, traits: Traits) -> list[Slice]:
    """Worst first. One that was sent to the desks stays listed, whatever the search says now."""
    ledger = report.ledger
    with report.queue.rows() as rows:
        # Another process may have started a trial since the report was made.
        trials = [trial for trial in trials_of(rows) if ledger.taken[trial.sent].all()]
    ranks, beliefs = report.table["rank"], report.queue.fitted_order().chances
    beliefs = np.zeros(len(ranks)) if beliefs is None else beliefs
    islands = [trait for trial in trials for trait in rules.islands_in(trial.rule)]
    proposer = Proposer(
        traits, Evidence(ledger.bugs(), ranks, beliefs, report.task.graded), islands
    )
    proposals = _with_tried(proposer, list(_tried_rules(trials, proposer.searcher.traits)))
    checks = checks_of(ledger)
    found = [_slice(proposal, proposer, trials, checks, report) for proposal in proposals]
    return sorted(found, key=lambda each: each.state == "not confirmed")


def _tried_rules(trials: list[Trial], traits: Traits) -> Iterator[rules.Rule]:
    for key, trial in {trial.key: trial for trial in trials}.items():
        rule = rules.from_stored(trial.rule, traits)
        if rule and key_of(rules.members_of(rule, traits)) == key:  # unless metadata was replaced
            yield rule


def _with_tried(proposer: Proposer, tried: list[rules.Rule]) -> list[Proposal]:
    """Each tried rule stands in for the proposals that say the same."""
    mask, fresh = proposer.searcher.mask, proposer.proposals()
    kept = []
    for rule in tried:
        same = [new for new in fresh if rules.overlap(mask(rule), mask(new.rule)) >= rules.SAME]
        fresh = [new for new in fresh if new not in same]
        aliases = tuple(
            other for new in same for other in (new.rule, *new.aliases) if other != rule
        )
        kept.append(Proposal(rule, same[0].worth if same else proposer.worth(rule), aliases))
    return sorted([*kept, *fresh], key=lambda proposal: -proposal.worth)


def _slice(
    proposal: Proposal, proposer: Proposer, trials: list[Trial], checks: Draws, report: Report
) -> Slice:
    rule, traits, ledger = proposal.rule, proposer.searcher.traits, report.ledger
    group = Group(rules.members_of(rule, traits), ledger)
    key = key_of(group.members)
    own = [trial for trial in trials if trial.key == key]
    drawn = drawn_members(own)
    suspected = group.suspected_rate(checks, proposer.unlabeled_rate(rule))
    return Slice(
        name=rules.name_of(rule, traits, proposer.hints(rule)),
        size=group.size,
        labeled=group.labeled,
        bugs=group.bugs,
        error_rate=group.sampled_rate(drawn) or suspected,
        confirmed=any(confirms(trial, trials, group, ledger) for trial in own),
        also=tuple(rules.name_of(alias, traits) for alias in proposal.aliases),
        sent=len(drawn.indices),
        sent_bugs=int(np.count_nonzero(ledger.status[drawn.indices] == Status.BUG)),
        waiting=sum(trial.waiting(ledger) for trial in own),
        tried=bool(own),
        unserved=group.unserved,
        examples=_examples(group.members, ledger),
        run_id=report.run.id,
        key=key,
        rule=rules.as_stored(rule, traits),
        # Rules of each length share the risk. Any seed may have led to an island.
        rivals=math.log(6)
        + proposer.searcher.length(rule) * math.log(proposer.searcher.conditions + SEEDS),
        members=group.members,
        dataset=report.run.dataset,
    )


def _examples(members: np.ndarray, ledger: Ledger) -> list[int]:
    bugs = ledger.status == Status.BUG
    return [
        index
        for part in (np.flatnonzero(members & bugs), np.flatnonzero(members & ~bugs))
        for index in part[:: max(1, len(part) // EXAMPLES)][:EXAMPLES].tolist()
    ][:EXAMPLES]
