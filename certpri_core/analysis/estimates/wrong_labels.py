"""How many labels are wrong, by the second labels, or else what a few would do to the estimates."""

from dataclasses import dataclass

import numpy as np

from certpri_core.labeling.queue_report import Report
from certpri_core.labeling.verdict import RECHECKED_PASSES, Status, is_sampled, rechecked
from certpri_core.metrics.ratios import Triple, share_text
from certpri_core.metrics.wrong_label_rate import wrong_label_rate
from certpri_core.utils.phrases import counted

ASSUMED = 0.02


@dataclass(frozen=True)
class LabelErrors:
    rate: Triple | None  # among the spot checks' first labels
    relabeled: int  # the spot checks that the rate rests on
    lone_bugs: int  # the spot checks that show a bug by one label alone
    inputs: int
    whose: str = "labels"  # in an audit, these are not the given ones

    def caveat(self, *, of_class: bool) -> str:
        """A wrong label changes one verdict at most, which bounds its effect either way."""
        if self.rate is not None:
            lone = f" Spot checks whose bug rests on one label, taken as right: {self.lone_bugs:,}."
            return (
                f"By {counted(self.relabeled, 'second label')}, the share of wrong first "
                f"{self.whose} among the spot checks is {share_text(self.rate)}. The estimates use "
                f"the corrected ones.{lone * bool(self.lone_bugs)}"
            )
        sentence = (
            f"The {self.whose} are taken as right: if {ASSUMED:.0%} of them were wrong, the "
            f"accuracy would be off by up to {100 * ASSUMED:g} points."
        )
        if not of_class or (count := round(ASSUMED * self.inputs)) < 1:
            return sentence
        return (
            f"{sentence} The false alarms and missed positives would be off by up to "
            f"{counted(count, 'input')}, which matters most where a class is rare."
        )


def label_errors(report: Report) -> LabelErrors:
    """Passes and bugs are relabeled at other rates, so each counts by its own number."""
    evidence, share = report.evidence, max(report.run.policy().second_share, RECHECKED_PASSES)
    checks = evidence.served[evidence.places]
    with report.queue.rows() as rows:
        states = rows.tasks(np.intersect1d(checks, rows.answered(least=2)).tolist())
        events = rows.events_of(states)
    lone = report.ledger.status[np.setdiff1d(checks, list(states))]
    sizes = [int(np.count_nonzero(lone == status)) for status in (Status.PASS, Status.BUG)]
    lone_bugs, samples = sizes[1], (list[float](), list[float]())
    for index, state in states.items():
        if found := rechecked(state.predicted, events[index], report.task):
            showed_bug, wrong = found
            sizes[showed_bug] += 1
            # Any other pass was relabeled for a reason, such as a doubt.
            if showed_bug or is_sampled(state.input_id, share):
                samples[showed_bug].append(wrong)
    rate = wrong_label_rate(list(zip(sizes, samples, strict=True)))
    whose = "reviews" if report.run.facts.audit else "labels"
    return LabelErrors(rate, sum(map(len, samples)), lone_bugs, evidence.inputs, whose)
