"""`Carried`, which accounts for every label of the run that a new one took its labels from."""

from dataclasses import dataclass

from certpri_core.utils.phrases import counted

# Why a label stayed behind. Each goes on from "inputs that".
NOT_THERE = "are not in the new data"
OTHER_CONTENT = "have the same id but other content"
OTHER_PREDICTION = 'were only marked "wrong", and have another prediction now'
NO_SUCH_CLASS = "have a label whose class is gone"


@dataclass(frozen=True)
class Carried:
    """What came over from an earlier run. It counts inputs, however many labelers each had.

    Attributes:
        source: The earlier run's name at that time.
        labels: The number of inputs whose answers came over.
        left: The number of answered inputs whose answers did not, by reason.
        checks: The number of spot checks that still count as such.
        trained: The number of inputs whose labels this version was trained on.
        notes: Why any spot checks no longer count, and any warnings.
    """

    source: str
    labels: int
    left: dict[str, int]
    checks: int
    trained: int
    notes: list[str]

    def sentences(self) -> list[str]:
        total = counted(self.labels + sum(self.left.values()), "label")
        checks = f", and {counted(self.checks, 'spot check')}" if self.checks else ""
        return [
            f"Carried over {self.labels:,} of the {total} of {self.source!r}{checks}.",
            *(
                f"Left behind, as their inputs {why}: {count:,}."
                for why, count in self.left.items()
            ),
        ]
