"""The release gate, which decides whether a run's labels show the model to be accurate enough."""

from dataclasses import dataclass
from numbers import Real

from certpri_core.errors import InputError
from certpri_core.labeling.order_planner import spot_check_share
from certpri_core.labeling.queue_report import Report
from certpri_core.metrics.betting_test import Outcome, allowed_bugs, decide
from certpri_core.utils.phrases import counted


@dataclass(frozen=True)
class Gate:
    """A gate's `outcome` ("met", "missed" or "undecided") and the `message` that explains it."""

    outcome: Outcome
    message: str


def gate(report: Report, min_accuracy: float) -> Gate:
    if not (isinstance(min_accuracy, Real) and 0 <= min_accuracy <= 1):
        raise InputError(
            f"min_accuracy is {min_accuracy!r}. Use a share from 0 to 1, such as 0.9 for 90%."
        )
    evidence, bar = report.evidence, f"{100 * min_accuracy:g}%"
    outcome = decide(evidence, allowed_bugs(evidence.inputs, min_accuracy))
    claim = {
        Outcome.MET: f"Met: the accuracy is at least {bar}.",
        Outcome.MISSED: f"Missed: the accuracy is below {bar}.",
        Outcome.UNDECIDED: f"Undecided: the labels cannot tell yet whether it reaches {bar}.",
    }[outcome]
    grounds = (
        f"{evidence.inputs - evidence.unknown:,} of {counted(evidence.inputs, 'input')} have a "
        f"verdict, with {counted(evidence.found, 'bug')} and "
        f"{counted(evidence.checks, 'spot check')} among them."
    )
    advice = _advice(report) if outcome == Outcome.UNDECIDED else []
    return Gate(outcome, " ".join([claim, grounds, *report.caveats, *advice]))


def _advice(report: Report) -> list[str]:
    advice, policy = [], report.run.policy()
    if not spot_check_share(policy):
        advice.append("This run draws no spot checks: set its goal to 'accuracy' or 'both'.")
    elif policy.goal != "accuracy":
        advice.append("The goal 'accuracy' would decide it with fewer labels.")
    if stuck := int(report.evidence.passed_over.sum()):
        advice.append(f"Skipped or disputed inputs may be bugs, which delays it: {stuck:,}.")
    return advice
