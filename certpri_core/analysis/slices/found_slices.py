"""`Slice`, and the function that makes a run's slices from candidate rules and confirmations."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from certpri_core.analysis.slices import rules
from certpri_core.analysis.slices.attributes.attribute_table import AttributeTable
from certpri_core.analysis.slices.candidate_rules import BugEvidence, Proposal, Proposer
from certpri_core.analysis.slices.confirmation import (
    Confirmation,
    confirmations_of,
    confirms,
    drawn_members,
)
from certpri_core.analysis.slices.random_draws import Group
from certpri_core.analysis.slices.rule_names import name_of
from certpri_core.datasets.prepared.dataset import Dataset
from certpri_core.labeling.ledger import Ledger
from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.estimates import error_rate
from certpri_core.metrics.evidence import key_of
from certpri_core.metrics.ratios import Triple
from certpri_core.utils.phrases import counted

EXAMPLES = 6
MUCH = 0.2  # the share of a slice's members or bugs from which an overlap is marked
NOTHING_YET = "No group of inputs stands out yet. Label more inputs, or add metadata."


@dataclass(frozen=True)
class Overlap:
    """What a slice shares with one that is listed before it.

    Attributes:
        place: The other slice's place in the list, from 1.
        name: The other slice's name.
        inputs: The number of inputs that are in both.
        bugs: The number of bugs found among those.
    """

    place: int
    name: str
    inputs: int
    bugs: int


@dataclass(frozen=True, eq=False)
class Slice:
    """A group of inputs with more than its share of bugs. It is a suspicion until `confirmed`.

    Attributes:
        name: Its rule in words, such as "camera is C".
        size: The number of members, labeled or not.
        labeled: The number of members that are passes or bugs.
        bugs: The number of bugs found among them.
        error_rate: The share of bugs among all members, as (low, value, high), a 95% interval.
        confirmed: Whether a confirmation has shown that it fails more often than the rest.
        also: Other rules that have much the same members.
        sent: The number of members that were drawn at random to confirm it.
        sent_bugs: The number of bugs among those.
        waiting: The number of its confirmation's inputs that nobody has answered yet.
        tried: Whether a confirmation was started.
        unserved: The number of members that have not been served.
        examples: The indices of a few members, with bugs first.
        run_id: The id of its run.
        key: A hash of its members.
        rule: Its rule, in the form that is stored.
        rivals: The logarithm of how many rules it was chosen among.
        members: A mask over all inputs that is true for each member.
        dataset: The run's inputs.
        overlaps: The earlier slices that hold a fifth or more of its members, or of its bugs.
        unusable: The number of members that are unusable, which the error rate leaves out.
    """

    name: str
    size: int
    labeled: int
    bugs: int
    error_rate: Triple
    confirmed: bool
    also: tuple[str, ...]
    sent: int = field(repr=False)
    sent_bugs: int = field(repr=False)
    waiting: int = field(repr=False)
    tried: bool = field(repr=False)
    unserved: int = field(repr=False)
    examples: list[int] = field(repr=False)
    run_id: str = field(repr=False)
    key: str = field(repr=False)
    rule: rules.StoredRule = field(repr=False)
    rivals: float = field(repr=False)
    members: np.ndarray = field(repr=False)
    dataset: Dataset = field(repr=False)
    overlaps: tuple[Overlap, ...] = field(default=(), repr=False)
    unusable: int = field(default=0, repr=False)

    @cached_property
    def ids(self) -> list[str]:
        """The ids of all members, labeled or not."""
        return self.dataset.ids(np.flatnonzero(self.members))

    @property
    def state(self) -> str:
        """One of "suspicion", "being checked", "confirmed" and "not confirmed"."""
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
            f"{self.rate_text}. {self.bugs:,} bugs among the {self.labeled:,} labeled. "
            f"{self.remarks}"
        ).rstrip()

    @property
    def remarks(self) -> str:
        """What a reader of its counts must know: its unusable members, and its overlaps."""
        left_out = f"The rate leaves out {counted(self.unusable, 'unusable member')}. "
        return (left_out * bool(self.unusable) + self.overlap_text).rstrip()

    @property
    def overlap_text(self) -> str:
        """A sentence for each of its `overlaps`, so that nobody adds up the slices' bugs."""
        return " ".join(
            f"Overlaps slice {each.place}, which holds {each.inputs:,} of these {self.size:,} "
            f"inputs ({each.inputs / self.size:.0%}) and {each.bugs:,} of the {self.bugs:,} bugs."
            for each in self.overlaps
        )

    @property
    def evidence(self) -> str:
        """A sentence that says what its state rests on."""
        if self.waiting:
            return f"{self.waiting:,} random inputs are at the desk, ahead of the queue."
        if not self.tried:
            return "The search found it among many groups, so it may be chance."
        drawn = f"Of {self.sent:,} members drawn at random, {self.sent_bugs:,} were wrong"
        if not self.confirmed:
            drawn = drawn if self.sent else "All of its members were served already"
            return f"{drawn}. That does not show that it fails more often than the other inputs."
        if self.sent and self.sent_bugs / self.sent >= self.bugs / self.size / 2:
            return f"{drawn}. It fails more often than the other inputs."
        return f"Its {self.bugs:,} known bugs alone are too many for chance."

    def figures(self) -> dict[str, Any]:
        names = ("name", "size", "labeled", "bugs", "error_rate", "confirmed", "state", "also")
        overlaps = list(map(asdict, self.overlaps))
        return {name: getattr(self, name) for name in names} | {"overlaps": overlaps}


