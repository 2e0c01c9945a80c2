"""How a run is labeled. A lead can change all of it at any time."""

import math
from dataclasses import dataclass

from certpri_core.errors import InputError
from certpri_core.options.fields import check_values, setting
from certpri_core.utils.user_text import clean_note

GOALS = {
    "both": "Find bugs and measure accuracy",
    "bugs": "Find bugs",
    "accuracy": "Measure accuracy",
}


@dataclass(frozen=True)
class Policy:
    order: str = setting(
        "fixed",
        "'fixed' follows the ranking; 'learning' re-ranks as labels arrive.",
        choices=("fixed", "learning"),
    )
    random_share: float | None = setting(
        None,
        "The share of uniformly random picks, from 0 to 1. If not set, it is 0.03 in the "
        "learning order with the goal 'bugs' and no hunt, and otherwise 0.",
    )
    blind: bool = setting(False, "Hide the model's prediction from every labeler.")
    second_share: float = setting(
        0.0, "The share of inputs, from 0 to 1, that get a second, blind label."
    )
    second_on_bugs: bool = setting(False, "Ask for a second, blind label on every bug.")
    guidelines: str = setting("", "Shown to labelers beside every input.")
    lease_seconds: float = setting(300.0, "How long an absent labeler keeps their inputs.")
    goal: str = setting(
        "bugs",
        "'bugs' serves the likeliest bugs. 'both' spends nearly a quarter of the labels on random "
        "spot checks, which measure the accuracy. With 'accuracy', every label is a spot check.",
        choices=tuple(GOALS),
    )
    recheck: bool = setting(
        False,
        "Ask for a second, blind label on each spot check that shows a bug, and on a tenth of the "
        "others, so that wrong labels do not mislead the estimates. A third label breaks a tie.",
    )
    hunt: str = setting(
        "any",
        "Which mistakes about the positive class come first: 'missed' positives, 'false' alarms, "
        "or 'both' in turn. 'any' follows the run's order.",
        choices=("any", "missed", "false", "both"),
    )

    def __post_init__(self) -> None:
        check_values(self)
        for name in ("random_share", "second_share"):
            share = getattr(self, name)
            if share is not None and not 0 <= share <= 1:
                raise InputError(f"{name} is {share}. Use a number from 0 to 1.")
        if not 0 < self.lease_seconds < math.inf:
            raise InputError(f"lease_seconds is {self.lease_seconds}. Use a finite number above 0.")
        object.__setattr__(self, "guidelines", clean_note(self.guidelines, "guidelines") or "")
