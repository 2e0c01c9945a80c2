"""`Report`, through which a lead reads a queue's inputs, labels and statistics."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np

from certpri_core.errors import DamagedFile
from certpri_core.labeling import progress
from certpri_core.labeling.actions import ANSWERS
from certpri_core.labeling.batch_records import partial_batches
from certpri_core.labeling.queue import Queue
from certpri_core.labeling.serving_reasons import REASONS
from certpri_core.labeling.verdict import Status
from certpri_core.metrics.estimates import Estimate, estimate
from certpri_core.metrics.evidence import Evidence
from certpri_core.metrics.krippendorff_alpha import krippendorff_alpha
from certpri_core.metrics.uniform_estimate import estimate_bugs
from certpri_core.rankers.active.serving_order import ServingOrder
from certpri_core.store.score_table import from_log
from certpri_core.tasks import Value
from certpri_core.utils.phrases import counted

_PAUSE_SECONDS = 120  # a longer look at one input is a break, not work
_PART = 5000


@dataclass(frozen=True)
class Entry:
    """One input, with its scores and its state in the queue.

    Attributes:
        index: Its position among the run's inputs, from 0.
        id: Its id.
        rank: Its place in the run's ranking, from 1.
        gamma_rank: Its place by γ_L, whatever method the run ranks by.
        predicted: The model's prediction, or None if it gave none.
        confidence: The model's confidence in that prediction, where it has one.
        gamma: Its movement cost γ_L. A lower one is more suspect.
        refined: Whether `gamma` comes from the full Algorithm 1 and not from the screen.
        status: Whether it is unlabeled, a pass, a bug, skipped, unusable or disputed.
        state: Its row in the queue, such as its label's `value` and `labeler`. None if unserved.
        outside: The model's answer, if it was logged and is none of the classes.
    """

    index: int
    id: str
    rank: int
    gamma_rank: int
    predicted: Value | None
    confidence: float | None
    gamma: float
    refined: bool
    status: Status
    state: Any
    outside: str | None = None

    @property
    def task(self) -> Any:
        """The released name of `state`."""
        return self.state


@dataclass(frozen=True)
class Confusion:
    """The number of `inputs` that were `predicted` as one class and got another `label`."""

    predicted: int
    label: int
    inputs: int


class Report:
    """A queue as it was when the report was made. Get it from `Run.report`."""

    def __init__(self, queue: Queue) -> None:
        self.queue, self.run = queue, queue.run
        self.task = queue.run.task
        self.ledger = queue.ledger()
        with suppress(DamagedFile):  # the labels can be read without it
            self.table = queue.run.table()
        self.stamp = (queue.id, self.ledger.revision, queue.run.files.table_path())

    @cached_property
    def table(self) -> np.ndarray:
        return self.run.table()

    @cached_property
    def progress(self) -> progress.Progress:
        return progress.progress(self.ledger, graded=self.task.graded)

    def errors_in_order(self) -> np.ndarray:
        """Return the labeled inputs' errors in serving order, as `rauc` takes them."""
        return self.ledger.errors[self.ledger.labeled_in_order()]

    def rauc_over_time(self) -> list[tuple[float, float, float]]:
        return progress.rauc_over_time(self.ledger)

    @cached_property
    def evidence(self) -> Evidence:
        with self.queue.rows() as rows:
            evidence = self.ledger.evidence(partial_batches(rows, self.ledger))
            samples: dict[str, list[int]] = {}
            for row in rows.confirmations():
                if self.ledger.taken[row.members].all():  # or else it is newer than this report
                    samples.setdefault(row.key, []).extend(self.ledger.position[row.members])
        return replace(evidence, samples=samples)

    @property
    def not_ranked(self) -> int:
        """The number of labeled inputs that an earlier version's queue or a comparison chose."""
        chosen = self.ledger.position < self.run.row().sources.get("labels_from", {}).get(
            "served", 0
        )
        chosen[list(self.ledger.pair_draws)] = True
        return int(np.count_nonzero(chosen & ~np.isnan(self.ledger.errors)))

    @property
    def caveats(self) -> list[str]:
        """The sentences that go with any estimate of this queue."""
        trained = int(np.count_nonzero(self.ledger.trained & (self.ledger.status == Status.PASS)))
        sentence = (
            f"The model was trained on {trained:,} of the inputs that it has right. They count as "
            "unknown, and widen the interval."
        )
        unusable = len(self.evidence.unusable)
        left_out = f"Left out as unusable: {counted(unusable, 'input')}."
        return [sentence] * bool(trained) + [left_out] * bool(unusable)

    @cached_property
    def order(self) -> ServingOrder:
        """The serving order, fitted to every label so far."""
        return self.queue.fitted_order(self.ledger)

    def estimate(self) -> Estimate | None:
        """Estimate the accuracy and the hidden bugs, without waiting for 20 spot checks.

        Returns:
            The estimate, or None until a randomly drawn input has a verdict. `Run.estimate` waits
            until the estimate is worth reading.

        Example:
            >>> run.report().estimate() is None
            True
        """
        evidence = self.evidence
        if not self.ledger.draws:
            uniform = self.ledger.random_pick[evidence.served]
            found = estimate_bugs(evidence.bugs, uniform, evidence.inputs)
            return found and found.without_unusable(evidence)
        if not evidence.checks:
            return None
        return estimate(evidence, self.order.chances, self.order.standing)

    def expected_bugs(self, count: int = 100) -> float | None:
        """Forecast the bugs among the next `count` inputs, or return None if it is too early."""
        return self.order.expected_bugs(self.ledger.taken, count)

    def find(
        self, statuses: Iterable[Status] = (), predicted: int | None = None, by: str = "rank"
    ) -> np.ndarray:
        """Return the matching inputs' indices, sorted by "rank", "gamma_rank" or "served".

        Sorting by "served" leaves out those that have not been, and puts the latest first.
        """
        wanted = np.isin(self.ledger.status, list(statuses) or list(Status))
        if predicted is not None:
            wanted &= self.task.predicts(self.table["record"], predicted)
        if by == "served":
            served = self.ledger.in_serving_order()[::-1]
            return served[wanted[served]]
        indices = np.flatnonzero(wanted)
        return indices[np.argsort(self.table[by][indices])]

    def entries(self, indices: Iterable[int]) -> Iterator[Entry]:
        wanted = np.fromiter(indices, np.int64)
        for start in range(0, len(wanted), _PART):
            part = wanted[start : start + _PART]
            with self.queue.rows() as rows:
                tasks = rows.tasks(part)
            for index, name in zip(part.tolist(), self.run.dataset.ids(part), strict=True):
                yield self._entry(index, name, tasks.get(index))

    def bugs(self, top: int | None = None) -> Iterator[Entry]:
        entries = self.entries(self.find([Status.BUG], by="gamma_rank")[:top])
        return (entry for entry in entries if entry.status == Status.BUG)  # unless just undone

    def why_served(self, entry: Entry) -> str:
        if entry.state is None:
            return "It has not been served yet."
        reason = entry.state.reason
        text = f"It was served as number {entry.state.position + 1:,}. {REASONS[reason].sentence}"
        return f"{text} {self.order.explain(entry.index)}" if reason == "learned" else text

    def events(self, index: int) -> list[Any]:
        with self.queue.rows() as rows:
            return rows.events_of([index])[index]

    def pace(self) -> list[Any]:
        """Return rows of a `labeler`, their `labels`, mean `seconds` an input, and `last` time."""
        return self._pace

    def agreement(self) -> tuple[float | None, int]:
        """Return Krippendorff's alpha, and the number of inputs with several answers behind it."""
        with self.queue.rows() as rows:
            units = [list(opinions.values()) for opinions in rows.shared_opinions()]
        units = [unit for unit in map(self.task.comparable, units) if len(unit) > 1]
        return krippendorff_alpha(units, interval=self.task.graded), len(units)

    def confusions(self, most: int = 5) -> list[Confusion]:
        if not self.task.one_class:
            return []
        with self.queue.rows() as rows:
            return list(starmap(Confusion, rows.confusions(Status.BUG, most)))

    def class_counts(self) -> np.ndarray:
        """Count each class's true positives, false positives and false negatives by the labels."""
        counts = np.zeros((self.task.n_outputs, 3), int)
        with self.queue.rows() as rows:
            for predicted, label, inputs in rows.label_pairs():
                said = set(() if predicted is None else self.task.members(predicted))
                true = set(self.task.members(label))
                for column, classes in enumerate((said & true, said - true, true - said)):
                    counts[list(classes), column] += inputs
        return counts

    def examples(self, confusion: Confusion, most: int = 8) -> list[int]:
        with self.queue.rows() as rows:
            return list(rows.confused(confusion.predicted, confusion.label, most))

    def in_hand(self) -> tuple[int, int]:
        """Return how many inputs labelers hold now, and how many await a second label."""
        with self.queue.rows() as rows:
            return rows.count_held(time.time()), rows.count_awaiting_second()

    @cached_property
    def _pace(self) -> list[Any]:
        with self.queue.rows() as rows:
            return sorted(rows.pace(ANSWERS, _PAUSE_SECONDS), key=lambda row: -row.labels)

    def _entry(self, index: int, name: str, state: Any) -> Entry:
        row = self.table[index]
        record = row["record"]
        return Entry(
            index=index,
            id=name,
            rank=int(row["rank"]),
            gamma_rank=int(row["gamma_rank"]),
            predicted=self.task.prediction(record),
            confidence=self.task.confidence(record),
            gamma=float(from_log(record["log_gamma"])),
            refined=bool(record["refined"]),
            status=Status.UNLABELED if state is None else Status(state.status),
            state=state,
            outside=self.run.outside.get(index),
        )