def find_slices(report: Report, attributes: AttributeTable) -> list[Slice]:
    """Return the slices, worst first. One that has a confirmation stays listed in any case."""
    ledger = report.ledger
    with report.queue.rows() as rows:
        # Another process may have started a confirmation since the report was made.
        confirmations = [each for each in confirmations_of(rows) if ledger.taken[each.sent].all()]
    isolated = [attribute for each in confirmations for attribute in rules.clusters_in(each.rule)]
    ranks, queue_chances = report.table["rank"], report.order.chances
    evidence = BugEvidence(ledger.bugs(), ranks, queue_chances, report.task.graded)
    proposer = Proposer(attributes, evidence, isolated)
    proposals = _with_tried(proposer, list(_tried_rules(confirmations, proposer.search.attributes)))
    found = [_slice(proposal, proposer, confirmations, report) for proposal in proposals]
    found.sort(key=lambda each: each.state == "not confirmed")
    bugs = ledger.status == Status.BUG
    return [
        replace(each, overlaps=tuple(_overlaps(each, found[:at], bugs)))
        for at, each in enumerate(found)
    ]


def _overlaps(later: Slice, earlier: list[Slice], bugs: np.ndarray) -> Iterator[Overlap]:
    for place, other in enumerate(earlier, 1):
        both = later.members & other.members
        inputs, shared_bugs = int(np.count_nonzero(both)), int(np.count_nonzero(both & bugs))
        if max(inputs / later.size, shared_bugs / max(1, later.bugs)) >= MUCH:
            yield Overlap(place, other.name, inputs, shared_bugs)


def _tried_rules(
    confirmations: list[Confirmation], attributes: AttributeTable
) -> Iterator[rules.Rule]:
    for key, stored in {each.key: each.rule for each in confirmations}.items():
        rule = rules.from_stored(stored, attributes)
        # The members differ if the metadata was replaced.
        if rule and key_of(rules.members_of(rule, attributes)) == key:
            yield rule


def _with_tried(proposer: Proposer, tried: list[rules.Rule]) -> list[Proposal]:
    """Let each rule that has a confirmation replace the proposals with much the same members."""
    kept, fresh = [], proposer.proposals()
    for rule in tried:
        same = [new for new in fresh if proposer.search.same(rule, new.rule)]
        fresh = [new for new in fresh if new not in same]
        aliases = tuple(r for new in same for r in (new.rule, *new.aliases) if r != rule)
        kept.append(Proposal(rule, same[0].score if same else proposer.score(rule), aliases))
    return sorted([*kept, *fresh], key=lambda proposal: -proposal.score)


def _slice(
    proposal: Proposal,
    proposer: Proposer,
    confirmations: list[Confirmation],
    report: Report,
) -> Slice:
    rule, attributes, ledger = proposal.rule, proposer.search.attributes, report.ledger
    group = Group(rules.members_of(rule, attributes), ledger)
    key = key_of(group.members)
    own = [each for each in confirmations if each.key == key]
    drawn = drawn_members(own)
    return Slice(
        name=name_of(rule, attributes, proposer.hints(rule), group.members),
        size=group.size,
        labeled=group.labeled,
        bugs=group.bugs,
        error_rate=error_rate(report.evidence, group.members, report.order.chances),
        confirmed=any(confirms(each, confirmations, group, ledger) for each in own),
        also=tuple(name_of(alias, attributes) for alias in proposal.aliases),
        sent=len(drawn.indices),
        sent_bugs=int(np.count_nonzero(ledger.status[drawn.indices] == Status.BUG)),
        waiting=sum(each.waiting(ledger) for each in own),
        tried=bool(own),
        unserved=group.unserved,
        examples=_examples(group.members, ledger),
        run_id=report.run.id,
        key=key,
        rule=rules.as_stored(rule, attributes),
        rivals=proposer.log_rivals(rule),
        members=group.members,
        dataset=report.run.dataset,
        unusable=group.size - report.evidence.usable_among(group.members),
    )


def _examples(members: np.ndarray, ledger: Ledger) -> list[int]:
    bugs = ledger.status == Status.BUG
    return [
        index
        for part in (np.flatnonzero(members & bugs), np.flatnonzero(members & ~bugs))
        for index in part[:: max(1, len(part) // EXAMPLES)][:EXAMPLES].tolist()
    ][:EXAMPLES]
